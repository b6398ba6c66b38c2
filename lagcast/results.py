"""What the functions and the client return. Each has `to_frame()` and `plot()`, and shows a summary in a notebook."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, get_args

import numpy as np
import pandas as pd
import pyarrow as pa
from threadpoolctl import threadpool_limits

from lagcast import keywords, messages, plots, verdicts
from lagcast.briefing import Format, replayed, written
from lagcast.briefing.words import joined
from lagcast.core.arrays import Floats
from lagcast.core.calendar import iso, read_on, to_day
from lagcast.core.errors import InvalidInput
from lagcast.core.places import Place
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.results.trend import DEFAULT_LEVELS
from lagcast.core.revisions.history import History
from lagcast.core.signal import SeriesKey, Settings
from lagcast.display import Chosen, File, Page, Shown, Uncut, by_name, checked, chosen, with_names
from lagcast.evaluation import scores, statements
from lagcast.evaluation.diagnostics import report
from lagcast.evaluation.proposals import Source
from lagcast.formats import disk
from lagcast.formats.frames import as_frame
from lagcast.formats.hubs.forecasts import typed
from lagcast.formats.reading.reader import ReadAs
from lagcast.formats.writing import trends
from lagcast.formats.writing.tables import history_table, nowcast_table, sample_table
from lagcast.keywords import Day, ScoresBy
from lagcast.pipeline.task import Task
from lagcast.sampling import paths, settled
from lagcast.sampling.past import Settled, with_past
from lagcast.working import working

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
    def plot(self, path: File = None, series: Chosen = None) -> "Figure":
        """The curve as some of the vintages had it, for the largest series or those that are chosen."""
        selection = plots.Selection(chosen(series, self.history.series, {}))
        return plots.vintages(checked(path), self.history, self.settings, selection)

    def _display(self) -> tuple[str, pd.DataFrame]:
        history = self.history
        heading = f"{self.name}: {len(history.series)} series of a {self.settings.kind} by {self.settings.cadence}"
        if len(days := history.vintages):
            heading += f", in {len(days)} vintages from {iso(days[0])} to {iso(days[-1])}"
        return heading, as_frame(history_table(history.series, history.rows[-5:], self.settings))


@dataclass(frozen=True, repr=False, eq=False)
class Trends(Shown):
    """Which way each series is going, and how high it is. docs/trends.md defines the columns."""

    as_of: date  #: The vintage that they were made from.
    levels: Floats
    series: Sequence[trends.Record]  # as `/trend` gives them

    def to_frame(self, details: bool = False) -> pd.DataFrame:
        """A row for each series and quantile level, with the columns of the CSV file.

        With `details` it also has `name`, `status`, `flags`, `direction`, `p_growing`, `level`, `p_level` and
        `weeks_behind`.
        """
        return as_frame(self.to_arrow(details))

    def to_arrow(self, details: bool = False) -> pa.Table:
        """The rows of `to_frame`, as an Arrow table."""
        return trends.table(self.series, to_day(self.as_of), self.levels, details)

    def summary(self) -> pd.DataFrame:
        """A row for each series, at the quantile nearest the median, with details, `p_levels` and `level_reason`."""
        table = self.to_frame(details=True)
        middle = table[table["quantile"] == self.levels[np.abs(self.levels - 0.5).argmin()]]
        middle = middle.drop(columns=["as_of", "quantile"]).reset_index(drop=True)
        levels = {name: [trend.get(name) for trend in self.series] for name in ("p_levels", "level_reason")}
        return Uncut(middle.assign(**levels))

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
    def plot(self, path: File = None, series: Chosen = None) -> "Figure":
        """For the largest series or the chosen ones: the chance that each is growing, and its newest week's growth."""
        places = {trend["location"]: Place(trend["location"], trend.get("name")) for trend in self.series}
        selection = plots.Selection(chosen(series, map(trends.key_of, self.series), places), places)
        return plots.growth(checked(path), self.as_of, self.series, self.levels, selection)

    def _display(self) -> tuple[str, pd.DataFrame]:
        order = sorted(range(len(self.series)), key=lambda at: trends.by_priority(self.series[at]))
        table = by_name(self.summary()).iloc[order]
        columns = ["location", "stratum", "end", "direction", "p_growing", "level", "before", "newest", "rt"]
        shown = table[columns + ["weeks_behind"] * bool(table["weeks_behind"].any())].dropna(axis="columns", how="all")
        return f"Trends as of {self.as_of}, with those that matter most first", shown.fillna({"level": ""})


