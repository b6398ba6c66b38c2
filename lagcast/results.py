"""What the functions and the client return. Each has `to_frame()` and `plot()`, and shows a summary in a notebook."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa

from lagcast import keywords, messages, plots
from lagcast.core.arrays import Floats
from lagcast.core.calendar import iso, to_day
from lagcast.core.errors import InvalidInput
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.results.trend import DEFAULT_LEVELS
from lagcast.core.revisions.history import History
from lagcast.core.signal import SeriesKey, Settings
from lagcast.display import File, Shown, checked, number
from lagcast.evaluation import scores
from lagcast.evaluation.diagnostics import report
from lagcast.formats.frames import as_frame
from lagcast.formats.hubs.forecasts import typed
from lagcast.formats.reading.reader import ReadAs
from lagcast.formats.writing import trends
from lagcast.formats.writing.tables import history_table, nowcast_table, sample_table
from lagcast.keywords import Day, ScoresBy
from lagcast.pipeline.task import Task
from lagcast.sampling import paths, settled
from lagcast.sampling.past import Settled, with_past

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Revisions(Shown):
    """A revision history: what each value was on each report date."""

    history: History
    settings: Settings  #: The signal's settings, as attributes.
    name: str
    read_as: ReadAs | None = None  #: How its file was understood, with the fields of a receipt's `read_as`.
    warnings: list[str] = field(default_factory=list)  #: What is suspect about the data.

    @property
    def report_dates(self) -> list[date]:
        """The date of each vintage, oldest first."""
        return list(self.history.vintages.astype("datetime64[D]").tolist())

    @messages.public
    def to_frame(self, as_of: Day | None = None) -> pd.DataFrame:
        """Each cell's first value and every change, or with `as_of` the rows that stood on that date."""
        rows, day = self.history.rows, keywords.day(as_of, "as_of")
        return as_frame(history_table(self.history.series, rows if day is None else rows.standing(day), self.settings))

    @messages.public
    def plot(self, path: File = None) -> "Figure":
        """The curve as some of the vintages had it."""
        return plots.vintages(checked(path), self.history, self.settings)

    def _display(self) -> tuple[str, pd.DataFrame]:
        history = self.history
        heading = f"{self.name}: {len(history.series)} series of a {self.settings.kind} by {self.settings.cadence}"
        if len(days := history.vintages):
            heading += f", in {len(days)} vintages from {iso(days[0])} to {iso(days[-1])}"
        return heading, as_frame(history_table(history.series, history.rows[-5:], self.settings))


@dataclass(frozen=True, repr=False, eq=False)
class Trends(Shown):
    """Which way each series is going. docs/trends.md defines the columns."""

    as_of: date  #: The vintage that they were made from.
    levels: Floats
    series: Sequence[trends.Record]  # as `/trend` gives them

    def to_frame(self) -> pd.DataFrame:
        """A row for each series and quantile level, with the columns of the CSV file."""
        return as_frame(self.to_arrow())

    def to_arrow(self) -> pa.Table:
        """The rows of `to_frame`, as an Arrow table."""
        return trends.table(self.series, to_day(self.as_of), self.levels)

    def summary(self) -> pd.DataFrame:
        """A row for each series, at the level nearest the median."""
        table = self.to_frame()
        middle = table[table["quantile"] == self.levels[np.abs(self.levels - 0.5).argmin()]]
        return middle.drop(columns=["as_of", "quantile"]).reset_index(drop=True)

    def rt(self) -> pd.DataFrame:
        """Rt by series, reference date and level. It is empty unless the signal has a `generation_time`."""
        rows = [
            (trend["location"], trend["stratum"], pd.Timestamp(row["reference_date"]), level, value)
            for trend in self.series
            for row in trend["rt_by_date"]
            for level, value in zip(self.levels.tolist(), row["values"], strict=True)
        ]
        return pd.DataFrame(rows, columns=["location", "stratum", "reference_date", "quantile", "value"])

    @messages.public
    def plot(self, path: File = None) -> "Figure":
        """The growth rates of the largest series, with their intervals."""
        return plots.growth(checked(path), self.as_of, self.series)

    def _display(self) -> tuple[str, pd.DataFrame]:
        columns = ["location", "stratum", "end", "category", "p_rising", "before", "newest"]
        shown = self.summary()[[*columns, "doubling_days", "halving_days", "rt"]]
        return f"Trends as of {self.as_of}", shown.dropna(axis="columns", how="all")


