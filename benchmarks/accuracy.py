"""The accuracy page's tables: `python -m benchmarks.accuracy FOLDER [OPTIONS] [TASK or GROUP...]`.

The folder has `data/NAME.csv.gz`, which are canonical tables; `tasks.json`, which gives each task's data, settings,
dates and metric; and `peers.json`, which has other tools' scores on the same cells.

The group `rounds` is in `data/rounds`. For each season of a hub, `NAME.json` has the settings and the teams' scores,
`NAME.cells.csv.gz` has the cells of each round, and `NAME.past.csv.gz` may have older seasons.
"""

import argparse
import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from benchmarks import real_data
from lagcast import Revisions, read
from lagcast.core.arrays import Floats, Ints
from lagcast.core.calendar import to_day
from lagcast.core.revisions.history import pack
from lagcast.core.signal import SeriesKey
from lagcast.evaluation import metrics
from lagcast.evaluation.backtest import replay
from lagcast.evaluation.scores import Targets
from lagcast.formats import disk
from lagcast.formats.writing.tables import nowcast_table
from lagcast.pipeline import registry
from lagcast.pipeline.task import Task

Definition: TypeAlias = Mapping[str, Any]  # of a task, or of a hub's season

LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
QUANTILES = ["low", "q10", "q25", "median", "q75", "q90", "high"]
SERIES, DATES = ["location", "stratum"], ["reference_date", "as_of"]
BASELINES = {"uncorrected", "past-revisions", "last-report"}  # A hub's own has "baseline" in its name.
NAMES = {"past-revisions": "past revisions", "last-report": "uncorrected", "gam": "GAM"}
WILD = 10  # times both the target and the series' record. A quantile beyond that is of no use to anyone.
DIP, SIZEABLE = 0.6, 20  # A dip is a report under this share of the week before, when that had at least so many cases.


def loaded(folder: Path, task: Definition) -> tuple[Revisions, Ints]:
    """A task's history, and the vintages that are scored."""
    source = read(folder / "data" / f"{task['data']}.csv.gz", signal=task.get("signal"), **_settings(task))
    wanted = pd.date_range(task["start"], task["end"], freq=f"{task['every']}D").difference(
        pd.DatetimeIndex(task.get("skip", []))
    )
    return source, np.intersect1d([to_day(day.date()) for day in wanted], source.history.vintages)


def with_older_seasons(folder: Path, name: str, season: Definition) -> Revisions:
    paths = [*folder.glob(f"data/rounds/{name}.past.*"), folder / "data" / f"{season['data']}.csv.gz"]
    rows = pd.concat(pd.read_csv(path, dtype=dict.fromkeys(SERIES, str)) for path in paths)
    return read(rows.drop_duplicates([*SERIES, "reference_date", "report_date"], keep="last"), **_settings(season))


def _settings(task: Definition) -> dict[str, Any]:
    return {setting: task[setting] for setting in ("kind", "cadence", "target_lag")}


def read_cells(path: Path) -> pd.DataFrame:
    """Those that had a report, with their dates as numbers of days."""
    cells = pd.read_csv(path, dtype=dict.fromkeys(SERIES, str)).dropna(subset="reported")
    return cells.assign(**{name: cells[name].to_numpy("datetime64[D]").astype(np.int64) for name in DATES})


def _numbers(source: Revisions, cells: pd.DataFrame) -> Ints:
    numbers = {key: number for number, key in enumerate(source.history.series)}
    return np.array([numbers[SeriesKey(*key)] for key in cells[SERIES].to_numpy()])


def replayed(source: Revisions, days: Ints, method: str, window: int, keep: Path | None) -> pd.DataFrame:
    """A row for each series, date and vintage, with its `QUANTILES` and whether the series was flagged."""
    made = [
        (day, [one.at(LEVELS) for one in nowcasts])
        for day, nowcasts in replay(Task(source.settings, method, window), source.history, days)
    ]
    if keep:
        disk.write_tables((nowcast_table(nowcasts, day, LEVELS) for day, nowcasts in made), keep)
    each = [(day, one) for day, nowcasts in made for one in nowcasts]
    labels = pd.DataFrame(
        [(*one.key, day, bool(one.flags)) for day, one in each], columns=[*SERIES, "as_of", "flagged"]
    )
    cells = labels.loc[labels.index.repeat([len(one.references) for _, one in each])].reset_index(drop=True)
    cells["reference_date"] = np.concatenate([one.references for _, one in each])
    cells[QUANTILES] = np.concatenate([one.quantiles for _, one in each])
    return cells