@dataclass(frozen=True, repr=False, eq=False)
class Nowcast(Shown):
    """Quantiles of what each recent value will be at the target lag."""

    task: Task
    as_of: date  #: The vintage that it was made from.
    series: Sequence[SeriesNowcast]  # at the 23 hub levels, without the past, and with their forecasts kept apart
    levels: Floats  #: The quantile levels that were asked for.
    source: Callable[[], Revisions]
    past: int = field(default=0, kw_only=True)  # days
    places: Mapping[str, Place] = field(default_factory=dict, kw_only=True)
    asked_for: int | None = field(default=None, kw_only=True)  # the day, which may be later than the vintage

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
        """For each series: whether it is growing, how high it is, its newest week against the one before, and Rt."""
        levels, signal = keywords.levels(quantiles), trends.SignalFacts.of(self.series, self.task.settings, self.places)
        return Trends(self.as_of, levels, [trends.record(nowcast, levels, True, signal) for nowcast in self.series])

    @messages.public
    def briefing(
        self,
        path: File = None,
        *,
        format: Format | None = None,
        title: str | None = None,
        unit: str | None = None,
        source: str | None = None,
        replays: int = 8,
        progress: bool = True,
    ) -> str:
        """One self-contained HTML page that says it all in plain sentences, or its text with `format="text"`.

        It is also saved if there is a `path`, and as text if that ends in `.txt`. To say what has changed, it nowcasts
        the vintage before. To say how such statements have turned out, it makes so many `replays` of older ones.
        A service takes the labels from its settings, and the track record from the nowcasts that it has stored.
        """
        file = None if path is None else Path(path)
        format = format or ("text" if file and file.suffix.lower() == ".txt" else "html")
        if format not in get_args(Format):
            raise InvalidInput(f"The option `format` cannot be {format!r}.", "Use html or text.")
        if replays < 0:
            raise InvalidInput(f"The option `replays` cannot be {replays}.", "Give 0 or more.")
        content = self._briefing(format, {"title": title, "unit": unit, "source": source}, replays, progress)
        if file:
            disk.write([content.encode()], file)
        return Page(content) if format == "html" else content

    def _briefing(self, format: Format, labels: dict[str, str | None], replays: int, progress: bool) -> str:
        source, day = self.source(), to_day(self.as_of)
        task = replace(
            self.task, settings=keywords.options(Settings, labels, **dict(self.task.settings) | {"ahead": 0})
        )
        days = day, read_on(self.asked_for)
        shown = partial(working, task, "Replaying vintages", is_shown=progress)
        with threadpool_limits(1, user_api="blas"):
            facts = replayed.facts(source.name, task, source.history, self.series, self.places, days, replays, shown)
            return written(facts, format)

    def summary(self) -> pd.DataFrame:
        """A row for each series, at its newest reported `reference_date`.

        It has `reported`, `median`, `low_95` and `high_95`, and the series' `method`, `status`, `reason`, `flags`,
        `direction`, `p_growing` and `level`. If the places have names, it has `name` too.
        """
        rows, said = [], self._said()
        for nowcast in self.series:
            row = dict(nowcast.key._asdict())
            if len(nowcast.references):
                at = max(np.flatnonzero(np.isfinite(nowcast.reported)), default=-1)  # With no report, the newest date.
                low, median, high = nowcast.at(np.array([0.025, 0.5, 0.975])).quantiles[at]
                row |= {"reference_date": pd.Timestamp(iso(nowcast.references[at])), "reported": nowcast.reported[at]}
                row |= {"median": median, "low_95": low, "high_95": high}
            row |= nowcast.verdict._asdict() | {"flags": ", ".join(flag.code for flag in nowcast.flags)}
            rows.append(
                row | {name: said.get(nowcast.key, {}).get(name) for name in ("direction", "p_growing", "level")}
            )
        return with_names(Uncut(rows), self.places)

    def flags(self) -> pd.DataFrame:
        """A row for each thing that is odd about a series' data, with its reason."""
        rows = [(*nowcast.key, *flag) for nowcast in self.series for flag in nowcast.flags]
        return with_names(Uncut(rows, columns=["location", "stratum", "code", "reason"]), self.places)

    @messages.public
    def plot(self, path: File = None, series: Chosen = None, seasons: int = 0) -> "Figure":
        """Each series' direction and level, its reported values, its 50% and 95% intervals, and its forecast.

        It draws the largest, or the `series` that are chosen: a list of places' codes or names, or of pairs of a place
        and a stratum. `seasons` adds the same dates of that many earlier years. Thresholds are drawn unless the rows
        are single days, since they are for a week.
        """
        selection = plots.Selection(chosen(series, (one.key for one in self.series), self.places), self.places)
        history, day = self._history(seasons), to_day(self.as_of)
        return plots.nowcast(
            checked(path), self.task, history, day, self._rows(), self.past, selection, self._said(), seasons
        )

    def _said(self) -> Mapping[SeriesKey, trends.Record]:
        """Each series' trend."""
        return {trends.key_of(trend): trend for trend in self.trend().series}

    def _history(self, years: int) -> History:
        """That reaches at least so many years back."""
        return self.source().history

    def _display(self) -> tuple[str, pd.DataFrame]:
        task = self.task
        what = "values" if task.window == 1 else f"{task.window}-{task.settings.cadence} sums"
        heading = f"Nowcast as of {self.as_of} by {task.method}, of the {what} at lag {task.settings.target_lag}"
        if ahead := task.settings.ahead:
            heading += f"\nto_frame() and plot() go on with its forecast, up to {iso(to_day(self.as_of) + ahead)}."
        table = by_name(self.summary())
        columns = ["location", "stratum", "direction", "level", "reference_date", "reported", "median", "low_95"]
        shown = table.reindex(columns=[*columns, "high_95", "status", "flags"]).dropna(axis="columns", how="all")
        return heading, shown.fillna({"level": ""})


