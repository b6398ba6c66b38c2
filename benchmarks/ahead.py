"""Forecasts beside a flat baseline and a damped trend: `python -m benchmarks.ahead FOLDER [--plot PNG]`.

Horizons count from a vintage's newest reported date. Both peers get the same corrected input as Lagcast: the settled
values, and then the nowcast's medians. A forecast is scored against the value at the target lag, once that is in.
"""

import argparse
import warnings
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import damped_trend, real_data
from lagcast import read
from lagcast.core.arrays import Floats, Ints
from lagcast.core.calendar import iso, to_day
from lagcast.core.quantiles import LEVELS, MEDIAN
from lagcast.core.revisions.history import History
from lagcast.core.signal import Cadence, Settings
from lagcast.evaluation import baseline, metrics
from lagcast.evaluation.backtest import replay
from lagcast.evaluation.forecast_scores import BASELINE_PERIODS
from lagcast.evaluation.scores import Targets
from lagcast.pipeline import engine
from lagcast.pipeline.task import Task

MOST_SERIES, NEAR_WEEKS, FAR_WEEKS, FANS = 64, 2, 8, 7


class Case(NamedTuple):
    cadence: Cadence
    target_lag: int
    start: date
    end: date
    every: int  # days between the vintages that are scored
    signal: str | None = None


CASES = {
    "germany-hosp": Case("day", 60, date(2021, 7, 1), date(2022, 4, 17), 9),
    "england-areas": Case("day", 14, date(2020, 10, 15), date(2021, 5, 25), 8, "cases"),
    "brazil-sari": Case("week", 105, date(2020, 8, 8), date(2021, 12, 11), 7),
    "pr-dengue": Case("week", 70, date(2006, 1, 2), date(2010, 9, 6), 14),
}


class Round(NamedTuple):
    """What was forecast on one vintage, for S series and the H dates of `FAR_WEEKS`."""

    dates: Ints  # (H,)
    truth: Floats  # (S, H)
    forecasts: dict[str, Floats]  # (S, H or those of NEAR_WEEKS, LEVELS)


def rounds(history: History, settings: Settings, days: Ints) -> Iterator[Round]:
    targets, series, week = Targets(history, settings, 1), np.arange(len(history.series)), 7 // settings.step
    corrected, uncorrected = (replay(Task(settings, method, 1), history, days) for method in ("auto", "uncorrected"))
    for (day, nowcasts), (_, as_reported) in zip(corrected, uncorrected, strict=True):
        newest = max(int(one.references[np.isfinite(one.reported)].max()) for one in nowcasts)
        past = settings.dates(history.anchor, int(history.rows.reference.min()), newest)
        dates = newest + settings.step * np.arange(1, FAR_WEEKS * week + 1)
        values = np.array([targets.standing(np.full(len(past), s), past, np.full(len(past), day)) for s in series])
        for own, one in zip(values, nowcasts, strict=True):
            known = one.between(None, newest)
            own[np.searchsorted(past, known.references)] = known.quantiles[:, MEDIAN]
        ours, from_reports = (
            np.array([one.with_forecast(dates[-1]).between(dates[0], dates[-1]).quantiles for one in some])
            for some in (nowcasts, as_reported)
        )
        rows, columns = np.indices(ours.shape[:2]).reshape(2, -1)
        flat = baseline.flat(values[:, -BASELINE_PERIODS[settings.cadence] :], rows, columns + 1, "count", week)
        forecasts = {
            "Lagcast": ours,
            "flat baseline": flat.reshape(ours.shape),
            "damped trend": damped_trend.forecast(values, NEAR_WEEKS * week, week),
            "from the reports": from_reports,
            "without their newest week": from_earlier_reports(history, settings, day, newest - 7, dates),
        }
        yield Round(dates, targets.of(rows, dates[columns]).reshape(ours.shape[:2]), forecasts)


def from_earlier_reports(history: History, settings: Settings, day: int, until: int, dates: Ints) -> Floats:
    """(S, dates, LEVELS) by the model of the curve, from that day's reports of the dates up to `until`."""
    task = Task(settings, "uncorrected", 1)
    model = engine.fit(task, history, task.cutoff(day))
    context = engine.run_method(task, model, history, day, task.triangle(history, day))
    known = np.where(context.is_published[..., None], context.method_quantiles, np.nan)
    quantiles = context.forecaster.project(known, dates, np.full(len(known), until)).quantiles
    return np.sort(np.maximum(quantiles.round(), 0))


