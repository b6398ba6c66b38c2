"""Pushing each version of a source once. The service's log says which it has, so a crash can lose or repeat none."""

from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

from lagcast.connection import Connection
from lagcast.core.calendar import to_day
from lagcast.core.errors import Conflict, InvalidInput, LagcastError, TooLarge
from lagcast.fetching.versions import Label, Version, by_day

PAGE = 1000  # entries of the log
CATCH_UP = 14  # Of more versions than this at once, only the last gets its nowcasts unasked.
NEWS = ("added", "changed", "withdrawn", "zeroed")

Send = Callable[[Version, Mapping[str, bool]], dict[str, Any]]
"""Pushes a version with some more options, and returns the receipt."""


class Outcome(NamedTuple):
    version: Version
    receipt: dict[str, Any] | None = None
    refusal: LagcastError | None = None


@dataclass
class PushLog:
    """What a signal's log says of the versions that it was sent."""

    by_day: dict[int, list[Label]] = field(default_factory=dict)  # in order. One that was taken back stays so.
    standing: set[Label] = field(default_factory=set)
    releases: set[int] = field(default_factory=set)  # the report dates of all standing pushes that changed a value

    @classmethod
    def of(cls, connection: Connection, signal: str) -> "PushLog":
        log, entries, offset = cls(), list[dict[str, Any]](), 0
        while offset is not None:
            page = connection.json("GET", "/pushes", {"signal": signal, "limit": PAGE, "offset": offset})
            entries, offset = entries + page["items"], page["next_offset"]
        for entry in reversed(entries):
            log.add(entry["filename"], entry["counts"], entry["last_report_date"], entry["undone_at"] is None)
        return log

    def add(
        self, name: str | None, counts: Mapping[str, Any] | None, reported: str | None, stands: bool = True
    ) -> None:
        if label := Label.of(name):
            self.by_day.setdefault(label.day, []).append(label)
            self.standing |= {label} if stands else set()
        if stands and reported and (counts is None or any(map(counts.get, NEWS))):
            self.releases.add(to_day(date.fromisoformat(reported)))

    @property
    def newest(self) -> int | None:
        return max(self.by_day, default=None)

    def was_sent(self, version: Version) -> bool:
        """A table may go back to what it was earlier in the day, and must then be sent again. A commit never recurs."""
        labels = self.by_day.get(version.day, [])
        return version.id in (label.id for label in (labels if version.is_commit else labels[-1:]))

    def is_unchanged(self, version: Version) -> bool:
        """A table that was saved again as it was is no release, whatever its date."""
        before = max((day for day in self.by_day if day <= version.day), default=None)
        return any(day is not None and self.by_day[day][-1].id == version.id for day in (before, self.newest))

    def has_earlier(self, same_day: Sequence[Version]) -> bool:
        """Whether a version of the same table stands for that day. A source may no longer have today's earlier one."""
        own, ids = same_day[0].label, {version.id for version in same_day}
        standing = [label for label in self.by_day.get(own.day, ()) if label in self.standing]
        return any(label.id in ids or (own.day == self.newest and label.filename == own.filename) for label in standing)


def push_new(
    versions: Sequence[Version], log: PushLog, send: Send, known_refusals: Container[str] = ()
) -> Iterator[Outcome]:
    """Each day's last version that the service takes, oldest first. It replaces an earlier version of that day.

    No other push is replaced unasked: a version that contradicts one is refused.
    """
    days = [day for day in by_day(versions) if not log.was_sent(day[0])]
    for same_day in days:
        for version in same_day:
            if log.was_sent(version) or log.is_unchanged(version):
                break
            if version.name in known_refusals:
                continue
            switches = {
                "replace": log.has_earlier(same_day),
                "defer": len(days) > CATCH_UP and same_day is not days[-1],
            }
            try:
                receipt = send(version, {name: True for name, is_on in switches.items() if is_on})
            except (Conflict, InvalidInput, TooLarge) as error:  # The fault is this version's, so the others still go.
                yield Outcome(version, refusal=error)
                continue
            log.add(version.name, receipt, receipt["last_report_date"])
            yield Outcome(version, receipt)
            break
