"""What forecasts add to the CPU time of a refit and of a day's nowcast: `python -m benchmarks.ahead_cost [FOLDER]`.

Today's code, with `ahead`, takes turns with the last that had no forecasts, so that both meet the same noise. Each runs
this file in a process of its own, so it imports only names that both have.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import release
from benchmarks.refit import SIMULATED, history_of
from lagcast.core.signal import Settings
from lagcast.evaluation.backtest import engine, totals  # type: ignore[attr-defined]
from lagcast.evaluation.simulator import simulate

COMMIT, AHEAD, RUNS = "5cfb8c6", 28, 5
SCENARIOS = {"simulated days": SIMULATED, "simulated weeks": replace(SIMULATED, cadence="week", days=4 * 365)}
CASES: list[tuple[str, dict[str, Any]]] = [
    ("simulated days", {}),
    ("simulated weeks", {"cadence": "week"}),
    ("germany-hosp", {}),
    ("us-flu-admissions", {"cadence": "week"}),
    ("simulated days", {"totals": "location:total"}),
    ("germany-hosp", {"totals": ["location:DE", "stratum:00+"]}),
]


def runs(source: str, settings: dict[str, Any]) -> Iterator[tuple[int, float, float]]:
    """Without end: the first block's series, and the CPU seconds of its refit and of a day between refits."""
    task = engine.Task(Settings(**settings), "auto", 1)  # type: ignore[attr-defined]
    history = simulate(SCENARIOS[source]).history() if source in SCENARIOS else history_of(Path(source))
    cutoff = task.cutoff(int(history.vintages[-1])) - task.settings.retrain_days
    days = [day for day in history.vintages.tolist() if task.cutoff(day) == cutoff][::-3]
    history = history.only(task.blocks(known := history.known_on(cutoff), known)[0])
    is_recent, is_last = history.rows.reference >= cutoff - task.days, np.diff(history.rows.cells, append=-1) != 0
    to_fit, to_nowcast = (replace(history, rows=history.rows[rows]) for rows in (is_recent | is_last, is_recent))
    threadpool_limits(1, user_api="blas")
    while True:
        began = time.process_time()
        model = engine.fit(task, to_fit, cutoff)
        fitted = time.process_time()
        for day in days:
            totals.reconciled(engine.nowcast(task, model, to_nowcast, day), task.settings, task.window, day, {})
        yield len(history.series), fitted - began, (time.process_time() - fitted) / len(days)


def serve() -> None:
    """Answer each line, which has the arguments of `runs`, with its next run."""
    begun: dict[str, Iterator[tuple[int, float, float]]] = {}
    for line in sys.stdin:
        print(json.dumps(next(begun.setdefault(line, runs(*json.loads(line))))), flush=True)


@contextmanager
def serving(code: Path) -> Iterator[Any]:
    """A function that asks the code in that folder for a run."""
    words = sys.executable, "-c", "from benchmarks.ahead_cost import serve; serve()"
    env = os.environ | {"PYTHONPATH": str(code), "LAGCAST_THREADS": "1"}
    with subprocess.Popen(words, cwd=code, env=env, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as child:

        def run(*arguments: Any) -> Any:
            assert child.stdout
            print(json.dumps(arguments), file=child.stdin, flush=True)
            return json.loads(child.stdout.readline())

        yield run


def main() -> None:
    sources = {name: name for name in SCENARIOS}
    sources |= {
        path.name.split(".")[0]: str(path.resolve()) for one in sys.argv[1:] for path in Path(one).glob("*.csv*")
    }
    with release.released(COMMIT) as code, serving(release.ROOT) as today:
        shutil.copy(__file__, code / "benchmarks")
        print(f"CPU seconds of auto: {COMMIT}, then today with {AHEAD} days ahead. Medians of {RUNS} runs in turn.")
        with serving(code) as before:
            for name, settings in CASES:
                if not (source := sources.get(name)):
                    print(f"Skipped {name}. Name a folder that holds it.")
                    continue
                pairs = [
                    (before(source, settings), today(source, settings | {"ahead": AHEAD})) for _ in range(1 + RUNS)
                ]
                (series, *then), (_, *now) = np.median(pairs[1:], axis=0)  # The first compiles.
                fit, day = (f"{old:6.3f} {new:6.3f} {new / old:5.2f} x" for old, new in zip(then, now, strict=True))
                label = name + ", with totals" * ("totals" in settings)
                print(f"{label:28}{series:3.0f} series; a refit {fit}; a day {day}", flush=True)


if __name__ == "__main__":
    main()