@dataclass(frozen=True, repr=False, eq=False)
class Nowcast(Shown):
    """Quantiles of what each recent value will be at the target lag."""

    task: Task
    as_of: date  #: The vintage that it was made from.
    series: Sequence[SeriesNowcast]  # at the 23 hub levels, without the past, and with their forecasts kept apart
    levels: Floats  #: The quantile levels that were asked for.
    source: Callable[[], Revisions]
    past: int = field(default=0, kw_only=True)  # days

    @messages.public
    def to_frame(self, quantiles: Sequence[float] | None = None) -> pd.DataFrame:
        """A row for each series, reference date and quantile level, with the columns of the CSV file."""
        return as_frame(self.to_arrow(quantiles))

    def to_arrow(self, quantiles: Sequence[float] | None = None) -> pa.Table:
        """The rows of `to_frame`, as an Arrow table."""
        levels = self.levels if quantiles is None else keywords.levels(quantiles)
        return nowcast_table([nowcast.at(levels) for nowcast in self._rows()], to_day(self.as_of), levels)

    def _rows(self) -> Sequence[SeriesNowcast]:
        """Each series with all the dates that were asked for."""
        return list(map(self._with_past, self._with_forecasts()))

    def _with_forecasts(self) -> Sequence[SeriesNowcast]:
        last = to_day(self.as_of) + (ahead := self.task.settings.ahead)
        return [nowcast.with_forecast(last) for nowcast in self.series] if ahead else self.series

    def _with_past(self, nowcast: SeriesNowcast) -> SeriesNowcast:
        return with_past(nowcast, self._settled[nowcast.key]) if self.past else nowcast

    @cached_property
    def _settled(self) -> dict[SeriesKey, Settled]:
        task, day = self.task, to_day(self.as_of)
        sums = settled.in_history(self.source().history, self.series, task.settings, task.window, day, self.past)
        return dict(zip((nowcast.key for nowcast in self.series), sums, strict=True))

    @messages.public
    def samples(self, count: int = 1000, seed: int = 0) -> pd.DataFrame:
        """Joint paths over dates and series. The rows with one `sample` are one draw, and a seed repeats its draws."""
        return as_frame(pa.concat_tables(self.sample_tables(count, seed)))

    def sample_tables(self, count: int, seed: int = 0) -> Iterator[pa.Table]:
        """The paths of `samples` as Arrow tables, a few series at a time, so that they need not all be in memory."""
        day, settings = to_day(self.as_of), self.task.settings
        pieces = paths.of_all(self.series, settings, day, count, seed, settings.ahead)
        if self.past:  # A long past makes a piece of a single series.
            paths.check(count, seed, sum(len(nowcast.references) for nowcast in self._rows()))
            pieces = ([self._with_past(nowcast)] for piece in pieces for nowcast in piece)
        return (sample_table(piece, day, count) for piece in pieces)

    @messages.public
    def trend(self, quantiles: Sequence[float] | str = DEFAULT_LEVELS) -> Trends:
        """For each series, the newest week against the one before, the chance that it is rising, and Rt."""
        levels = keywords.levels(quantiles)
        return Trends(self.as_of, levels, [trends.record(nowcast, levels) for nowcast in self.series])

    def summary(self) -> pd.DataFrame:
        """A row for each series, at its newest reported `reference_date`.

        It has `reported`, `median`, `low_95` and `high_95`, and the series' `method`, `status`, `reason` and `flags`.
        """
        rows = []
        for nowcast in self.series:
            row = dict(nowcast.key._asdict())
            if len(nowcast.references):
                at = max(np.flatnonzero(np.isfinite(nowcast.reported)), default=-1)  # With no report, the newest date.
                low, median, high = nowcast.at(np.array([0.025, 0.5, 0.975])).quantiles[at]
                row |= {"reference_date": pd.Timestamp(iso(nowcast.references[at])), "reported": nowcast.reported[at]}
                row |= {"median": median, "low_95": low, "high_95": high}
            rows.append(row | nowcast.verdict._asdict() | {"flags": ", ".join(flag.code for flag in nowcast.flags)})
        return pd.DataFrame(rows)

    def flags(self) -> pd.DataFrame:
        """A row for each thing that is odd about a series' data, with its reason."""
        rows = [(*nowcast.key, *flag) for nowcast in self.series for flag in nowcast.flags]
        return pd.DataFrame(rows, columns=["location", "stratum", "code", "reason"])

    @messages.public
    def plot(self, path: File = None) -> "Figure":
        """The largest series, each with its reported values, its 50% and 95% intervals, and its forecast."""
        history, day = self.source().history, to_day(self.as_of)
        return plots.nowcast(checked(path), self.task, history, day, self._rows(), self.past)

    def _display(self) -> tuple[str, pd.DataFrame]:
        task = self.task
        what = "values" if task.window == 1 else f"{task.window}-{task.settings.cadence} sums"
        heading = f"Nowcast as of {self.as_of} by {task.method}, of the {what} at lag {task.settings.target_lag}"
        if ahead := task.settings.ahead:
            heading += f"\nto_frame() and plot() go on with its forecast, up to {iso(to_day(self.as_of) + ahead)}."
        return heading, self.summary().drop(columns=["method", "reason"], errors="ignore")


