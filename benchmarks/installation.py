"""A production installation of real processes, on a throwaway database, with simulated data."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lagcast.core.revisions.push import Push
from lagcast.core.signal import SeriesKey, Settings
from lagcast.evaluation.simulator import Scenario, simulate
from tests.harness import servers
from tests.harness.data import as_csv
from tests.harness.processes import Installation

SIGNAL = "simulated"
GROUP = 10  # series in one push


@contextmanager
def production(**settings: object) -> Iterator[Any]:
    """Migrated, with nothing started."""
    with (
        tempfile.TemporaryDirectory() as folder,
        servers.any_postgres() as server,
        servers.any_redis() as broker,
        servers.new_database(server) as database,
    ):
        with Installation(Path(folder), database_url=database, broker_url=broker, **settings) as installation:
            installation.migrate()
            yield installation
        servers.forget_messages(broker, database)


def groups(series: int, days: int) -> Iterator[Push]:
    """A signal's history, a few series at a time."""
    for first in range(0, series, GROUP):
        push = simulate(Scenario(series=min(GROUP, series - first), days=days, seed=first, skipped=0))
        yield replace(push, series=tuple(SeriesKey(f"{first + n:05}", "all") for n in range(len(push.series))))


def pushed(installation: Any, content: bytes, signal: str = SIGNAL) -> float:
    """The seconds until the receipt."""
    began = time.perf_counter()
    installation.client.post("/ingest", params={"signal": signal}, content=content).raise_for_status()
    return time.perf_counter() - began


def published(push: Push, first: float = -np.inf, last: float = np.inf) -> bytes:
    """The vintages of a range of days, as CSV."""
    return as_csv(push, Settings(), (push.rows.report >= first) & (push.rows.report <= last))


def trained(installation: Any) -> float:
    """The seconds until a refit has succeeded."""
    began = time.perf_counter()
    jobs = installation.client.post(f"/train?signal={SIGNAL}&wait=600", timeout=700).json()["jobs"]
    assert {job["status"] for job in jobs} == {"succeeded"}, jobs
    return time.perf_counter() - began
