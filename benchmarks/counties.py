"""As many series as the US has counties, on PostgreSQL and Celery: `python -m benchmarks.counties [SERIES...]`.

Each size gets an installation of its own, with two single-threaded workers. The signal keeps the default methods ready,
with forecasts for 14 days, and totals for each state and for the nation. It needs Linux.
"""

import math
import re
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import NormalDist, median
from typing import Any

import psycopg

from app.services.operations.config import Config
from benchmarks.installation import SIGNAL, production, published, pushed, trained
from lagcast.core.calendar import cutoff
from lagcast.core.revisions.push import Push
from lagcast.core.signal import SeriesKey, Settings
from lagcast.evaluation.simulator import Scenario, simulate

SIZES, DAYS, DAYS_TIMED, AHEAD = (786, 3143), 600, 3, 14
STATE = 62  # counties, which share an epidemic and a way of reporting
MEDIAN_CASES, SPREAD = 8, 1.3  # a day, and between states on the log scale. The nation has about 100,000.
TABLES = {"history": ("revisions", "series", "vintages"), "log": ("pushes", "pages")}
TABLES |= {"nowcasts": ("nowcasts", "nowcast_series", "nowcast_totals"), "models": ("models",)}


def states(series: int) -> Iterator[Push]:
    """Sizes are evenly spaced quantiles, so that few series are like many."""
    count = -(-series // STATE)
    for number, first in enumerate(range(0, series, STATE)):
        size = MEDIAN_CASES * math.exp(SPREAD * NormalDist().inv_cdf((number + 0.5) / count))
        push = simulate(
            Scenario(series=min(STATE, series - first), days=DAYS + DAYS_TIMED, seed=number, size=size, skipped=0)
        )
        yield replace(push, series=tuple(SeriesKey(f"{first + n:05}", "all") for n in range(len(push.series))))


def places(series: int) -> str:
    counties = [f"{n:05},S{n // STATE}" for n in range(series)]
    return "\n".join(["location,parent", *counties, *(f"S{n},US" for n in range(-(-series // STATE))), "US,"])


def loaded(installation: Any, series: int) -> list[bytes]:
    """Push the history, and return the files of the days that follow. Each of those has the last 75 dates."""
    daily = [b""] * DAYS_TIMED
    for push in states(series):
        days = push.vintages[-DAYS_TIMED:].tolist()
        assert len({cutoff(day, Settings().retrain_days) for day in (days[0] - 1, *days)}) == 1, "a refit falls due"
        pushed(installation, published(replace(push, rows=push.history().rows), last=days[0] - 1))
        files = (published(push, day, day) for day in days)
        daily = [held + file.partition(b"\n")[2] if held else file for held, file in zip(daily, files, strict=True)]
    return daily


def disk(url: str) -> dict[str, float]:
    with psycopg.connect(url, autocommit=True) as connection:
        size = "SELECT sum(pg_total_relation_size(name))::float FROM unnest(%s::text[]) AS name"
        return {part: connection.execute(size, [list(tables)]).fetchall()[0][0] for part, tables in TABLES.items()}


def peak_megabytes(process: int) -> float:
    """The largest of a process and its children."""
    [own] = re.findall(r"VmHWM:\s+(\d+)", Path(f"/proc/{process}/status").read_text())
    children = " ".join(path.read_text() for path in Path(f"/proc/{process}/task").glob("*/children")).split()
    return max([int(own) / 1024, *map(peak_megabytes, map(int, children))])


def until_fresh(installation: Any, content: bytes) -> list[float]:
    """The seconds from the start of a push until its receipt, and until `/nowcast` has it by one method and by all."""
    began, seconds = time.perf_counter(), [pushed(installation, content)]
    for method in Config().methods:
        asked = {"signal": SIGNAL, "location": "US", "method": method, "ahead": AHEAD, "wait": 600}
        answer = installation.client.get("/nowcast", params=asked, timeout=700).json()
        assert not answer["stale"]
        assert answer["series"][0]["rows"][-1]["lag"] == -AHEAD
        seconds.append(time.perf_counter() - began)
    return [*seconds[:2], seconds[-1]]


def measured(series: int) -> dict[str, float]:
    with production(threads=1, sweep_seconds=Config().sweep_seconds) as installation:
        server, url = installation.serve(), installation.settings["database_url"]
        installation.client.put(f"/signals/{SIGNAL}", json={"ahead": AHEAD}).raise_for_status()
        daily = loaded(installation, series)
        installation.client.put(f"/signals/{SIGNAL}/places", content=places(series)).raise_for_status()
        with psycopg.connect(url, autocommit=True) as connection:
            connection.execute("VACUUM ANALYZE")  # as autovacuum would have done over those 600 days
        workers = [installation.start(role) for role in ("worker", "worker", "scheduler")]
        refit = trained(installation)
        before, times = disk(url), [until_fresh(installation, content) for content in daily]
        after, config = disk(url), Config()
        peaks = peak_megabytes(server.pid), max(peak_megabytes(worker.pid) for worker in workers)
    year = {part: 365 * (after[part] - before[part]) / DAYS_TIMED for part in ("log", "nowcasts")}
    year["history"] = 365 * before["history"] / DAYS
    year["models"] = after["models"] * math.ceil(config.keep_models_days / Settings().retrain_days)
    receipt, fresh, all_fresh = map(median, zip(*times, strict=True))
    return {
        "a daily push, until its receipt (s)": receipt,
        "until the default method's (s)": fresh,
        "until every method's (s)": all_fresh,
        "a refit and its nowcast (s)": refit,
        "the API's peak (MB)": peaks[0],
        "a worker's peak (MB)": peaks[1],
        **{f"a year's {part} (MB)": size / 1e6 for part, size in year.items()},
        "a year's disk (MB)": sum(year.values()) / 1e6,
    }


def main() -> None:
    sizes = list(map(int, sys.argv[1:])) or list(SIZES)
    found = [{"series": float(series), **measured(series)} for series in sizes]
    for name in found[0]:
        figures = "".join(f"{one[name]:9.1f}" for one in found)
        print(f"{name:38}{figures}{found[-1][name] / found[0][name]:7.2f} x")


if __name__ == "__main__":
    main()
