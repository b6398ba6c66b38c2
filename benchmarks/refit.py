"""The cost of a refit at 23 levels, on 600 simulated daily vintages: `python -m benchmarks.refit`."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.measure import isolated
from lagcast.core.parallel import thread_count
from lagcast.core.signal import Settings
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.methods import engine


def refit(method: str, series: int) -> float:
    """Seconds to fit every block, one after another as a worker does. Simulating them is not counted."""
    task, seconds = engine.Task(Settings(), method, 1), 0.0
    task.entry.load()
    threadpool_limits(1, user_api="blas")
    sizes = map(len, np.array_split(range(series), -(-series // task.entry.block_size)))
    for seed, size in enumerate([2, *sizes]):
        history = simulate(Scenario(series=size, days=600, seed=seed)).history()
        began = time.perf_counter()
        engine.fit(task, history, int(history.vintages[-1]))
        seconds += (time.perf_counter() - began) * (seed > 0)  # The first is a warm-up, which compiles.
    return seconds


def main() -> None:
    print(f"{thread_count()} threads")
    baseline = 0.0
    for method, series in (("auto", 250), ("quantile", 250), ("ladder", 250), ("forest", 250), ("auto", 2500)):
        seconds, megabytes = isolated(refit, method, series)
        baseline = baseline or seconds
        print(
            f"{method:9}{series:5} series {seconds:7.1f} s {seconds / baseline:6.2f} x the first {megabytes:6.0f} MB",
            flush=True,
        )


if __name__ == "__main__":
    main()
