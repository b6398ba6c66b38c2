"""Showing how far long work has come, and how long it will still take."""

import sys
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from threading import Lock

QUIET_SECONDS = 5  # Shorter work shows no progress in a notebook or a log, and longer work a line this often or less.


class Pace:
    """Steps come in kinds, such as fits and nowcasts, and each kind has its own pace.

    The first of a kind also imports and compiles, and so says nothing of the rest.
    """

    def __init__(self, totals: Mapping[str, int], now: float) -> None:
        self.totals, self.last = totals, now
        self.done, self.seconds = Counter[str](), defaultdict[str, float](float)

    def add(self, kind: str, now: float) -> None:
        self.seconds[kind] += now - self.last if self.done[kind] else 0
        self.done[kind] += 1
        self.last = now

    @property
    def share(self) -> float:
        return self.done.total() / sum(self.totals.values())

    @property
    def steps_left(self) -> int:
        return sum(self.totals.values()) - self.done.total()

    @property
    def seconds_left(self) -> float | None:
        """None until there is a pace for each kind that is under way."""
        under_way = {kind: done for kind, done in self.done.items() if done < self.totals[kind]}
        if not under_way or 1 in under_way.values():
            return None
        return sum(self.seconds[kind] / (done - 1) * (self.totals[kind] - done) for kind, done in under_way.items())

    @property
    def time_left(self) -> str:
        if (seconds := self.seconds_left) is None:
            return ""
        return f"about {max(seconds, 1):.0f} s left" if seconds < 100 else f"about {seconds / 60:.0f} min left"


@contextmanager
def progress(description: str, total: int | Mapping[str, int], is_shown: bool = True) -> Iterator[Callable[..., None]]:
    """Yields a function to call after each step, with its kind if `total` counts several."""
    if not is_shown:
        yield lambda kind="": None
        return
    pace, lock = Pace(total if isinstance(total, Mapping) else {"": total}, time.monotonic()), Lock()
    with (_bar if sys.stderr.isatty() else _lines)(description, pace) as show:

        def advance(kind: str = "") -> None:
            with lock:
                pace.add(kind, time.monotonic())
                show()

        yield advance


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@contextmanager
def _bar(description: str, pace: Pace) -> Iterator[Callable[[], None]]:
    """For a terminal."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn

    columns = description, BarColumn(), TaskProgressColumn(), "{task.description}"
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=1)
        yield lambda: bar.update(task, completed=pace.share, description=pace.time_left)


@contextmanager
def _lines(description: str, pace: Pace) -> Iterator[Callable[[], None]]:
    """For a notebook or a log."""
    began = shown = pace.last

    def show() -> None:
        nonlocal shown
        if pace.last - shown >= max(QUIET_SECONDS, (pace.last - began) / 10) and pace.steps_left > 1:
            shown = pace.last
            say(", ".join(filter(None, (f"{description}: {pace.share:.0%}", pace.time_left))))

    yield show