def with_targets(cells: pd.DataFrame, source: Revisions, task: Definition) -> pd.DataFrame:
    """The task's cells that had a report, each with its target and the `largest` size that its series had had."""
    cells = cells.query(task["series"]) if "series" in task else cells
    rows, series = source.history.rows, _numbers(source, cells)
    dates, days = cells["reference_date"].to_numpy(), cells["as_of"].to_numpy()
    target = Targets(source.history, source.settings, task["window"]).standing(
        series, dates, dates + task["target_lag"]
    )
    sizes = pd.Series(np.abs(rows.values[:, 0])).groupby([rows.series, rows.report]).max().fillna(0)
    record = sizes.unstack().ffill(axis=1).cummax(axis=1)  # (series, report dates)
    largest = task["window"] * record.to_numpy()[series, np.searchsorted(record.columns, days, "right") - 1]
    is_scored = np.isfinite(rows.on(pack(series, dates), days)[:, 0] + target) & (days - dates <= task["max_lag"])
    return cells.assign(target=target, largest=1 if task["kind"] == "fraction" else largest)[is_scored]


def with_losses(cells: pd.DataFrame, task: Definition) -> pd.DataFrame:
    def scaled(values: Floats) -> Floats:
        return np.log(np.maximum(values, 0) + task["log_offset"]) if task["metric"] == "log_wis" else values

    return cells.assign(
        loss=metrics.wis(scaled(cells[QUANTILES].to_numpy()), LEVELS, scaled(cells["target"].to_numpy()))
    )


def _slack(task: Definition) -> float:
    """A count's quantile stands for its nearest whole number."""
    return 0.5 if task["kind"] == "count" else 1e-9


def figures(name: str, cells: pd.DataFrame, task: Definition, peers: Mapping[str, float]) -> dict[str, Any]:
    """The columns that tasks and rounds share. Cells that were scored elsewhere may lack their quartiles."""
    best, ours = min(peers, key=peers.__getitem__), cells["loss"].mean()
    covers = {
        f"{width} cover": cells["target"].between(cells[low] - _slack(task), cells[high] + _slack(task)).mean()
        for width, low, high in (("50%", "q25", "q75"), ("95%", "low", "high"))
        if low in cells
    }
    return {
        "Task": f"`{name}`" + " †" * (task["metric"] == "wis"),
        "Uncorrected": peers.get("uncorrected", peers.get("last-report")),
        "Other tools": sum(not is_baseline(peer) for peer in peers),
        "Best peer": NAMES.get(best, best) + " §" * is_baseline(best),
        "Its score": peers[best],
        "Ours": ours,
        "Ratio": ours / peers[best],
    } | covers


def is_baseline(peer: str) -> bool:
    return peer in BASELINES or peer.endswith("-baseline")


def of_task(name: str, task: Definition, peers: Mapping[str, float], asked: argparse.Namespace) -> dict[str, Any]:
    if asked.cells:
        cells = read_cells(asked.cells / f"{name}.csv")
    else:
        source, days = loaded(asked.folder, task)
        cells = replayed(source, days, asked.method, task["window"], asked.keep and asked.keep / f"{name}.csv")
        cells = with_losses(with_targets(cells, source, task), task)
    sane = WILD * (np.maximum(cells["largest"], cells["target"].abs()) + task["log_offset"])
    row = figures(name, cells, task, peers) | {"Wild cells": (cells[["low", "high"]].abs().max(axis=1) > sane).sum()}
    if "flagged" in cells:
        row["Flagged"] = cells.drop_duplicates([*SERIES, "as_of"])["flagged"].mean()
    return row


def of_season(name: str, season: Definition, asked: argparse.Namespace) -> dict[str, Any]:
    """A team that left out cells is given the report's score on all of them, times its ratio to that on its own."""
    source = with_older_seasons(asked.folder, name, season)
    if asked.cells:
        cells = read_cells(asked.cells / f"{name}.csv")
    else:
        cells = read_cells(asked.folder / "data" / "rounds" / f"{name}.cells.csv.gz")
        made = replayed(source, np.unique(cells["as_of"]), asked.method, 1, asked.keep and asked.keep / f"{name}.csv")
        cells = with_losses(cells.merge(made, how="left"), season)
        assert cells["loss"].notna().all(), f"Some cells of {name} have no nowcast."
    teams = season["nowcast"]
    peers = {team: scores["log_wis_ratio"] * teams["last-report"]["log_wis"] for team, scores in teams.items()}
    before = Targets(source.history, source.settings, 1).standing(
        _numbers(source, cells), cells["reference_date"].to_numpy() - 7, cells["as_of"].to_numpy()
    )
    dips = cells[(before >= SIZEABLE) & (cells["reported"] < DIP * before)]
    missed = (dips["target"] > dips["high"] + _slack(season)).sum()
    return figures(name, cells, season, peers) | {"Dips": len(dips), "Dips missed": missed}


