"""What the setting `delay_prior` is worth to a new signal: `python -m benchmarks.delay_prior [FOLDER [TASK...]]`.

Each history is started again from one of its vintages, as if that had been the first download. It is nowcast then and
some periods later, with and without the delays as they were estimated half a year before. Errors are sums over the
series and the open dates that have a report, as a share of the uncorrected error. `FOLDER` is that of
`benchmarks.accuracy`.
"""

import json
import sys
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import lagcast
from benchmarks import accuracy, real_data
from lagcast import Revisions
from lagcast.core.arrays import Floats, Ints
from lagcast.core.calendar import to_date
from lagcast.core.quantiles import LEVELS, MEDIAN
from lagcast.core.revisions.history import Rows
from lagcast.core.signal import Cadence
from lagcast.evaluation import metrics
from lagcast.evaluation.scores import Targets

EARLIER = 182  # days. A history that is too short for that has its delays from halfway to the start.
LATER: dict[Cadence, tuple[int, ...]] = {"day": (0, 3, 14), "week": (0, 7, 21)}  # days
STARTS = 8


def restarted(source: Revisions, day: int) -> Revisions:
    """With the vintage of that day as its first."""
    history = source.history
    snapshot = history.rows.standing(day)
    rows = Rows.join([replace(snapshot, report=np.full(len(snapshot), day)), history.rows[history.rows.report > day]])
    first, vintages = np.maximum(history.first_report, day), history.vintages[history.vintages >= day]
    return replace(source, history=replace(history, first_report=first, vintages=vintages, rows=rows.sorted()))


def sums(whole: Revisions, young: Revisions, day: int, prior: Any) -> Floats:
    """The error of the median, the WIS, the uncorrected error, the targets in the 95% interval, and all targets."""
    result = lagcast.nowcast(young, as_of=to_date(day), delay_prior=prior, progress=False)
    targets, total = Targets(whole.history, whole.settings, 1), np.zeros(5)
    for series in result.series:
        target = targets.of(np.full(len(series.references), targets.numbers[series.key]), series.references)
        known = np.isfinite(target + series.reported)
        quantiles, target, reported = series.quantiles[known], target[known], series.reported[known]
        errors = np.abs(quantiles[:, MEDIAN] - target), metrics.wis(quantiles, LEVELS, target), abs(reported - target)
        is_covered = metrics.covered(quantiles, LEVELS, target, tail=0.025, slack=1e-6)
        total += np.sum([*errors, is_covered, np.ones(len(target))], axis=1)
    return total


def scores(source: Revisions, starts: Sequence[int]) -> Iterator[dict[str, float]]:
    later, vintages = LATER[source.settings.cadence], source.history.vintages
    totals = np.zeros((len(later), 2, 5))
    for start in starts:
        prior = lagcast.delays(source, as_of=to_date(max(start - EARLIER, (start + vintages[0]) // 2)))
        for total, days in zip(totals, later, strict=True):
            total += [sums(source, restarted(source, start), start + days, given) for given in (prior, None)]
    for days, (own, without) in zip(later, totals, strict=True):
        shares = {"error": own[0] / own[2], "wis": own[1] / own[2], "cover_95": own[3] / own[4]}
        yield {"days": days, **shares, "wis_without": without[1] / without[2], "cover_without": without[3] / without[4]}


def simulated(cadence: Cadence) -> tuple[Revisions, Ints]:
    source = lagcast.simulate(series=6, days=600, cadence=cadence, mean_delay=6 if cadence == "day" else 12)
    days = source.history.vintages
    return source, days[(days > days[-1] - 300) & (days < days[-1] - 90)]


def report(name: str, source: Revisions, days: Ints) -> None:
    starts = np.unique(days[np.linspace(0, len(days) - 1, STARTS).astype(int)]).tolist()
    for row in scores(source, starts):
        print(f"{name:22}", *(f"{column} {value:5.2f}" for column, value in row.items()), sep="  ", flush=True)


def main() -> None:
    warnings.simplefilter("ignore", lagcast.LagcastWarning)
    for cadence in LATER:
        report(f"simulated, by {cadence}", *simulated(cadence))
    [path] = real_data.find("tasks.json")
    for name, task in json.loads(path.read_text()).items():
        if task["cadence"] in LATER and task["window"] == 1 and name in (sys.argv[2:] or [name]):
            report(name, *accuracy.loaded(path.parent, task))


if __name__ == "__main__":
    main()
