"""The simulated histories whose numbers are pinned. `make pin` records them again, after a deliberate change.

Back2Future is not among them, since what a network learns in single precision depends on the processor.
"""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import lagcast
from lagcast.core.signal import SeriesKey
from lagcast.evaluation.simulator import Scenario, simulate
from tests.harness import incidents

RECORDING = Path(__file__).with_name("numbers.npz")
PATHS = 5
TREND_COLUMNS = ["p_growing", "p_rising", "newest", "before", "change", "growth_rate", "rt"]


class Case(NamedTuple):
    scenario: Scenario
    settings: dict
    method: str = "auto"
    window: int = 1
    edits: tuple = ()  # pairs of an incident and how many days before the last vintage it begins


def unreported(push, day):
    """The first series has no row for the dates from that day on."""
    return replace(push, rows=push.rows[(push.rows.series > 0) | (push.rows.reference < day)])


def with_strata(push, _):
    """Two locations of two strata each."""
    return replace(push, series=tuple(SeriesKey(place, age) for place in "ab" for age in ("old", "young")))


DAILY = Scenario(days=200, max_lag=30, holidays=(185,), backlogs=(range(150, 153),))
WEEKLY = Scenario(cadence="week", days=700, max_lag=70, mean_delay=10, size=900)
MONTHLY = Scenario(cadence="month", days=2200, max_lag=300, mean_delay=45, size=900)
QUARTERLY = Scenario(cadence="quarter", days=4400, max_lag=600, mean_delay=120, size=900, series=2)
BY_CADENCE = {"day": (DAILY, 21), "week": (WEEKLY, 49), "month": (MONTHLY, 200), "quarter": (QUARTERLY, 450)}
DAYS, WEEKS = {"target_lag": 21}, {"target_lag": 49}

CASES = {
    f"{kind} by {cadence}": Case(replace(scenario, kind=kind), {"target_lag": target_lag})
    for cadence, (scenario, target_lag) in BY_CADENCE.items()
    for kind in ("count", "fraction", "value")
}
CASES |= {
    "a window": Case(DAILY, DAYS | {"country": "DE", "generation_time": (4, 2)}, window=7),
    "Rt by renewal": Case(replace(DAILY, seed=1, release_weekday=2), DAYS | {"generation_time": (4, 2)}),
    "a young history": Case(replace(DAILY, days=12, holidays=()), DAYS),
    "sparse counts": Case(replace(DAILY, size=0.7, series=5), DAYS),
    "totals": Case(
        replace(DAILY, series=4), DAYS | {"totals": ["location:all", "stratum:all"]}, edits=((with_strata, 0),)
    ),
    "unreported dates": Case(DAILY, DAYS, edits=((unreported, 3),)),
    "a stopped feed": Case(DAILY, DAYS, edits=((incidents.stopped, 4),)),
    "a week of zeros": Case(WEEKLY, WEEKS, edits=((incidents.new_dates_as_zeros, 0),)),
    "a slip": Case(DAILY, DAYS, edits=((incidents.slip, 0),)),
    "a dump": Case(DAILY, DAYS, edits=((incidents.dump, 2),)),
    "slower reporting": Case(DAILY, DAYS, edits=((incidents.slowed, 11),)),
    "ladder": Case(DAILY, DAYS, "ladder", edits=((incidents.rescaled, 30),)),
    "quantile": Case(replace(DAILY, kind="fraction"), DAYS, "quantile"),
    "quantile, plain": Case(WEEKLY, WEEKS | {"plain": True}, "quantile", edits=((incidents.slip, 0),)),
    "forest": Case(DAILY, DAYS, "forest", edits=((incidents.stopped, 4),)),
    "forest, too young": Case(replace(DAILY, days=30, holidays=()), DAYS, "forest"),
    "uncorrected": Case(WEEKLY, WEEKS, "uncorrected"),
}


def nowcast(case):
    push = simulate(case.scenario)
    for edit, days_ago in case.edits:
        push = edit(push, push.rows.report.max() - days_ago)
    source = lagcast.Revisions(push.history(), case.scenario.settings(), "simulated")
    with warnings.catch_warnings(category=lagcast.LagcastWarning, action="ignore"):
        return lagcast.nowcast(source, method=case.method, window=case.window, progress=False, **case.settings)


def numbers(case):
    result = nowcast(case)
    trends = result.trend()
    return {
        "words": result.summary()[["method", "status", "flags"]].to_numpy(str),
        "quantiles": result.to_frame()["value"].to_numpy(),
        "trends": np.append(
            trends.to_frame(details=True)[TREND_COLUMNS].to_numpy(float), trends.rt()["value"].to_numpy(float)
        ),
        "paths": result.samples(PATHS)["value"].to_numpy(),
    }


if __name__ == "__main__":
    arrays = {f"{name}: {part}": array for name, case in CASES.items() for part, array in numbers(case).items()}
    np.savez_compressed(RECORDING, **arrays)
    print(f"Recorded {sum(array.size for array in arrays.values()):,} numbers of {len(CASES)} histories.")
