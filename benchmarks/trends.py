"""How sample paths do on real histories: `python -m benchmarks.trends FOLDER`, with the folder of `accuracy`."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import accuracy, real_data
from lagcast.core.arrays import Floats
from lagcast.core.signal import Totals
from lagcast.evaluation import scores
from lagcast.evaluation.backtest import replay
from lagcast.pipeline.task import Task
from lagcast.sampling import trend
from lagcast.sampling.paths import Paths

SAMPLES = 200
COLUMNS = "Task", "Two weeks' sum", "Growth", "Totals' week", "Brier score", "Rise or fall right", "As reported"


def is_held(draws: Floats, truth: float, random: np.random.Generator) -> bool:
    """By the 95% interval. Ties are broken at random, so small counts are not flattered."""
    return bool(abs((draws < truth).mean() + random.random() * (draws == truth).mean() - 0.5) <= 0.475)


def run(folder: Path, name: str, task: dict[str, Any]) -> None:
    source, days = accuracy.loaded(folder, task)
    settings = source.settings.model_copy(update={"totals": Totals.model_validate(task["paths"]["totals"])})
    targets, random = scores.Targets(source.history, settings, 1), np.random.default_rng(0)
    rows = trend.week_span(settings, 1)[0]
    record, sums, growths, totals = scores.ScoreSums(targets), [], [], []
    for day, nowcasts in replay(Task(settings, "auto", 1), source.history, days):
        record.add(day, nowcasts)
        paths = Paths({one.key: one for one in nowcasts}, settings, day, SAMPLES)
        for one in nowcasts:
            known = np.flatnonzero(np.isfinite(one.reported))
            weeks = known[-2 * rows : -rows], known[-rows:]  # A short target lag leaves the first week incomplete.
            if len(weeks[0]) and one.key in targets.numbers:
                drawn, number = paths.of(one.key), np.array([targets.numbers[one.key]])
                drawn = np.stack([drawn[week].sum(axis=0) for week in weeks])
                truth = np.concatenate([targets.over(number, one.references[week][None]) for week in weeks])
                if np.isfinite(truth).all():
                    sums.append(is_held(drawn.sum(axis=0), truth.sum(), random))
                    growths.append(is_held((drawn[1] + 1) / (drawn[0] + 1), (truth[1] + 1) / (truth[0] + 1), random))
                    totals += [is_held(drawn[1], truth[1], random)] if one.total and one.total.parts else []
    found = record.trends().iloc[0]
    shares = " | ".join(f"{np.mean(held):.0%}" for held in (sums, growths, totals))
    print(
        f"| {name} | {shares} | {found['brier']:.3f} | {found['right']:.0%} | {found['right_reported']:.0%} |",
        flush=True,
    )


def main() -> None:
    [path] = real_data.find("tasks.json")
    warnings.simplefilter("ignore", UserWarning)
    print(f"| {' | '.join(COLUMNS)} |\n{'|---' * len(COLUMNS)}|")
    for name, task in json.loads(path.read_text()).items():
        if "paths" in task:
            run(path.parent, name, task)


if __name__ == "__main__":
    main()
