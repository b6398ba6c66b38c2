"""Sample paths beside a refit of `ladder`, on 250 simulated series: `python -m benchmarks.paths`."""

import time

import numpy as np

from benchmarks.refit import refit
from lagcast.core.signal import Settings
from lagcast.evaluation.backtest import replay
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.pipeline.task import Task
from lagcast.sampling import paths

SERIES, SAMPLES = 250, 1000


def main() -> None:
    fitting, history = refit("ladder", SERIES), simulate(Scenario(series=SERIES, days=150)).history()
    [(day, nowcasts)] = replay(Task(Settings(), "ladder", 1), history, np.array(history.vintages[-1:]))
    began = time.process_time()
    draws = sum(one.quantiles.size for piece in paths.of_all(nowcasts, Settings(), day, SAMPLES, 0) for one in piece)
    seconds = time.process_time() - began
    print(f"{SAMPLES:,} paths of {SERIES} series, {draws:,} draws: {seconds:.2f} s of CPU")
    print(f"A refit of ladder: {fitting:.2f} s. The paths take {seconds / fitting:.2f} of that.")


if __name__ == "__main__":
    main()
