"""What each part of `auto` is worth: `python -m benchmarks.ablation FOLDER [OPTIONS] [TASK...]`.

Each member, stage and special case is switched off in turn, on a sample of each task's vintages and its first block.
The folder is that of `benchmarks.accuracy`.

A part may also be there for a case that is too rare to move a mean. `--cases` names a TOML file of those: tables
`[group.name]` with `settings`, `pushes` that name a `file`, and `nowcasts` that the 95% interval of the newest date
must satisfy, by `holds` and `within`.
"""

import argparse
import json
import logging
import tomllib
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd

import lagcast
from benchmarks import accuracy
from lagcast.core.arrays import Floats, Ints
from lagcast.core.calendar import to_day
from lagcast.core.revisions.history import History
from lagcast.methods.auto import weighting
from lagcast.methods.base import Model
from lagcast.methods.ladder.record import TrackRecord
from lagcast.pipeline import curves, engine
from lagcast.pipeline.task import Task

AUTO, LADDER, ADJUSTMENTS = "lagcast.methods.auto", "lagcast.methods.ladder", "lagcast.pipeline.adjustments"
MEMBER_WEIGHTS, RECORD, FIT, FIT_CURVE = weighting.member_weights, TrackRecord.of, engine.fit, curves.fit


class Switch(NamedTuple):
    """What stands in for a part while it is off."""

    target: str
    stand_in: Any
    changes_the_fit: bool = False


def without_member(name: str) -> Switch:
    def weights(cells: weighting.Cells, members: dict[str, Floats], outcomes: Floats) -> Floats:
        others = {other: quantiles for other, quantiles in members.items() if other != name}
        if name not in members or list(others) == ["report"]:
            return MEMBER_WEIGHTS(cells, members, outcomes)
        return np.insert(MEMBER_WEIGHTS(cells, others, outcomes), list(members).index(name), 0, axis=2)

    return Switch(f"{AUTO}.weighting.member_weights", weights)


def of_ladder(target: str, stand_in: Any) -> Switch:
    return Switch(f"{LADDER}.{target}", stand_in, changes_the_fit=True)


def unchanged(first: Floats, *_: Any) -> Floats:
    return first


def zeros(first: Floats, *_: Any) -> Floats:
    return np.zeros(first.shape)


def without_covariate(name: str) -> Switch:
    def record(*arguments: Any) -> TrackRecord:
        made = RECORD(*arguments)
        return replace(made, covariates=made.covariates | {name: zeros(made.covariates[name])})

    return of_ladder("record.TrackRecord.of", record)


def of_anomalies(target: str, stand_in: Any) -> Switch:
    return Switch(f"lagcast.anomalies.{target}", stand_in, changes_the_fit=True)


SWITCHES = {
    "Nothing, but the forest has one more tree": Switch(f"{AUTO}.quantile_forest.TREES", 41, changes_the_fit=True),
    **{f"The member `{name}`": without_member(name) for name in weighting.PRIOR_WEIGHTS if "companions" not in name},
    "The curve's weight": Switch(f"{AUTO}.curve.weight", lambda quantiles, *_: np.zeros(quantiles.shape[:2])),
    "The curve's limit on the tails": Switch(f"{AUTO}.curve.no_wider_than_a_forecast", unchanged),
    "Returns to the curve": Switch(f"{AUTO}.curve.with_returns", unchanged),
    "The calibration": Switch(f"{AUTO}.coverage.calibrated", lambda quantiles, cells: quantiles[:, cells.today]),
    "Allowing for a delay shift": Switch(f"{ADJUSTMENTS}.if_all_delay", unchanged),
    "Allowing for an outage's backfill": Switch(f"{ADJUSTMENTS}.if_backfilled", unchanged),
    "Allowing for a slip": Switch(f"{ADJUSTMENTS}.if_reversed", unchanged),
    "Allowing for as much again": Switch(f"{ADJUSTMENTS}.if_repeated", unchanged),
    "Outages": of_anomalies("outages.find_outages", lambda _, is_wipeout: is_wipeout),
    "Back-adjusting level shifts": of_anomalies(
        "level_shifts.LevelShifts.back_adjusted", lambda _, releases, __: releases.values
    ),
    "Targets cut short by a pause": Switch("lagcast.core.triangle.Triangle.is_cut_short", False, changes_the_fit=True),
    "Catch-up vintages": of_ladder(
        "hazards.vintage_weights", lambda values, _, __, step, ___: np.ones(values.shape[1] * step)
    ),
    "Spikes": of_ladder("spikes.excess", zeros),
    "The Kalman level": of_ladder("estimates.RESPONSIVE_FILTER", None),
    "The recent deviation": of_ladder("hazards.DEVIATION_PRIOR", 1e12),
    "The weekday pattern": of_ladder("schedule.EFFECT_PRIOR", 1e12),
    "The recent volatility": of_ladder("noise.recent_volatility", lambda *_: 1),
    "The cold start's error": of_ladder("noise.COLD_START_ERROR", 0),
    "The error of lags never seen": of_ladder("noise.GUESSED_ERROR", 0),
    **{f"The bias covariate `{name}`": without_covariate(name) for name in ("smooth", "trend")},
}


