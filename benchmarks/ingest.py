"""`/ingest` beside a bare COPY, a daily push as a signal ages, and the log's disk: `python -m benchmarks.ingest`."""

import tempfile
import time
from dataclasses import replace
from statistics import median
from typing import Any

import numpy as np
import psycopg

from app.services import signals
from app.services.ingestion import ingest
from app.services.operations.config import Config
from app.services.runtime import Runtime
from benchmarks.installation import production, published, pushed
from lagcast.core.signal import Settings
from lagcast.evaluation.simulator import Scenario, simulate

ROWS, RUNS = 1_000_000, 5
DAILY_SERIES, DAYS_TIMED = 100, 15
DISK_SERIES = 50
SIZE = {  # of a table and its indexes
    "postgresql": "SELECT pg_total_relation_size('{}')",
    "sqlite": "SELECT sum(pgsize) FROM dbstat JOIN sqlite_master USING (name) WHERE tbl_name = '{}'",
}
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


def disk(url: str, whole_snapshots: bool) -> None:
    """A year of daily pushes, each with the last 75 days, or else with every date so far."""
    push = simulate(Scenario(series=DISK_SERIES, days=365, skipped=0))
    every, runtime = push.history().rows, Runtime(Config(database_url=url))
    runtime.database.migrate()
    signals.put(runtime, "year", Settings(methods=("uncorrected",)))
    for day in push.vintages.tolist():
        rows = every.standing(day) if whole_snapshots else push.rows[push.rows.report == day]
        vintage = replace(push, rows=replace(rows, report=np.full(len(rows), day)))
        ingest.store(runtime, signals.stored(runtime, "year"), vintage)
    with runtime.database.read() as connection:
        engine = connection.dialect.name
        log, history = (
            sum(connection.exec_driver_sql(SIZE[engine].format(table)).scalar_one() for table in tables)
            for tables in (("pushes", "pages"), ("revisions", "series", "vintages"))
        )
    runtime.database.close()
    what = "whole snapshots" if whole_snapshots else "the last 75 days"
    print(f"A year of {what} on {engine}: history {history / 1e6:.1f} MB, log {log / 1e6:.1f} MB: +{log / history:.0%}")


def main() -> None:
    with production() as installation:
        installation.serve()
        bulk(installation)
        daily(installation)
    for whole_snapshots in (False, True):
        with tempfile.TemporaryDirectory() as folder, production() as installation:
            disk(installation.settings["database_url"], whole_snapshots)
            disk(f"sqlite:///{folder}/lagcast.db", whole_snapshots)


if __name__ == "__main__":
    main()
