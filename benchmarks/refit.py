"""What a refit costs, and a day's nowcast between refits: `python -m benchmarks.refit [FOLDER]`.

The history is simulated. With a folder of canonical tables, the
real ones that are named below are measured too.
"""

import os
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np
from threadpoolctl import threadpool_limits

import lagcast
from benchmarks.measure import isolated
from lagcast.core.revisions.history import History
from lagcast.core.signal import Settings
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.pipeline import engine
from lagcast.pipeline.task import Task

SIMULATED = Scenario(series=64, days=600, seed=1)
REAL = "germany-hosp", "england-areas"
RUNS = 11


def history_of(path: Path | None) -> History:
    if path is None:
        return simulate(SIMULATED).history()
    warnings.simplefilter("ignore", UserWarning)
    return lagcast.read(path, signal="cases" if "england" in path.name else None).history


def costs(method: str, path: Path | None) -> tuple[int, float, float]:
    """Of the first block: its series, and the CPU seconds for a series' refit and for its day.

    The days are all of those between two refits. Each run is a refit and those days, so that both meet the same noise.
    """
    task, history = Task(Settings(), method, 1), history_of(path)
    task.spec.load()
    threadpool_limits(1, user_api="blas")
    cutoff = task.cutoff(int(history.vintages[-1])) - task.settings.retrain_days
    history = history.only(task.blocks(known := history.known_on(cutoff), known)[0])
    is_loaded = (history.rows.reference >= cutoff - task.fit_days) | (np.diff(history.rows.cells, append=-1) != 0)
    history = replace(history, rows=history.rows[is_loaded])  # Of older dates, a worker loads only the last value.
    days = [day for day in history.vintages.tolist() if task.cutoff(day) == cutoff]
    fits, nowcasts = list[float](), list[float]()
    for _ in range(1 + (RUNS if method == "ladder" else 1)):  # The first compiles.
        began = time.process_time()
        model = engine.fit(task, history, cutoff)
        fits.append((fitted := time.process_time()) - began)
        for day in days if nowcasts else days[:1]:
            engine.nowcast(task, model, history, day)
        nowcasts.append((time.process_time() - fitted) / len(days))
    count = len(history.series)
    return count, median(fits[1:]) / count, median(nowcasts[1:]) / count


def refit(method: str, series: int) -> float:
    """The CPU seconds to fit so many simulated series."""
    return series * costs(method, None)[1]


def main() -> None:
    os.environ["LAGCAST_THREADS"] = "1"
    paths = [path for folder in sys.argv[1:] for name in REAL for path in Path(folder).glob(f"{name}.csv*")]
    cases = [(method, None) for method in ("ladder", "auto", "quantile", "forest")]
    for method, path in [*cases, *((method, path) for path in paths for method in ("ladder", "auto"))]:
        (series, fit, day), megabytes = isolated(costs, method, path)
        print(
            f"{method:9}{path.name if path else 'simulated':22}{series:3} series; each a refit {1e3 * fit:6.1f} ms "
            f"and a day {1e3 * day:5.1f} ms: {day / fit:.3f}; {megabytes:4.0f} MB",
            flush=True,
        )
    if not paths:
        print(f"Skipped the real histories. Name a folder that holds {' or '.join(REAL)}.")


if __name__ == "__main__":
    main()
