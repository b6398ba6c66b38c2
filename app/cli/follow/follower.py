"""One signal and its source: a round fetches what is new, pushes it, and says how things stand."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ValidationError

from app.cli import output, push
from app.cli.follow import feeds
from app.cli.follow.sources_file import Followed, in_keys
from lagcast.client import Answer, Client, ingest
from lagcast.core.calendar import iso, read_on
from lagcast.core.errors import InvalidInput, LagcastError, NotFound, Unavailable
from lagcast.core.limits import LARGE_SHARE, Limits
from lagcast.core.signal import STEPS
from lagcast.fetching.versions import Version, as_whole, table_id
from lagcast.formats import disk
from lagcast.formats.options import ReadOptions
from lagcast.pushing import PushLog, push_new

RECENT_RELEASES = 10  # from which a source's schedule is taken
GRACE_DAYS = 3  # at least, beyond the usual gap: a weekend and a holiday


class Status(IntEnum):
    """From the best to the worst."""

    FRESH = 0
    OVERDUE = 1
    UNAVAILABLE = 2
    FAILED = 3


@dataclass(frozen=True)
class Round:
    source: Status
    service: Status

    @property
    def status(self) -> Status:
        return max(self.source, self.service)


class _Memory(BaseModel):
    not_before: float = 0  # the time until which the source has asked to be left alone
    options: str = ""  # with which those were refused. With others, they are tried again.
    refused: list[str] = []  # versions' names


class Follower:
    """Its caller holds the folder's lock."""

    def __init__(self, followed: Followed, client: Client, folder: Path) -> None:
        self.followed, self.client, self.folder, self.name = followed, client, folder, followed.name
        self.is_set_up, self.said = False, set[str]()
        self.memory = _Memory()
        with suppress(OSError, ValidationError):
            self.memory = _Memory.model_validate_json((folder / "follower.json").read_bytes())

    @cached_property
    def feed(self) -> feeds.Feed:
        return feeds.of(self.followed, self.folder, Limits.from_environment())

    def round(self, fetches: bool = True) -> Round:
        """It fetches before it turns to the service, so that a release is not lost while that is away."""
        source = Status.FRESH
        try:
            if fetches and not self.feed.needs_log:
                source = self._fetch(PushLog())
            signal = self._signal()
            reading = as_whole(self.followed.reading.over(signal.settings["reading"]))
            log = PushLog.of(self.client.connection, self.name, table_id(reading, self.feed.query))
            if self.feed.needs_log and (fetches or not self.feed.versions):
                source = self._fetch(log)
            return Round(
                max(source, self._push(signal, reading, log), self._freshness(signal.settings, log)), Status.FRESH
            )
        except Exception as error:
            return Round(source, self._failure(error))

    def _fetch(self, log: PushLog) -> Status:
        if (left := self.memory.not_before - time.time()) > 0:
            self._warn(f"The source has asked not to be called for another {left:.0f} s.")
            return Status.UNAVAILABLE
        try:
            for warning in self.feed.fetch(log):
                self._warn_once(warning)
        except Exception as error:
            if isinstance(error, Unavailable) and error.details.get("retry_after"):
                self.memory.not_before = time.time() + error.details["retry_after"]
                self._save()
            return self._failure(error)
        return Status.FRESH

    def _signal(self) -> Answer:
        """The file's settings are set once in a run, and again if the signal has gone."""
        with suppress(NotFound):
            if self.is_set_up:
                return self.client.signal(self.name)
        settings, places = dict(self.followed.settings), self.followed.source.places
        prior = {"delay_prior": settings.pop("delay_prior")} if "delay_prior" in settings else {}
        signal = self.client.set_signal(self.name, **settings)
        if signal.created:
            self._say("Created the signal.")
        self.is_set_up = True
        if prior:
            self._attempt("delay_prior", lambda: self.client.set_signal(self.name, **prior))
        if places:
            self._attempt("places", lambda: self.client.set_places(self.name, places))
        return signal

    def _attempt(self, key: str, set_it: Callable[[], object]) -> None:
        """What has its own address must not hold up the data. It is tried again in the next round."""
        try:
            set_it()
        except LagcastError as error:
            self.is_set_up = False
            self._warn(f"The key {key} was not set. {self._explained(error)}")

    def _push(self, signal: Answer, reading: ReadOptions, log: PushLog) -> Status:
        """A version that was refused is not sent again, unless it is the current one or the options have changed."""
        memory, settings = self.memory, signal.settings
        current = self.feed.current and self.feed.current._replace(table=log.table).name
        options = repr((reading.as_text(), settings["kind"], settings["cadence"], self.followed.source.replace))
        refused = set(memory.refused) - {current} if options == memory.options and log.by_day else set[str]()
        newest_date = max((series["last_reference_date"] for series in signal.series), default="")

        def send(version: Version, switches: Mapping[str, bool]) -> dict[str, Any]:
            return self._send(version, reading, {"replace": self.followed.source.replace, **switches}, newest_date)

        for version, receipt, refusal, _ in push_new(self.feed.versions, log, send, frozenset(refused)):
            if refusal:
                refused.add(version.name)
                self._warn(f"{version.name} was skipped. {self._explained(refusal)}")
            elif receipt:
                self._say(f"{version.name}: {push.summary(receipt)}")
                for warning in receipt["warnings"]:
                    self._warn(f"{version.name}: {in_keys(warning)}")
        names = {version._replace(table=log.table).name for version in self.feed.versions}
        memory.options, memory.refused = options, sorted(refused & names)
        self._save()
        self.feed.tidy(log, refused)
        return Status.FAILED if current in refused else Status.FRESH

    def _send(
        self, version: Version, reading: ReadOptions, switches: Mapping[str, bool], newest_date: str
    ) -> dict[str, Any]:
        """What may have arrived is not sent again in this round. The next one finds it in the log."""
        options = reading.model_copy(update={"filename": version.name})
        send = partial(ingest, self.client.connection, self.name, version.read(), options)
        if switches.get("dry_run"):
            return send(switches)
        if self.feed.may_be_cut_short and self.followed.reading.snapshot is None:
            _check_is_whole(send({**switches, "dry_run": True}), newest_date)
        return send(switches, once=True)

    def _freshness(self, settings: Mapping[str, Any], log: PushLog) -> Status:
        if not (releases := sorted(log.releases)):
            self._warn("Nothing has been stored yet.")
            return Status.OVERDUE
        allowed = self.followed.source.overdue_days or overdue_after(releases, STEPS[settings["cadence"]])
        if (age := read_on(None) - releases[-1]) <= allowed:
            return Status.FRESH
        self._warn_once(f"It is overdue: its last release, of {iso(releases[-1])}, is {age} days old.")
        return Status.OVERDUE

    def _failure(self, error: Exception) -> Status:
        """Whatever it is, it is this signal's alone."""
        if isinstance(error, LagcastError):
            self._warn(self._explained(error))
        elif isinstance(error, OSError):
            self._warn(f"{error.filename or 'Error'}: {error.strerror or error}.")
        else:  # Its text might hold an address.
            self._warn(f"It failed with an unexpected {type(error).__name__}.")
        return Status.UNAVAILABLE if isinstance(error, Unavailable) else Status.FAILED

    def _explained(self, error: LagcastError) -> str:
        return in_keys(" ".join(error.neutral))

    def _save(self) -> None:
        disk.write([self.memory.model_dump_json().encode()], self.folder / "follower.json")

    def _say(self, text: str) -> None:
        print(f"{self.name}: {text}\n", end="", flush=True)  # in one piece, since threads share the stream

    def _warn(self, text: str) -> None:
        output.warn(f"{self.name}: {text}")

    def _warn_once(self, text: str) -> None:
        if text not in self.said:
            self.said.add(text)
            self._warn(text)