def scores(made: list[Round], name: str, horizons: slice) -> Floats:
    """The mean log WIS and WIS, and the cover of the 50% and 95% intervals."""
    truth = np.concatenate([one.truth[:, horizons].ravel() for one in made])
    quantiles = np.concatenate([one.forecasts[name][:, horizons].reshape(-1, len(LEVELS)) for one in made])
    is_in = np.isfinite(truth)
    wis, log_wis, _, *covers = metrics.of_cells(quantiles[is_in], truth[is_in], np.ones(is_in.sum()), "count")
    return np.mean([log_wis, wis, *covers], axis=1)


def report(made: list[Round], week: int) -> None:
    near, far = slice(NEAR_WEEKS * week), slice((FAR_WEEKS - 1) * week, None)
    for label, horizons, names in (
        (f"weeks 1-{NEAR_WEEKS}", near, list(made[0].forecasts)),
        (f"week {FAR_WEEKS}", far, ["Lagcast", "flat baseline"]),
    ):
        ours = scores(made, "Lagcast", horizons)
        for name in names:
            log_wis, wis, cover_50, cover_95 = scores(made, name, horizons)
            ratios = f"  Lagcast over it {ours[0] / log_wis:.2f}, {ours[1] / wis:.2f}" * (name != "Lagcast")
            figures = f"log WIS {log_wis:.3f}, WIS {wis:7.2f}, cover {cover_50:4.0%} {cover_95:4.0%}"
            print(f"  {label:10}{name:27}{figures}{ratios}", flush=True)


def plot(everything: dict[str, list[Round]], path: Path) -> None:
    """For each history's largest series and its middle one, a few fans of 50% and 95% over the truth."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(18, 3.5 * len(everything)), layout="constrained")
    for row, (name, made) in zip(
        figure.subfigures(len(everything), squeeze=False).flat, everything.items(), strict=True
    ):
        dates, first = np.unique(np.concatenate([one.dates for one in made]), return_index=True)
        truth = np.hstack([one.truth for one in made])[:, first]
        by_size = np.argsort(np.nanmean(truth, axis=1))
        shown = np.unique(by_size[[-1, len(by_size) // 2]])
        for axes, s in zip(row.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
            axes.plot(dates.astype("datetime64[D]"), truth[s], color="black", linewidth=0.7)
            for number, one in enumerate(made[:: -(-len(made) // FANS)]):
                x, fan, colour = one.dates.astype("datetime64[D]"), one.forecasts["Lagcast"][s], f"C{number}"
                axes.plot(x, fan[:, MEDIAN], color=colour)
                for tail in np.searchsorted(LEVELS, [0.025, 0.25]):
                    axes.fill_between(x, fan[:, tail], fan[:, -1 - tail], color=colour, alpha=0.2, linewidth=0)
            axes.set(title=f"{name}, series {s + 1}", yscale="symlog")
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--plot", type=Path, help="Draw some of the forecasts to this PNG file.")
    picture, everything = parser.parse_args().plot, dict[str, list[Round]]()
    warnings.simplefilter("ignore", UserWarning)
    for (name, case), path in zip(CASES.items(), real_data.find(*(f"{name}.csv.gz" for name in CASES)), strict=True):
        settings = Settings(cadence=case.cadence, target_lag=case.target_lag, ahead=7 * FAR_WEEKS)
        whole = read(path, signal=case.signal, cadence=case.cadence).history
        history = whole.only(whole.series[:MOST_SERIES])
        days = np.intersect1d(np.arange(to_day(case.start), to_day(case.end) + 1, case.every), history.vintages)
        series = f"the first {len(history.series)} of " * (history is not whole) + f"{len(whole.series)} series"
        print(f"{name}: {series}, {len(days)} vintages from {iso(days[0])} to {iso(days[-1])}")
        everything[name] = list(rounds(history, settings, days))
        report(everything[name], 7 // settings.step)
    if picture:
        plot(everything, picture)


if __name__ == "__main__":
    main()
