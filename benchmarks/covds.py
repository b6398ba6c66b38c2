"""Back2Future on the paper's own 1,014 series: `python -m benchmarks.covds FOLDER`."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import real_data
from benchmarks.measure import isolated
from lagcast.core.arrays import divide
from lagcast.core.limits import Limits
from lagcast.core.parallel import thread_count
from lagcast.core.quantiles import MEDIAN
from lagcast.core.revisions.history import History
from lagcast.core.signal import Settings
from lagcast.evaluation.scores import Targets
from lagcast.formats.options import ReadOptions
from lagcast.formats.reading.reader import HistoryFile
from lagcast.methods import b2f, ladder
from lagcast.methods.b2f.network import Parts
from lagcast.pipeline import engine
from lagcast.pipeline.task import Task

SETTINGS = Settings(plain=True, cadence="week", retrain_days=56)
ABLATIONS = {
    "b2f": Parts(),
    "no graph": Parts(graph=False),
    "no sequences": Parts(sequences=False),
    "no history": Parts(history=False),
    "feed-forward": Parts(graph=False, sequences=False, history=False),
}
WARM_UP = 24  # vintages
SEEDS = 3


def deaths(path: Path) -> History:
    file = HistoryFile(path.read_bytes(), ReadOptions(), Limits())
    companions = {name: (alike, push.history()) for name, alike, push in file.companions(SETTINGS, "deaths")}
    return replace(file.read(SETTINGS, "deaths").push.history(), companions=companions)


def training(path: Path) -> float:
    history, began = deaths(path), time.perf_counter()
    model = engine.fit(Task(SETTINGS, "b2f", 1), history, int(history.vintages[-1]))
    print(f"{model.summary['nodes']} series, {thread_count()} threads, on the {model.summary['device']}")
    return time.perf_counter() - began


def replay(history: History, seed: int) -> pd.DataFrame:
    """Errors of each week's first report, and of what each variant makes of it."""
    task, targets = Task(SETTINGS, "b2f", 1), Targets(history, SETTINGS, 1)
    days = history.vintages[WARM_UP:][history.vintages[WARM_UP:] + SETTINGS.target_lag <= history.vintages[-1]]
    rows, models, simple = [], {}, {}
    for day in days.tolist():
        if (cutoff := task.cutoff(day)) not in models:
            then = task.triangle(history, cutoff)
            models[cutoff] = {name: b2f.fit(then, 1, parts._replace(seed=seed)) for name, parts in ABLATIONS.items()}
            simple[cutoff] = ladder.fit(then, 1)
        now = task.triangle(history, day)
        newest = np.flatnonzero(now.open_lags >= 0)[-1]
        made = {name: b2f.predict(model, now, 1) for name, model in models[cutoff].items()}
        made["ladder"] = ladder.predict(simple[cutoff], now, 1)
        values = {"first report": now.open_diagonal(now.zero_filled)[:, newest]}
        values |= {name: np.maximum(one.quantiles[:, newest, MEDIAN], 0) for name, one in made.items()}
        series = np.array([targets.numbers[key] for key in now.series])
        truth = targets.of(series, np.full(len(series), now.references[now.open[newest]]))
        for name, value in values.items():
            error = np.abs(value - truth)
            rows.append(pd.DataFrame({"variant": name, "MAE": error, "MAPE": 100 * divide(error, truth)}))
    table = pd.concat(rows).groupby("variant", sort=False)
    return table.mean().assign(cells=table["MAE"].count())


def main() -> None:
    [path] = real_data.find("covds.csv.gz")
    seconds, megabytes = isolated(training, path)
    print(f"One full training: {seconds:.0f} s, {megabytes:.0f} MB", flush=True)
    for seed in range(SEEDS):
        print(f"Seed {seed}", replay(deaths(path), seed).round(2).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main()
