"""Pushing each version of a source once. The service's log says which it has, so a crash can lose or repeat none."""

from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

from lagcast.connection import Connection
from lagcast.core.calendar import iso, to_day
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
    is_newest: bool = False


class Sent(NamedTuple):
    label: Label
    report_dates: tuple[str, str]  # the first and the last
    stands: bool


@dataclass
class PushLog:
    """What a signal's log says of the versions of one table."""

    table: str = ""  # as in a `Label`
    by_day: dict[int, list[Sent]] = field(default_factory=dict)  # in order
    releases: set[int] = field(default_factory=set)  # the report dates of all standing pushes that changed a value

    @classmethod
    def of(cls, connection: Connection, signal: str, table: str, with_undone: bool = True) -> "PushLog":
        """A version that was taken back counts as sent, so that the undo stands."""
        log, entries, offset = cls(table), list[dict[str, Any]](), 0
        while offset is not None:
            page = connection.json("GET", "/pushes", {"signal": signal, "limit": PAGE, "offset": offset})
            entries, offset = entries + page["items"], page["next_offset"]
        for entry in reversed(entries):
            if (stands := entry["undone_at"] is None) or with_undone:
                log.add(entry["filename"], entry, entry["counts"], stands)
        return log

    def add(self, name: str | None, push: Mapping[str, Any], counts: Mapping[str, Any] | None, stands: bool) -> None:
        if (label := Label.of(name)) and label.table == self.table:
            self.by_day.setdefault(label.day, []).append(Sent(label, _report_dates(push), stands))
        if stands and push["last_report_date"] and (counts is None or any(map(counts.get, NEWS))):
            self.releases.add(to_day(date.fromisoformat(push["last_report_date"])))

    @property
    def newest(self) -> int | None:
        return max(self.by_day, default=None)

    @property
    def newest_standing(self) -> int | None:
        return max((day for day, sent in self.by_day.items() if any(one.stands for one in sent)), default=None)

    def was_sent(self, version: Version) -> bool:
        """A table may go back to what it was earlier in the day, and must then be sent again. A commit never recurs."""
        labels, own = [sent.label for sent in self.by_day.get(version.day, ())], version.label
        is_the_last = bool(labels) and labels[-1].content == own.content
        return is_the_last or (own.is_commit and any(label.id == own.id for label in labels))

    def is_unchanged(self, version: Version) -> bool:
        """A table that was saved again as it was is no release, whatever its date."""
        before = max((day for day in self.by_day if day <= version.day), default=None)
        return any(day is not None and self.by_day[day][-1].label.id == version.id for day in (before, self.newest))

    def replaceable(self, same_day: Sequence[Version]) -> set[tuple[str, str]]:
        """The report dates of the day's earlier versions, where they stand and have only one each.

        A commit must still be in the branch. Other sources no longer have their earlier versions.
        """
        own, ids = same_day[0].label, {version.id for version in same_day}

        def is_earlier(label: Label) -> bool:
            return label.id in ids or (not label.is_commit and own.day == self.newest)

        earlier = (sent for sent in self.by_day.get(own.day, ()) if sent.stands and is_earlier(sent.label))
        return {sent.report_dates for sent in earlier if len(set(sent.report_dates)) == 1}


def _report_dates(push: Mapping[str, Any]) -> tuple[str, str]:
    return push["first_report_date"], push["last_report_date"]


def push_new(
    versions: Sequence[Version], log: PushLog, send: Send, known_refusals: Container[str] = ()
) -> Iterator[Outcome]:
    """Each day's last version that the service takes, oldest first. It replaces an earlier version of its vintage.

    Nothing else is replaced unasked: a version that contradicts another push, or an older vintage, is refused.
    """
    every, newest = by_day(version._replace(table=log.table) for version in versions), log.newest
    days = [day for day in every if not log.was_sent(day[0])]
    for same_day in days:
        for version in same_day:
            if log.was_sent(version) or log.is_unchanged(version):
                break
            if version.name in known_refusals:
                continue
            switches = {"defer": True} if len(days) > CATCH_UP and same_day is not days[-1] else {}
            try:
                earlier = log.replaceable(same_day)
                if earlier and _report_dates(send(version, {"replace": True, "dry_run": True})) in earlier:
                    switches["replace"] = True
                receipt = send(version, switches)
            except (Conflict, InvalidInput, TooLarge) as error:  # The fault is this version's, so the others still go.
                yield Outcome(version, refusal=error, is_newest=version is every[-1][0])
                continue
            if newest is not None and version.day < newest:
                receipt["warnings"].append(
                    f"It is older than the version of {iso(newest)}, which was sent before. If it was not skipped "
                    "until now, the source has rewritten its history: check it, and take this push back if need be."
                )
            log.add(version.name, receipt, receipt, stands=True)
            yield Outcome(version, receipt)
            break
