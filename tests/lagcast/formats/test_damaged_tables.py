"""Whatever is done to a table's cells, rows and columns, it is read as a sound push or is refused."""

import random

import numpy as np
import pytest

from lagcast.core.errors import LagcastError
from tests.harness.data import read

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

NAMED = {"filename": "cases_2025-03-09.csv"}
SHAPES = {
    "places": ("date,cases_N,cases_S,note|2025-03-01,4,6,x|2025-03-02,3,5,x|Summe,7,11,", {"form": "by_location"}),
    "two header rows": (",N,,S,|date,ill,dead,ill,dead|2025-03-01,4,0,6,1", {"columns": "value:*_ill"}),
    "parts": ("site,location,date,value|1,a,2025-03-01,4|2,a,2025-03-01,5|1,b,2025-03-02,2", {"sum_over": "site"}),
    "days of weeks": (
        "location,date,value|a,2025-03-02,4|a,2025-03-03,5|b,2025-03-04,2",
        {"sum_over": "date", "cadence": "week", "week_system": "mmwr"},
    ),
    "cases": (
        "location,onset,as_of|a,2025-03-01,2025-03-02|a,2025-03-01,2025-03-03|b,2025-03-02,2025-03-03",
        {"form": "line_list"},
    ),
    "unknown names": ("Ort,Tag,Stand,Anzahl|a,2025-03-01,2025-03-02,4|b,2025-03-02,2025-03-04,5", {}),
}
CELLS = ["", "NA", "-1", "1e999", "1.5", "<5", "Total", "*", "\xa0", "value", "M", "0-4", "23801", "202503", "2025-W53"]
CELLS += ["2025-03-08", "1970-01-01", "9999-12-31", "2025-03-01T23:00:00Z"]


def damaged(rows, chance):
    row, column, cell = chance.randrange(len(rows)), chance.randrange(len(rows[0])), chance.choice(CELLS)

    def changed(cells):
        return [*cells[:column], cell, *cells[column + 1 :]]

    return chance.choice(
        [
            [*rows[:row], changed(rows[row]), *rows[row + 1 :]],
            [*rows, changed(rows[row])],
            [rows[0], *map(changed, rows[1:])],
            [[*rows[0], cell], *([*cells, cells[column]] for cells in rows[1:])],
            rows[: row + 1],
        ]
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_a_damaged_table_is_read_or_refused(shape):
    (table, options), outcomes = SHAPES[shape], set()
    for seed in range(120):
        chance, rows = random.Random(seed), [line.split(",") for line in table.split("|")]
        for _ in range(chance.choice([1, 1, 2, 3])):
            rows = damaged(rows, chance)
        try:
            push = read("\n".join(map(",".join, rows)), **NAMED, **options).push
        except LagcastError as error:
            outcomes.add("advice" if "suggestion" in error.details else "refusal")
        else:
            assert np.unique(push.rows.series).tolist() == list(range(len(push.series))), rows
            outcomes.add("read")
    assert len(outcomes) > 1
