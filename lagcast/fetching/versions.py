"""A table that its source overwrites, as it was at one time."""

import hashlib
import re
from collections.abc import Callable, Iterable
from datetime import date
from itertools import groupby
from typing import NamedTuple

from lagcast.core.calendar import iso, to_day
from lagcast.formats.cells.dates import IN_NAME
from lagcast.formats.options import ReadOptions

ID_DIGITS = 12
NAME = re.compile(rf"(?:([0-9a-f]{{6}})/)?([0-9a-f]{{{ID_DIGITS}}}(?:-[0-9a-f]+)?)/(\d{{4}}-\d\d-\d\d)/[^/]*")
SELECTING = {"columns", "where", "sum_over", "location", "stratum", "form"}  # options that say what is read, not how


class Label(NamedTuple):
    """A version, as its name tells of it."""

    table: str  # which of the tables that can be read from its source: see `table_id`
    id: str  # a digest of its content, after its commit and a hyphen if it has one
    day: int

    @classmethod
    def of(cls, name: str | None) -> "Label | None":
        """None if that is no version's name."""
        try:
            match = NAME.fullmatch(name or "")
            return cls(match[1] or "", match[2], to_day(date.fromisoformat(match[3]))) if match else None
        except ValueError:
            return None

    @property
    def is_commit(self) -> bool:
        return "-" in self.id

    @property
    def content(self) -> str:
        return self.id.rpartition("-")[2]


class Version(NamedTuple):
    id: str
    day: int
    filename: str
    read: Callable[[], bytes]
    table: str = ""

    @property
    def label(self) -> Label:
        return Label(self.table, self.id, self.day)

    @property
    def name(self) -> str:
        """It dates the file as a release's folder does, and in the log of pushes it says which version that was."""
        undated = IN_NAME.sub("DATE", self.filename[-200:])  # A date of its own would overrule the folder's.
        return "/".join(filter(None, (self.table, self.id, iso(self.day), undated)))


def table_id(options: ReadOptions, query: str = "") -> str:
    """Another column, or other rows, of a version that was sent is not the same version. Empty if nothing selects."""
    selecting = sorted(options.model_dump(include=SELECTING, exclude_none=True).items())
    return content_id(repr((selecting, query)).encode())[:6] if selecting or query else ""


def content_id(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:ID_DIGITS]


def by_day(versions: Iterable[Version]) -> list[list[Version]]:
    """The days from the oldest, and each one's versions from its last, which counts unless it cannot be read."""
    in_order = sorted(versions, key=lambda version: version.day)
    return [list(same_day)[::-1] for _, same_day in groupby(in_order, lambda version: version.day)]


def as_whole(options: ReadOptions) -> ReadOptions:
    """A list of cases that is overwritten has every case so far, unless the options say otherwise."""
    is_open = options.form == "line_list" and options.snapshot is None
    return options.model_copy(update={"snapshot": True}) if is_open else options