@dataclass(frozen=True, repr=False, eq=False)
class Backtest(Shown):
    """Past nowcasts, and how they did."""

    task: Task
    report_dates: list[date]  #: The vintages that were replayed.
    record: scores.ScoreSums
    drawn: Mapping[int, Sequence[SeriesNowcast]]  # the few vintages that `plot` shows
    tables: Sequence[pa.Table] | None
    said: statements.Tally = field(default_factory=statements.Tally, kw_only=True)
    places: Mapping[str, Place] = field(default_factory=dict, kw_only=True)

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
        `"direction"` scores `p_growing`, the directions and the levels.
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
            "direction": self.said.to_frame,
        }
        return views[by]()

    @messages.public
    def plot(self, path: File = None, series: Chosen = None) -> "Figure":
        """The score and the coverage by lag, and some of the nowcasts beside what the values became.

        With `ahead`, it has the same by horizon. `series` chooses as in `Nowcast.plot`.
        """
        record = self.record
        selection = plots.Selection(chosen(series, record.targets.numbers, self.places), self.places)
        return plots.backtest(
            checked(path), self.task, record.targets, self.drawn, record.by_lag(), record.by_horizon(), selection
        )

    def _sections(self) -> list[tuple[str, pd.DataFrame]]:
        if not self.task.settings.ahead:
            return [self._display()]
        table = self.scores("horizon")
        shown = table.reset_index()[["horizon", "wis", "baseline_wis", "relative_wis", "cover_50", "cover_95"]]
        return [self._display(), (verdicts.of_forecasts(table, self.task.settings), shown)]

    def _display(self) -> tuple[str, pd.DataFrame]:
        dates = self.report_dates
        heading = f"Backtest of {self.task.method} on {len(dates)} vintages from {dates[0]} to {dates[-1]}\n"
        if (overall := self.scores()).empty:
            target_lag = self.task.settings.target_lag
            return f"{heading}No replayed date has reached lag {target_lag}, so none is scored.", overall
        columns = ["lag", "wis", "median_error", "uncorrected_error", "cover_50", "cover_95"]
        return heading + "\n".join(verdicts.of_nowcasts(self.record, self.said, self.places)), self.scores(
            "lag"
        ).reset_index()[columns]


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

        left_out = [plots.LARGEST.name(SeriesKey(**dict(one))) for one in self.report.left_out]
        return [
            f"Settles within 5% after: {lag(self.report.settles_at)}",
            f"Suggested target lag: {lag(self.report.suggested_target_lag)}",
            f"Missed vintages: {', '.join(map(str, self.report.missed_vintages)) or 'none'}",
            f"Backlog dumps: {', '.join(str(dump.report_date) for dump in self.report.dumps) or 'none'}",
            *([f"Left out, since other series hold the same cases: {joined(left_out)}"] if left_out else []),
            *(f"Warning: {warning}" for warning in self.report.warnings),
        ]

    def _display(self) -> tuple[str, pd.DataFrame]:
        table = self.to_frame()[["lag", "share", "q10", "q90"]]
        weekly = table[(table["lag"] <= 7) | ((table["lag"] - table["lag"].min()) % 7 == 0)]
        return "\n".join([f"Diagnostics as of {self.report.as_of}", *self.findings()]), weekly


@dataclass(frozen=True, repr=False, eq=False)
class Refined(Shown):
    """Hub forecasts, corrected for backfill and bias, and combined with Lagcast's own."""

    table: pa.Table  # in the forecasters' own columns, as text
    factors: Mapping[tuple[str, date], float]  #: By forecaster and round, the largest of its `shares`.
    reasons: Mapping[tuple[str, date], str | None] = field(default_factory=dict)  #: Why a factor is 0.
    #: The share that was made of each correction: `backfill`, `bias`, `combination`, `network` and `spread`.
    shares: Mapping[tuple[str, date], Mapping[Source, float]] = field(default_factory=dict)

    def to_frame(self) -> pd.DataFrame:
        """The forecasts in their own columns, with refined values."""
        return as_frame(typed(self.table))

    def summary(self) -> pd.DataFrame:
        """A row for each forecaster and round, with its factor, the reason where that is 0, and each source's share."""
        rows = [(*key, factor, self.reasons.get(key)) for key, factor in self.factors.items()]
        shares = pd.DataFrame([self.shares.get(key, {}) for key in self.factors])
        return pd.DataFrame(rows, columns=["model", "round", "factor", "reason"]).join(shares)

    @messages.public
    def plot(self, path: File = None) -> "Figure":
        """How far each forecaster's correction was trusted, round by round."""
        return plots.factors(checked(path), self.summary())

    def _display(self) -> tuple[str, pd.DataFrame]:
        heading = f"{len(self.factors)} refined forecasts. Each number is the share of a correction that was made."
        return heading, self.summary().groupby("model").tail(1)
