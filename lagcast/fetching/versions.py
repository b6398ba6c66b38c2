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
NAME = re.compile(rf"([0-9a-f]{{{ID_DIGITS}}}(?:-[0-9a-f]+)?)/(\d{{4}}-\d\d-\d\d)/([^/]*)")


class Label(NamedTuple):
    """A version, as its name tells of it."""

    id: str  # a digest of its content, or its commit and its blob with a hyphen between
    day: int
    filename: str

    @classmethod
    def of(cls, name: str | None) -> "Label | None":
        """None if that is no version's name."""
        try:
            match = NAME.fullmatch(name or "")
            return cls(match[1], to_day(date.fromisoformat(match[2])), match[3]) if match else None
        except ValueError:
            return None


class Version(NamedTuple):
    id: str
    day: int
    filename: str
    read: Callable[[], bytes]

    @property
    def label(self) -> Label:
        """A date in the file's own name would overrule the version's."""
        return Label(self.id, self.day, IN_NAME.sub("DATE", self.filename[-200:]))

    @property
    def name(self) -> str:
        """It dates the file as a release's folder does, and in the log of pushes it says which version that was."""
        return f"{self.id}/{iso(self.day)}/{self.label.filename}"

    @property
    def is_commit(self) -> bool:
        return "-" in self.id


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