def show(heading: str, table: pd.DataFrame) -> None:
    def written(column: str, value: Any) -> str:
        if column == "Ratio":
            return f"**{value:.2f}**"
        if column.endswith(("cover", "Flagged")):
            return f"{value:.0%}"
        return f"{value:.4g}" if isinstance(value, float) else str(value)

    print(f"\n## {heading}\n\n| {' | '.join(table.columns)} |\n{'|---' * len(table.columns)}|")
    for row in table.itertuples(index=False):
        print(f"| {' | '.join(map(written, table.columns, row))} |", flush=True)


def geometric_mean(ratios: "pd.Series[float]") -> float:
    return float(np.exp(np.log(ratios).mean()))


def summary(table: pd.DataFrame) -> str:
    ratios, is_simple = table["Ratio"], table["Best peer"].str.endswith("§")
    words = [
        f"The geometric mean of the {len(table)} ratios is {geometric_mean(ratios):.3f}.",
        f"They run from {ratios.min():.2f} to {ratios.max():.2f}, and {(ratios.round(2) < 1).sum()} are below 1.",
        f"The best peer is a simple baseline (§) on {is_simple.sum()}.",
        f"No other tool was run on {(table['Other tools'] == 0).sum()}.",
    ]
    if not is_simple.all():
        words.append(f"Where the best peer is another tool, the mean is {geometric_mean(ratios[~is_simple]):.3f}.")
    return " ".join(words)


def beside_each_peer(ours: "pd.Series[float]", peers: Mapping[str, Mapping[str, float]]) -> pd.DataFrame:
    """The geometric mean of our score over each peer's, on the tasks that it was run on."""
    theirs = pd.DataFrame({name: peers[name] for name in ours.index}).T
    ratios = {str(peer): (ours / scores).dropna() for peer, scores in theirs.items()}
    rows = [
        (NAMES.get(peer, peer) + " §" * is_baseline(peer), len(own), geometric_mean(own), (own.round(2) > 1).sum())
        for peer, own in ratios.items()
    ]
    table = pd.DataFrame(rows, columns=["Peer", "Tasks", "Ratio", "Tasks on which it is ahead"])
    return table.sort_values(["Tasks", "Ratio"], ascending=False)


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--method", default="auto")
    either = parser.add_mutually_exclusive_group()
    either.add_argument("--keep", type=Path, help="Write each task's nowcasts to this folder.")
    either.add_argument(
        "--cells",
        type=Path,
        help="Run no backtest, and read each task's scored cells from NAME.csv in this folder. Its columns are "
        "location, stratum, reference_date, as_of, reported, target, largest, loss, and the 95%% interval's ends, "
        "low and high.",
    )
    return parser.parse_intermixed_args()


def main() -> None:
    tasks, scores = (json.loads(path.read_text()) for path in real_data.find("tasks.json", "peers.json"))
    asked, tables = arguments(), dict[str, pd.DataFrame]()
    warnings.simplefilter("ignore", UserWarning)
    peers = {name: {peer: own[task["metric"]] for peer, own in scores[name].items()} for name, task in tasks.items()}
    seasons = {path.stem: json.loads(path.read_text()) for path in sorted(asked.folder.glob("data/rounds/*.json"))}
    everything = tasks | {
        name: season | {"group": "rounds"} for name, season in seasons.items() if season.get("nowcast")
    }
    if unknown := set(asked.names) - {*everything, *(task["group"] for task in everything.values())}:
        raise SystemExit(f"There is no task or group called {', '.join(sorted(unknown))}.")
    groups: dict[str, dict[str, Definition]] = {}
    for name, task in everything.items():
        is_asked = not asked.names or {name, task["group"]} & {*asked.names}
        if is_asked and task["kind"] in registry.METHODS[asked.method].kinds:
            groups.setdefault(task["group"], {})[name] = task
    for group, members in groups.items():
        rows = [
            of_season(name, task, asked) if group == "rounds" else of_task(name, task, peers[name], asked)
            for name, task in members.items()
        ]
        tables[group] = pd.DataFrame(rows, index=list(members))
        show(group, tables[group])
        print(f"\n{summary(tables[group])}")
    if of_tasks := [table for group, table in tables.items() if group != "rounds"]:
        together = pd.concat(of_tasks)
        show("Beside each peer, without the rounds", beside_each_peer(together["Ours"], peers))
        print(f"\n{summary(together)} In all, {together['Wild cells'].sum()} cells are wild.")


if __name__ == "__main__":
    main()
