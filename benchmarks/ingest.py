"""`/ingest` on PostgreSQL beside a bare COPY, and a daily push as a signal ages: `python -m benchmarks.ingest`."""

import time
from dataclasses import replace
from statistics import median
from typing import Any

import numpy as np
import psycopg

from app.evaluation.simulator import Scenario, simulate
from benchmarks.installation import production, published, pushed

ROWS, RUNS = 1_000_000, 5
DAILY_SERIES, DAYS_TIMED = 100, 15
TABLE = """CREATE TABLE bare (location text, stratum text, reference_date date, report_date date, value float8,
    PRIMARY KEY (location, stratum, reference_date, report_date))"""


def copied(url: str, content: bytes) -> float:
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(TABLE)
        began = time.perf_counter()
        with connection.cursor().copy("COPY bare FROM STDIN (FORMAT csv, HEADER)") as copy:
            copy.write(content)
        seconds = time.perf_counter() - began
        connection.execute("DROP TABLE bare")
    return seconds


def bulk(installation: Any) -> None:
    """Repeated values are not stored, so every row here is a change: the slowest case."""
    simulated = simulate(Scenario(series=80, days=600))
    push = replace(simulated, rows=simulated.history().rows[:ROWS])
    assert len(push.rows) == ROWS
    content, pairs = published(push), []
    for run in range(RUNS):
        installation.client.put(f"/signals/bulk-{run}", json={})
        bare = copied(installation.settings["database_url"], content)
        pairs.append((bare, pushed(installation, content, f"bulk-{run}")))
    bare, ours = map(median, zip(*pairs, strict=True))
    print(f"{ROWS:,} rows: COPY {bare:.2f} s, /ingest {ours:.2f} s: {ours / bare:.2f} x (medians of {RUNS})")


def daily(installation: Any) -> None:
    """Two signals take turns, so that both meet the same database and the same noise."""
    push = simulate(Scenario(series=DAILY_SERIES, days=1000, skipped=0))
    start = int(push.vintages[0])
    ages = {"first": start + 120, "third": start + 980}
    for name, day in ages.items():
        installation.client.put(f"/signals/{name}", json={})
        for first in range(start, day, 200):
            pushed(installation, published(push, first, min(first + 200, day) - 1), name)
    times = [
        [pushed(installation, published(push, day + n, day + n), name) for name, day in ages.items()]
        for n in range(DAYS_TIMED)
    ]
    young, old = np.median(times, axis=0)
    print(
        f"A daily push of {DAILY_SERIES} series: {1e3 * young:.0f} ms in the first year, {1e3 * old:.0f} ms in the "
        f"third: {old / young:.2f} x (medians of {DAYS_TIMED})"
    )


def main() -> None:
    with production() as installation:
        installation.serve()
        bulk(installation)
        daily(installation)


if __name__ == "__main__":
    main()
