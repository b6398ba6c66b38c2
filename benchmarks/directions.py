"""How directions and levels turn out on real histories: `python -m benchmarks.directions FOLDER [TASK...]`.

The folder is that of `accuracy`. Each task's series are all scored, on at most `MOST_VINTAGES` of its vintages.
"""

import json
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import lagcast
from benchmarks import accuracy, real_data
from lagcast.briefing.facts import spread_over
from lagcast.core.arrays import Ints
from lagcast.core.calendar import to_date

MOST_VINTAGES = 30
TASKS = (
    *("germany-60", "england-cases", "us-doctor-visits", "brazil-sari", "covds-deaths", "pr-dengue"),
    *("us-ili-regions", "eu-sari-rates", "de-grippeweb", "covds-admissions", "england-deaths", "mexico-city-cases"),
)
COLUMNS = "Task", "Directions", "Brier score", "Firm", "Firm and right", "Likely and right", "Level right"


def histories(folder: Path, wanted: list[str]) -> Iterator[tuple[str, lagcast.Revisions, Ints]]:
    for path in sorted(folder.glob("data/rounds/*.json")):
        if not wanted or path.stem in wanted:
            source = accuracy.with_older_seasons(folder, path.stem, json.loads(path.read_text()))
            rounds = pd.read_csv(path.with_suffix(".cells.csv.gz"))["as_of"].to_numpy("datetime64[D]")
            yield path.stem, source, np.intersect1d(rounds.astype(np.int64), source.history.vintages)
    tasks = json.loads((folder / "tasks.json").read_text())
    for name in TASKS:
        if not wanted or name in wanted:
            yield name, *accuracy.loaded(folder, tasks[name])


def share(right: float, count: float) -> str:
    """Rounded down, so that it is 100% only if all were right."""
    return f"{100 * right // count:.0f}% of {count:,.0f}" if count else ""


def main() -> None:
    [path] = real_data.find("tasks.json")
    warnings.simplefilter("ignore", UserWarning)
    print(f"| {' | '.join(COLUMNS)} |\n{'|---' * len(COLUMNS)}|")
    for name, source, days in histories(path.parent, sys.argv[2:]):
        dates = list(map(to_date, spread_over(days.tolist(), MOST_VINTAGES)))
        said = lagcast.backtest(source, dates=dates, thresholds="seasons", keep=False, progress=False).said
        cells = (
            f"{said.directions:,.0f}",
            f"{said.squared_error / said.directions:.3f}",
            f"{said.firm / said.directions:.0%}",
            share(said.firm_right, said.firm),
            share(said.likely_right, said.likely),
            share(said.levels_right, said.levels),
        )
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
