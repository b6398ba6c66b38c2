"""A daily whole line list in an aging signal and in an empty one: `python -m benchmarks.whole_lists`."""

import time
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from benchmarks.installation import production
from lagcast.core.calendar import iso

START, CASES_A_DAY, LONGEST_DELAY = 19_000, 3, 7
AGES, DAYS_TIMED = (15, 145, 730), 5


class Feed(NamedTuple):
    name: str
    locations: int = 10
    sources: int = 1  # Each sends a list of its own, with `stratum`.
    has_report_dates: bool = True
    corrected_on: int | None = None  # the day on which the list is sent with `replace`
    ages: tuple[int, ...] = AGES[:2]


FEEDS = (
    Feed("one source", ages=AGES),
    Feed("no report dates", has_report_dates=False),
    Feed("100 locations", locations=100),
    Feed("corrected on day 100", corrected_on=100),
    Feed("four sources", sources=4),
)


def whole_list(feed: Feed, day: int) -> bytes:
    """Simulated cases, each with the same place and dates in every export."""
    random, count = np.random.default_rng(0), CASES_A_DAY * (max(AGES) + DAYS_TIMED)
    report = START + np.arange(count) // CASES_A_DAY
    onset, place = report - random.integers(LONGEST_DELAY, size=count), random.integers(feed.locations, size=count)
    cases = zip(place[: CASES_A_DAY * day].tolist(), onset.tolist(), report.tolist(), strict=False)
    rows = [("location", "onset_date", "report_date"), *((str(p), iso(t), iso(r)) for p, t, r in cases)]
    return "\n".join(",".join(row if feed.has_report_dates else row[:2]) for row in rows).encode()


def pushed(client: Any, signal: str, feed: Feed, day: int, source: int) -> float:
    options = {"form": "line_list", "snapshot": True, "report_date": iso(START + day - 1), "stratum": str(source)}
    content, options = whole_list(feed, day), options | {"signal": signal, "replace": day == feed.corrected_on}
    began = time.perf_counter()
    client.post("/ingest", params=options, content=content).raise_for_status()
    return time.perf_counter() - began


def measure(client: Any, feed: Feed) -> None:
    """The two signals take turns, so that both meet the same database and the same noise."""
    client.put("/signals/aged", json={})
    pairs = []
    for day in range(1, max(feed.ages) + 1):
        aged, *_ = [pushed(client, "aged", feed, day, source) for source in range(feed.sources)]
        if any(age - DAYS_TIMED < day <= age for age in feed.ages):
            client.put("/signals/empty", json={})
            pairs.append((aged, pushed(client, "empty", feed, day, 0)))
            client.delete("/signals/empty?confirm=empty")
        if day in feed.ages:
            aged, empty = map(median, zip(*pairs[-DAYS_TIMED:], strict=True))
            times = f"{1e3 * aged:.0f} ms, and {1e3 * empty:.0f} ms in an empty signal"
            print(f"{feed.name}, day {day}: {times}: {aged / empty:.2f} x", flush=True)
    client.delete("/signals/aged?confirm=aged")


def main() -> None:
    with production(methods="uncorrected") as installation:
        installation.serve()
        for feed in FEEDS:
            measure(installation.client, feed)


if __name__ == "__main__":
    main()
