"""The accuracy page's table: `python -m benchmarks.accuracy FOLDER [--method NAME] [--keep FOLDER] [TASK or GROUP...]`.

The folder has `data/NAME.csv.gz`, which are canonical tables; `tasks.json`, which gives each task's data, settings,
dates and metric; and `peers.json`, which has other tools' scores on the same cells.
"""

import argparse
import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from benchmarks import real_data
from lagcast import Revisions, read
from lagcast.core.arrays import Floats, Ints
from lagcast.core.calendar import to_day
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.revisions.history import pack
from lagcast.core.signal import Cadence
from lagcast.evaluation import metrics, scores
from lagcast.evaluation.backtest import replay
from lagcast.formats import disk
from lagcast.formats.writing.tables import nowcast_table
from lagcast.pipeline import registry
from lagcast.pipeline.task import Task

LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
COLUMNS = "Task", "Uncorrected", "Best peer", "Its score", "Ours", "Ratio", "50% cover", "95% cover", "Flagged"


def cells(targets: scores.Targets, task: dict[str, Any], day: int, nowcasts: list[SeriesNowcast]) -> Iterator[Floats]:
    """For each series, rows of the target, the report and the quantiles, for the dates that had a report."""
    keys = pd.DataFrame([one.key for one in nowcasts])
    for position in keys.query(task["series"]).index if "series" in task else keys.index:
        one = nowcasts[position].at(LEVELS).between(day - task["max_lag"], None)
        series = np.full(len(one.references), targets.numbers[one.key])
        target = targets.standing(series, one.references, one.references + task["target_lag"])
        was_out = np.isfinite(targets.history.rows.on(pack(series, one.references), np.full(len(series), day))[:, 0])
        yield np.column_stack([target, np.nan_to_num(one.reported), one.quantiles])[was_out & np.isfinite(target)]


def score(table: Floats, quantiles: Floats, task: dict[str, Any]) -> float:
    def scaled(values: Floats) -> Floats:
        return np.log(np.maximum(values, 0) + task["log_offset"]) if task["metric"] == "log_wis" else values

    return float(metrics.wis(scaled(quantiles), LEVELS, scaled(table[:, 0])).mean())


def loaded(folder: Path, task: dict[str, Any]) -> tuple[Revisions, Ints]:
    """A task's history, and the vintages that are scored."""
    settings = {setting: task[setting] for setting in ("kind", "cadence", "target_lag")}
    source = read(folder / "data" / f"{task['data']}.csv.gz", signal=task.get("signal"), **settings)
    wanted = pd.date_range(task["start"], task["end"], freq=f"{task['every']}D").difference(
        pd.to_datetime(task.get("skip", []))
    )
    return source, np.intersect1d([to_day(day.date()) for day in wanted], source.history.vintages)


def run(folder: Path, name: str, task: dict[str, Any], peers: dict[str, Any], method: str, keep: Path | None) -> float:
    source, days = loaded(folder, task)
    replayed = list(replay(Task(source.settings, method, task["window"]), source.history, days))
    if keep:
        tables = (nowcast_table([one.at(LEVELS) for one in nowcasts], day, LEVELS) for day, nowcasts in replayed)
        disk.write_tables(tables, keep / f"{name}.csv")
    targets = scores.Targets(source.history, source.settings, task["window"])
    table = np.concatenate([rows for day, nowcasts in replayed for rows in cells(targets, task, day, nowcasts)])
    ours, uncorrected = score(table, table[:, 2:], task), score(table, table[:, 1:2].repeat(len(LEVELS), axis=1), task)
    best, peer = min((found[task["metric"]], peer) for peer, found in peers.items())
    slack = 0.5 if task["kind"] == "count" else 1e-9
    covers = [
        metrics.covered(table[:, 2:], LEVELS, table[:, 0], tail=tail, slack=slack).mean() for tail in (0.25, 0.025)
    ]
    flagged = np.mean([bool(one.flags) for _, nowcasts in replayed for one in nowcasts])
    figures = f"{uncorrected:.4g} | {peer} | {best:.4g} | {ours:.4g} | **{ours / best:.2f}**"
    shares = " | ".join(f"{share:.0%}" for share in (*covers, flagged))
    print(f"| {name}{' †' * (task['metric'] == 'wis')} | {figures} | {shares} |", flush=True)
    return ours / best


def main() -> None:
    tasks, peers = (json.loads(path.read_text()) for path in real_data.find("tasks.json", "peers.json"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--keep", type=Path, help="Write each task's nowcasts to this folder.")
    asked, ratios = parser.parse_intermixed_args(), dict[str, list[float]]()
    warnings.simplefilter("ignore", UserWarning)
    print(f"| {' | '.join(COLUMNS)} |\n{'|---' * len(COLUMNS)}|")
    for name, task in tasks.items():
        can_run = task["cadence"] in get_args(Cadence) and task["kind"] in registry.METHODS[asked.method].kinds
        if can_run and (not asked.names or {name, task["group"]} & {*asked.names}):
            ratios.setdefault(task["group"], []).append(
                run(asked.folder, name, task, peers[name], asked.method, asked.keep)
            )
    for group, found in ratios.items():
        print(f"The geometric mean of the {len(found)} ratios in {group} is {np.exp(np.log(found).mean()):.3f}.")


if __name__ == "__main__":
    main()
