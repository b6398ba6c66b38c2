"""Running the followers side by side, so that a source that hangs holds up no other."""

import multiprocessing
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NoReturn

from filelock import Timeout

from app.cli import output
from app.cli.follow.follower import Follower, Status
from app.cli.follow.sources_file import Followed
from lagcast.client import Client
from lagcast.fetching import cache, web

EXIT_CODES = {Status.FRESH: 0, Status.OVERDUE: 3, Status.UNAVAILABLE: output.TRY_LATER, Status.FAILED: output.REFUSED}
FIRST_RETRY = {"source": 60, "service": 2}  # seconds, doubled with each failure in a row, up to `every_minutes`
LONGEST_SERVICE_RETRY = 60
RETRIES = 2  # of a request to the service, within a round

Start = Callable[[], Follower]


def followers(signals: Sequence[Followed], data_dir: Path, url: str, key: str | None) -> dict[Path, Start]:
    """By the folder in which each keeps its state. A signal that gets another source starts afresh."""
    parent, starts = cache.private(data_dir / "follow"), dict[Path, Start]()
    for followed in signals:
        source = followed.source
        address = source.url and web.shown(web.parsed(source.url))  # A new key or query leaves it the same source.
        folder = cache.folder(parent, followed.name, address, source.git, source.path)
        starts[folder] = partial(Follower, followed, Client(url, key, retries=RETRIES), folder)
    return starts


def once(starts: dict[Path, Start]) -> int:
    """The exit code, which is that of the worst."""
    statuses = dict.fromkeys(starts, Status.FAILED)

    def run(folder: Path) -> None:
        try:
            with cache.locked(folder, waits=False):
                statuses[folder] = starts[folder]().round().status
        except Timeout:
            output.warn(f"Another `lagcast follow` is at work in {folder}.")
            statuses[folder] = Status.UNAVAILABLE

    for thread in _started(run, starts):
        thread.join()
    return EXIT_CODES[max(statuses.values())]


def forever(starts: dict[Path, Start], is_wanted: Callable[[], bool] = lambda: True) -> NoReturn:
    """It may be stopped at any moment. If a follower ever ends, so does the process, for its supervisor to see."""

    def run(folder: Path) -> None:
        with cache.locked(folder):  # A second process stands by until the first has gone.
            _keep_following(starts[folder]())

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    threads = _started(run, starts)
    while is_wanted():
        if not all(thread.is_alive() for thread in threads):
            sys.exit(EXIT_CODES[Status.FAILED])
        time.sleep(0.5)
    sys.exit(0)


def _started(run: Callable[[Path], None], starts: dict[Path, Start]) -> list[threading.Thread]:
    threads = [threading.Thread(target=run, args=(folder,), daemon=True) for folder in starts]
    for thread in threads:
        thread.start()
    return threads


def _keep_following(follower: Follower) -> None:
    """While the service is away it is tried often, and the source is still asked only when that is due."""
    every, fetch_at = 60 * follower.followed.source.every_minutes, time.monotonic()
    retry = dict[str, float](FIRST_RETRY)
    while True:
        fetches = time.monotonic() >= fetch_at
        done = follower.round(fetches)
        if fetches:
            may_pass = done.source == Status.UNAVAILABLE
            fetch_at = time.monotonic() + (min(retry["source"], every) if may_pass else every)
            retry["source"] = min(2 * retry["source"], every) if may_pass else FIRST_RETRY["source"]
        wait = fetch_at - time.monotonic()
        if done.service == Status.UNAVAILABLE:
            wait, retry["service"] = min(wait, retry["service"]), min(2 * retry["service"], LONGEST_SERVICE_RETRY)
        else:
            retry["service"] = FIRST_RETRY["service"]
        time.sleep(max(wait, 0))


@contextmanager
def beside_the_service(signals: Sequence[Followed], data_dir: Path, url: str, key: str | None) -> Iterator[None]:
    """In a process of its own, which is started again if it dies. The API's process still fetches nothing."""
    stop = threading.Event()

    def supervise() -> None:
        while not stop.is_set():
            process = multiprocessing.get_context("spawn").Process(target=_follow, args=arguments, daemon=True)
            process.start()
            while process.is_alive() and not stop.wait(0.5):
                pass
            process.terminate()
            if not stop.is_set():
                output.warn(f"The follower ended with code {process.exitcode}, and is started again.")
                stop.wait(FIRST_RETRY["service"])

    arguments = signals, data_dir, url, key
    (supervisor := threading.Thread(target=supervise, daemon=True)).start()
    try:
        yield
    finally:
        stop.set()
        supervisor.join()


def _follow(signals: Sequence[Followed], data_dir: Path, url: str, key: str | None) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the server, which then stops this.
    server = multiprocessing.parent_process()
    assert server
    with output.warnings_as_lines():
        forever(followers(signals, data_dir, url, key), server.is_alive)