@dataclass(frozen=True, repr=False, eq=False)
class Backtest(Shown):
    """Past nowcasts, and how they did."""

    task: Task
    report_dates: list[date]  #: The vintages that were replayed.
    record: scores.ScoreSums
    drawn: Mapping[int, Sequence[SeriesNowcast]]  # the few vintages that `plot` shows
    tables: Sequence[pa.Table] | None

    @messages.public
    def to_frame(self) -> pd.DataFrame:
        """Every nowcast, with the columns of the CSV file."""
        if self.tables is None:
            raise InvalidInput("The nowcasts were not kept.", "Leave out keep=False.")
        return as_frame(pa.concat_tables(self.tables))

    @messages.public
    def scores(self, by: ScoresBy | None = None) -> pd.DataFrame:
        """Mean scores over the cells whose targets are in the history: in one row, or by lag or by series.

        docs/diagnostics.md defines them. The frame is empty if no replayed date has reached the target lag. Dates
        that had no report yet were forecast and not corrected, so they are left out. `"unreported"` gives them by lag.
        `"trend"` scores the chance of rising, beside the direction of the reported values.
        `"horizon"` scores the forecasts by the periods since each series' newest report, beside a flat baseline.
        """
        keywords.check_scores_by(by)
        record = self.record
        views = {
            None: record.overall,
            "lag": record.by_lag,
            "series": record.by_series,
            "unreported": record.unreported,
            "horizon": record.by_horizon,
            "trend": record.trends,
        }
        return views[by]()

    @messages.public
    def plot(self, path: File = None) -> "Figure":
        """The score and the coverage by lag, and some of the nowcasts beside what the values became.

        With `ahead`, it has the same by horizon.
        """
        record = self.record
        return plots.backtest(
            checked(path), self.task, record.targets, self.drawn, record.by_lag(), record.by_horizon()
        )

    def _sections(self) -> list[tuple[str, pd.DataFrame]]:
        if not self.task.settings.ahead:
            return [self._display()]
        table = self.scores("horizon")
        shown = table.reset_index()[["horizon", "wis", "baseline_wis", "relative_wis", "cover_50", "cover_95"]]
        return [self._display(), (forecast_verdict(table, self.task.settings), shown)]

    def _display(self) -> tuple[str, pd.DataFrame]:
        dates = self.report_dates
        heading = f"Backtest of {self.task.method} on {len(dates)} vintages from {dates[0]} to {dates[-1]}\n"
        if (overall := self.scores()).empty:
            target_lag = self.task.settings.target_lag
            return f"{heading}No replayed date has reached lag {target_lag}, so none is scored.", overall
        row = overall.iloc[0]
        heading += f"The error (WIS) was {number(row['wis'])}, against {number(row['uncorrected_error'])} uncorrected. "
        heading += f"The 95% intervals held {row['cover_95']:.0%} of the targets, "
        heading += f"and the 50% intervals {row['cover_50']:.0%}."
        return heading, self.scores("lag").reset_index()[["lag", "wis", "uncorrected_error", "cover_50", "cover_95"]]