def overdue_after(releases: list[int], step: int) -> float:
    """Days: the usual gap between releases, and half as much again. A source that has shown none gets a week."""
    gap = np.median(np.diff(releases[-RECENT_RELEASES:])) if len(releases) > 2 else max(step, 7)
    return float(gap + max(gap / 2, GRACE_DAYS))


def _check_is_whole(dry_run: Mapping[str, Any], newest_date: str) -> None:
    """A table can be cut short before it is served, as by an export that failed, and then its download is sound.

    `newest_date` is the signal's newest reference date. A snapshot that ends before it withdraws nothing after its end.
    """
    lost, ends = max(dry_run["omitted"] + dry_run["zeroed"], dry_run["dropped"]), dry_run["last_reference_date"]
    if lost > 1 and lost > LARGE_SHARE * (dry_run["rows"] + lost):
        cause = f"It has {dry_run['rows']:,} values and lacks {lost:,} that are stored"
    elif dry_run["read_as"]["snapshot"] and ends and ends < newest_date <= dry_run["last_report_date"]:
        cause = f"It ends on {ends}, and the signal has dates up to {newest_date}"
    else:
        return
    remedy = "If the source means it, set snapshot = true. If it gives only a part, set snapshot = false."
    raise InvalidInput(f"{cause}, so it seems to be cut short.", remedy)
