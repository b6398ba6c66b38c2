"""From files that have been read to one history, with what is suspect about them together.

The files may be on disk, and loaded each time that they are asked for. So nothing here keeps all of their rows.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lagcast import messages
from lagcast.core.arrays import Ints
from lagcast.core.errors import InvalidInput
from lagcast.core.limits import Limits
from lagcast.core.revisions import merging_pushes
from lagcast.core.revisions.history import History, Rows
from lagcast.core.revisions.push import Push
from lagcast.core.signal import Settings
from lagcast.fetching.readings import Parsed
from lagcast.formats.options import ReadOptions
from lagcast.formats.reading import checks, feeds, plausibility
from lagcast.formats.reading.reader import HistoryFile, Reading, companion_settings
from lagcast.results import Revisions


class _Outline(NamedTuple):
    """What the checks need of one file."""

    vintages: Ints
    rows: int
    first_reference: int | None
    is_additive: bool
    is_stamped: bool
    has_numbered_weeks: bool
    warnings: list[str]

    @classmethod
    def of(cls, reading: Reading) -> "_Outline":
        push = reading.push
        first = int(push.rows.reference[0]) if len(push.rows) else None
        facts = push.additive, reading.is_stamped, reading.has_numbered_weeks
        return cls(push.vintages, len(push.rows), first, *facts, reading.warnings)


class _Pushes(Mapping[str, Push]):
    def __init__(self, files: Mapping[str, Parsed]) -> None:
        self.files = files

    def __getitem__(self, name: str) -> Push:
        return self.files[name].reading.push

    def __iter__(self) -> Iterator[str]:
        return iter(self.files)

    def __len__(self) -> int:
        return len(self.files)


def parsed(
    content: bytes, options: ReadOptions, settings: Settings, signal: str | None, with_companions: bool
) -> Parsed:
    file = HistoryFile(content, options, Limits.from_environment())
    reading = file.read(settings, signal, unnamed="all")
    return Parsed(
        reading, {name: push for name, _, push in file.companions(settings, signal)} if with_companions else {}
    )


def revisions(files: Mapping[str, Parsed], settings: Settings, name: str, warnings: Sequence[str]) -> Revisions:
    """`warnings` are those that came of finding the files."""
    outlines, keys, others = dict[str, _Outline](), set[object](), dict[str, dict[str, Push]]()
    for label, (reading, companions) in files.items():
        outlines[label] = _Outline.of(reading)
        keys.update(reading.push.series)
        for other, push in companions.items():
            others.setdefault(other, {})[label] = push
    _check_together(outlines, len(keys), settings)
    history = merging_pushes.history(pushes := _Pushes(files))
    own = {label: outline.warnings for label, outline in outlines.items()}
    said = [*warnings, *(own[label] if len(own) == 1 else first_of_each_sort(own))]
    said += _implausible(history, list(outlines.values()), settings)
    said += _misfits(history, pushes, outlines, settings, said)
    messages.warn(said)
    alike = companion_settings(settings)
    history = replace(
        history, companions={other: (alike, merging_pushes.history(some)) for other, some in others.items()}
    )
    return Revisions(history, settings, name, reading.read_as, said)


def first_of_each_sort(warnings: Mapping[str, Sequence[str]]) -> list[str]:
    """Of many files, the first that draws each sort of warning speaks for the rest."""
    by_sort: dict[str, list[str]] = {}
    for name, own in warnings.items():
        for warning in own:
            by_sort.setdefault(re.sub(r"\d+", "", warning), []).append(f"{name}: {warning}")
    return [f"{first} So do {len(rest)} more files." if rest else first for first, *rest in by_sort.values()]


def _implausible(history: History, files: Sequence[_Outline], settings: Settings) -> list[str]:
    rows, warnings = history.rows, []
    if any(file.is_additive for file in files):
        warnings += plausibility.below_zero(rows, history.series, settings)
    if settings.cadence == "week" and any(file.has_numbered_weeks for file in files):
        warnings += plausibility.week_one_of_the_old_year(rows, rows, history.series)
    stamps = sorted({int(file.vintages[0]) for file in files if file.is_stamped})
    if any(plausibility.counts_cases_again(rows, day) for day in stamps[:2]):  # Later ones hold less than stands.
        warnings.append(plausibility.COUNTED_AGAIN)
    return warnings


def _misfits(
    history: History, pushes: _Pushes, files: Mapping[str, _Outline], settings: Settings, warnings: Sequence[str]
) -> list[str]:
    misfits, as_of = [], int(history.vintages[-1])
    if settings.cadence == "day" and len(history.rows) and not checks.tell_of_cadence(warnings):
        last = min(int(history.rows.reference.max()), as_of)
        misfits.append(feeds.weekly_totals(history.rows, last, as_of, history.series, settings))
    if not any(file.is_additive for file in files.values()):
        misfits.append(feeds.rolling_window(_stated_totals(history, pushes, files), settings))
    return [misfit.warning for misfit in misfits if misfit]


def _stated_totals(history: History, pushes: _Pushes, files: Mapping[str, _Outline]) -> Iterator[Rows]:
    """What the files spell out on each report date, newest first. The history keeps only the changes."""
    numbers = {key: number for number, key in enumerate(history.series)}
    for day in history.vintages[::-1].tolist():
        parts = [
            push.rows[np.flatnonzero(push.rows.report == day)].renumbered(np.array([*map(numbers.get, push.series)]))
            for push in (pushes[name] for name, file in files.items() if day in file.vintages)
        ]
        rows = Rows.join(parts)
        yield rows[np.unique(rows.cells, return_index=True)[1]]


def _check_together(files: Mapping[str, _Outline], series: int, settings: Settings) -> None:
    """The rows of a file with several report dates are all held at once."""
    if not (firsts := {name: file.first_reference for name, file in files.items() if file.first_reference is not None}):
        raise InvalidInput("The file has no rows.", "Check the export that made it.")
    limits = Limits.from_environment()
    limits.check_series(series)
    limits.check_rows(sum(file.rows for file in files.values() if len(file.vintages) > 1))
    if settings.cadence == "week" and len(named := {day % 7: name for name, day in firsts.items()}) > 1:
        cause = f"{' and '.join(list(named.values())[:2])} name their weeks by different weekdays."
        raise InvalidInput(cause, "Use the same weekday in all files. For cases by day, set the option `week_system`.")