def forecast_verdict(by_horizon: pd.DataFrame, settings: Settings) -> str:
    """The scores of all horizons together, in words."""
    if by_horizon.empty:
        return f"No forecast date has reached lag {settings.target_lag}, so none is scored."
    scored = by_horizon[["wis", "baseline_wis", "cover_95"]]
    wis, flat, held = np.average(scored, axis=0, weights=by_horizon["cells"])
    return (
        f"The forecasts' error (WIS) was {number(wis)}, against {number(flat)} for a flat baseline, and their 95% "
        f"intervals held {held:.0%} of the targets. A horizon counts {settings.cadence}s after the newest report."
    )


@dataclass(frozen=True, repr=False, eq=False)
class Diagnostics(Shown):
    """How a history backfills. `report` has every field of docs/diagnostics.md."""

    report: report.Diagnostics  #: All of it, with the fields that `/diagnostics` has.

    @property
    def settles_at(self) -> int | None:
        """The lag, in days, from which the values stay within 5% of the final ones, or None if not yet known."""
        return self.report.settles_at

    @property
    def suggested_target_lag(self) -> int | None:
        """A target lag, in days, after which under 1% is still revised, or None if not yet known."""
        return self.report.suggested_target_lag

    @property
    def warnings(self) -> list[str]:
        """Doubts about the target lag: that much is revised after it, or that the history is too short to tell."""
        return self.report.warnings

    def to_frame(self) -> pd.DataFrame:
        """By lag, the share of the final value that was reported, its spread over cells, and the backfill error."""
        rows = [(row.lag, row.share, *row.bands, row.backfill_error) for row in self.report.by_lag]
        return pd.DataFrame(rows, columns=["lag", "share", "q10", "q25", "q50", "q75", "q90", "backfill_error"])

    @messages.public
    def plot(self, path: File = None) -> "Figure":
        """The share that is reported by each lag."""
        return plots.completeness(checked(path), self.to_frame(), self.report.target_lag)

    def findings(self) -> list[str]:
        """The main results, as lines of text."""

        def lag(days: int | None) -> str:
            return "not yet known" if days is None else f"{days} days"

        return [
            f"Settles within 5% after: {lag(self.report.settles_at)}",
            f"Suggested target lag: {lag(self.report.suggested_target_lag)}",
            f"Missed vintages: {', '.join(map(str, self.report.missed_vintages)) or 'none'}",
            f"Backlog dumps: {', '.join(str(dump.report_date) for dump in self.report.dumps) or 'none'}",
            *(f"Warning: {warning}" for warning in self.report.warnings),
        ]

    def _display(self) -> tuple[str, pd.DataFrame]:
        table = self.to_frame()[["lag", "share", "q10", "q90"]]
        weekly = table[(table["lag"] <= 7) | ((table["lag"] - table["lag"].min()) % 7 == 0)]
        return "\n".join([f"Diagnostics as of {self.report.as_of}", *self.findings()]), weekly


@dataclass(frozen=True, repr=False, eq=False)
class Refined(Shown):
    """Hub forecasts, corrected for the revisions of their target."""

    table: pa.Table  # in the forecasters' own columns, as text
    factors: Mapping[tuple[str, date], float]  #: By forecaster and round, the share of the correction applied.
    reasons: Mapping[tuple[str, date], str | None] = field(default_factory=dict)  #: Why a factor is 0.

    def to_frame(self) -> pd.DataFrame:
        """The forecasts in their own columns, with refined values."""
        return as_frame(typed(self.table))

    def summary(self) -> pd.DataFrame:
        """A row for each forecaster and round, with its factor, and the reason where that is 0."""
        rows = [(*key, factor, self.reasons.get(key)) for key, factor in self.factors.items()]
        return pd.DataFrame(rows, columns=["model", "round", "factor", "reason"])

    @messages.public
    def plot(self, path: File = None) -> "Figure":
        """How far each forecaster's correction was trusted, round by round."""
        return plots.factors(checked(path), self.summary())

    def _display(self) -> tuple[str, pd.DataFrame]:
        heading = f"{len(self.factors)} refined forecasts. A factor is the share of the correction that was applied."
        return heading, self.summary().groupby("model").tail(1)