def sampled(days: Ints, task: Task, cutoffs: int) -> Ints:
    """The first and the last vintage after each of a few cut-offs, which are spread evenly."""
    its_cutoff = np.array(list(map(task.cutoff, days.tolist())))
    distinct = np.unique(its_cutoff)
    chosen = distinct[((np.arange(cutoffs) + 0.25) / cutoffs * len(distinct)).astype(int)]
    return np.unique([days[its_cutoff == cutoff][[0, -1]] for cutoff in chosen])


def remembered(fit: Callable[..., Model]) -> Callable[..., Model]:
    """A fit that is made once for each block and cut-off, which is its last argument."""
    models: dict[Any, Model] = {}

    def once(task: Task, history: History, *more: Any) -> Model:
        if (key := (history.series, more[-1])) not in models:
            models[key] = fit(task, history, *more)
        return models[key]

    return once


def of_task(asked: argparse.Namespace, name: str, task: accuracy.Definition) -> dict[str, float]:
    """For each switch, the task's score without that part over its score with all."""
    source, days = accuracy.loaded(asked.folder, task)
    auto, series = Task(source.settings, "auto", task["window"]), source.history.series
    source = replace(source, history=source.history.only(auto.blocks(series, series)[0]))
    days, usual_fit = sampled(days, auto, asked.cutoffs), remembered(FIT)

    def score(fit: Callable[..., Model]) -> float:
        with patch.object(engine, "fit", fit):
            cells = accuracy.replayed(source, days, "auto", task["window"], None)
        return float(accuracy.with_losses(accuracy.with_targets(cells, source, task), task)["loss"].mean())

    with patch.object(curves, "fit", remembered(FIT_CURVE)):
        whole, ratios = score(usual_fit), {}
        for part in asked.parts:
            with patch(*SWITCHES[part][:2]):
                ratios[part] = score(FIT if SWITCHES[part].changes_the_fit else usual_fit) / whole
    return ratios


@cache
def read_cases(path: Path) -> dict[str, tuple[lagcast.Revisions, list[dict[str, Any]]]]:
    """Those that only numbers can satisfy."""
    cases = {}
    for group in tomllib.loads(path.read_text()).values():
        for name, case in group.items():
            if "nowcasts" in case and "or_says" not in case and "file" in (push := dict(case["pushes"][0])):
                source = lagcast.read(path.parent / push.pop("file"), **push, **case.get("settings", {}))
                cases[name] = source, case["nowcasts"]
    return cases


def failing(path: Path) -> Iterator[str]:
    for name, (source, nowcasts) in read_cases(path).items():
        for wanted in nowcasts:
            series = lagcast.nowcast(source, as_of=wanted.get("as_of"), progress=False).series
            one = next(one for one in series if wanted.get("location") in (None, one.key.location))
            last = to_day(pd.Timestamp(wanted["end"]).date()) if "end" in wanted else None
            low, median, high = one.between(None, last).at(np.array([0.025, 0.5, 0.975])).quantiles[-1]
            floor, ceiling = wanted.get("within", (-np.inf, np.inf))
            if not floor <= low <= wanted.get("holds", median) <= high <= ceiling:
                yield name


def cases_held_by(path: Path | None, part: str) -> str:
    if path is None:
        return ""
    with patch(*SWITCHES[part][:2]):
        without = set(failing(path))
    return ", ".join(f"`{name}`" for name in sorted(without - set(failing(path))))


def quiet() -> None:
    warnings.simplefilter("ignore", lagcast.LagcastWarning)
    logging.disable(logging.WARNING)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("tasks", nargs="*")
    parser.add_argument("--cases", type=Path)
    parser.add_argument("--cutoffs", type=int, default=3, help="how many of each task's are sampled")
    parser.add_argument("--only", nargs="+", default=[""], help="words of which a part's name must have one")
    asked = parser.parse_intermixed_args()
    asked.parts = [part for part in SWITCHES if any(word in part for word in asked.only)]
    tasks = json.loads((asked.folder / "tasks.json").read_text())
    tasks = {name: tasks[name] for name in asked.tasks or tasks}
    with ProcessPoolExecutor(initializer=quiet) as pool:
        ratios = pd.DataFrame(pool.map(partial(of_task, asked), tasks, tasks.values()), index=list(tasks))
        cases = list(pool.map(partial(cases_held_by, asked.cases), asked.parts))
    rows = [
        {
            "Switched off": part,
            "All tasks": f"{np.exp(np.log(column).mean()) - 1:+.1%}",
            "The task that loses most": f"{column.max() - 1:+.1%} `{column.idxmax()}`",
            "The task that gains most": f"{column.min() - 1:+.1%} `{column.idxmin()}`",
            "Cases that then fail": held,
        }
        for (part, column), held in zip(ratios.items(), cases, strict=True)
    ]
    accuracy.show(f"The score of {len(tasks)} tasks without each part", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
