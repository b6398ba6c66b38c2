"""From what a caller has, a frame or a path, to a history or to hub forecasts."""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from lagcast import keywords, messages
from lagcast.core.calendar import iso
from lagcast.core.errors import InvalidInput, LagcastError
from lagcast.core.limits import Limits
from lagcast.core.places import Place, parents_of
from lagcast.core.revisions import merging_pushes
from lagcast.core.revisions.history import History, Rows
from lagcast.core.revisions.push import Push
from lagcast.core.signal import Settings
from lagcast.formats import disk, frames
from lagcast.formats.disk import Release
from lagcast.formats.hubs import forecasts
from lagcast.formats.options import ReadOptions
from lagcast.formats.reading import checks, feeds, folders, places, plausibility
from lagcast.formats.reading.reader import HistoryFile, Reading
from lagcast.results import Revisions

Table: TypeAlias = pd.DataFrame | str | os.PathLike[str] | bytes
"""A data frame, the path of a file, or a file's content. Any table that Arrow can take counts as a frame."""
Source: TypeAlias = Table | Sequence[Table] | Revisions
"""A path may also be that of a folder or a zip archive of releases."""


def content(table: Table) -> tuple[bytes, str | None]:
    """The bytes to read, and the file's name if there is one."""
    if isinstance(table, bytes):
        return table, None
    if isinstance(table, str | os.PathLike):
        path = Path(table).expanduser()
        return disk.read(path), disk.telling(path.absolute().as_posix(), is_inside=False)
    if isinstance(table, pd.DataFrame):
        return frames.as_parquet(table), None
    if hasattr(table, "__arrow_c_stream__") and hasattr(table, "schema"):
        return frames.as_parquet(pa.table(table)), None
    raise InvalidInput(
        f"An object of the type {type(table).__name__} is not a table.", "Give a data frame, or the path of a file."
    )


def releases(source: Table | Sequence[Table]) -> list[Release]:
    tables = list(source) if isinstance(source, list | tuple) else [source]
    if not tables:
        raise InvalidInput("The list of files is empty.", "Check the pattern that made it.")
    paths = [Path(table).expanduser() for table in tables if isinstance(table, str | os.PathLike)]
    others = [Release("", partial(_bytes_of, table)) for table in tables if not isinstance(table, str | os.PathLike)]
    return disk.releases(paths, Limits.from_environment()) + others


def of_one_table(
    source: Table | Sequence[Table], given: Mapping[str, Any], signal: str | None, settings: Callable[[], Settings]
) -> tuple[list[Release], list[str]]:
    """The releases to read, and any warnings. Two tables in a folder are refused, and among named files draw one."""
    files, options = releases(source), keywords.options(ReadOptions, given)
    if len(folders.kinds(files)) == 1 and not (len(files) > 1 and folders.are_timed(files)):
        return files, []
    chosen, limits = settings(), Limits.from_environment()
    options = options.over(chosen.reading)
    files, warnings = folders.last_of_each_day(files, options)

    def read(file: Release) -> Push:
        named = options.model_copy(update={"filename": options.filename or file.name})
        return HistoryFile(file.read(), named, limits).read(chosen, signal, unnamed="all").push

    if not (cause := folders.two_tables(files, read)):
        return files, warnings
    if isinstance(source, list | tuple) and len(source) >= len(files):
        return files, [*warnings, cause]
    raise InvalidInput(cause, "Name the files of the table that is meant, or give it a folder of its own.")


def _bytes_of(table: Any) -> bytes:
    return content(table)[0]


def settings(source: Source, given: Mapping[str, Any], window: int = 1) -> Settings:
    """A history that has been read brings its settings along, and keywords change them."""
    before = source.settings if isinstance(source, Revisions) else None
    changed = keywords.options(Settings, given, **dict(before or {}) | {"windows": [window]})
    if before and (changed.cadence, changed.value_columns) != (before.cadence, before.value_columns):
        cause = f"This history was read with the kind {before.kind} and the cadence {before.cadence}."
        raise InvalidInput(cause, "Give those two keywords to `read`.")
    return changed


def revisions(
    source: Source, settings: Settings, signal: str | None, given: Mapping[str, Any], with_companions: bool = False
) -> Revisions:
    if isinstance(source, Revisions):
        late = [name for name in ReadOptions.model_fields if given.get(name) is not None]
        if late or signal:
            cause = f"The option `{late[0] if late else 'signal'}` says how to read, and this history has been read."
            raise InvalidInput(cause, "Give it to `read`.")
        return replace(source, settings=settings)
    limits, rows = Limits.from_environment(), 0
    files, of_the_files = of_one_table(source, given, signal, lambda: settings)
    readings, others = dict[str, Reading](), dict[str, tuple[Settings, dict[str, Push]]]()
    for number, (name, read) in enumerate(files, 1):
        label = name if name and name not in readings else f"{name or 'Table'} ({number})"
        with _naming_the_file(label, files) if len(files) > 1 else nullcontext():
            file = HistoryFile(read(), keywords.options(ReadOptions, given, filename=name or None), limits)
            readings[label] = file.read(settings, signal, unnamed="all")
            rows += len(readings[label].push.rows)
            limits.check_rows(rows)
            for other, alike, push in file.companions(settings, signal) if with_companions else ():
                others.setdefault(other, (alike, {}))[1][label] = push
    pushes, warnings = {label: reading.push for label, reading in readings.items()}, of_the_files + _warnings(readings)
    _check_together(pushes, settings, limits)
    history = merging_pushes.history(pushes)
    warnings += _implausible(history, list(readings.values()), settings)
    warnings += _misfits(history, list(pushes.values()), settings, warnings)
    messages.warn(warnings)
    companions = {name: (alike, merging_pushes.history(some)) for name, (alike, some) in others.items()}
    stem = (files[0].name or "signal").rpartition("/")[2].split(".")[0] if len(files) == 1 else "signal"
    history = replace(history, companions=companions)
    return Revisions(history, settings, signal or stem, readings[label].read_as, warnings)


@contextmanager
def _naming_the_file(name: str, files: Sequence[Release]) -> Iterator[None]:
    try:
        yield
    except LagcastError as error:
        cause, by_kind = f"{name}: {error.cause}", folders.kinds(files)
        if 1 < len(by_kind) < len(files):
            cause += f" The files may be of more than one table: {folders.described(by_kind)}."
        raise type(error)(cause, error.remedy, **error.details) from None


def _warnings(readings: Mapping[str, Reading]) -> list[str]:
    """Of many files, the first that draws each sort of warning speaks for the rest."""
    if len(readings) == 1:
        return [warning for reading in readings.values() for warning in reading.warnings]
    by_sort: dict[str, list[str]] = {}
    for name, reading in readings.items():
        for warning in reading.warnings:
            by_sort.setdefault(re.sub(r"\d+", "", warning), []).append(f"{name}: {warning}")
    return [f"{first} So do {len(rest)} more files." if rest else first for first, *rest in by_sort.values()]


def _implausible(history: History, readings: Sequence[Reading], settings: Settings) -> list[str]:
    rows, warnings = history.rows, []
    if any(reading.push.additive for reading in readings):
        warnings += plausibility.below_zero(rows, history.series, settings)
    if settings.cadence == "week" and any(reading.has_numbered_weeks for reading in readings):
        warnings += plausibility.week_one_of_the_old_year(rows, rows, history.series)
    stamps = sorted({int(reading.push.rows.report[0]) for reading in readings if reading.is_stamped})
    if any(plausibility.counts_cases_again(rows, day) for day in stamps[:2]):  # Later ones hold less than stands.
        warnings.append(plausibility.COUNTED_AGAIN)
    return warnings


def _misfits(history: History, pushes: Sequence[Push], settings: Settings, warnings: Sequence[str]) -> list[str]:
    misfits, as_of = [], int(history.vintages[-1])
    if settings.cadence == "day" and len(history.rows) and not checks.tell_of_cadence(warnings):
        last = min(int(history.rows.reference.max()), as_of)
        misfits.append(feeds.weekly_totals(history.rows, last, as_of, history.series, settings))
    if not any(push.additive for push in pushes):
        misfits.append(feeds.rolling_window(_stated_totals(history, pushes), settings))
    return [misfit.warning for misfit in misfits if misfit]


def _stated_totals(history: History, pushes: Sequence[Push]) -> Iterator[Rows]:
    """What the files spell out on each report date, newest first. The history keeps only the changes."""
    numbers = {key: number for number, key in enumerate(history.series)}
    for day in history.vintages[::-1].tolist():
        parts = [
            push.rows[np.flatnonzero(push.rows.report == day)].renumbered(np.array([*map(numbers.get, push.series)]))
            for push in pushes
            if day in push.vintages
        ]
        rows = Rows.join(parts)
        yield rows[np.unique(rows.cells, return_index=True)[1]]


def _check_together(pushes: Mapping[str, Push], settings: Settings, limits: Limits) -> None:
    if not (firsts := {name: int(push.rows.reference[0]) for name, push in pushes.items() if len(push.rows)}):
        raise InvalidInput("The file has no rows.", "Check the export that made it.")
    limits.check_series(len({key for push in pushes.values() for key in push.series}))
    if settings.cadence == "week" and len(named := {day % 7: name for name, day in firsts.items()}) > 1:
        cause = f"{' and '.join(list(named.values())[:2])} name their weeks by different weekdays."
        raise InvalidInput(cause, "Use the same weekday in all files. For cases by day, set the option `week_system`.")


def named_places(table: Table | None) -> dict[str, Place]:
    """By location."""
    given = [] if table is None else places.read(content(table)[0], places.PlaceOptions(), Limits.from_environment())
    return {place.location: place for place in given}


def parents(table: Table | None) -> dict[str, str]:
    return parents_of(named_places(table).values())


def hub_entries(
    table: Table, target: Revisions, given: Mapping[str, Any]
) -> dict[tuple[int, str], forecasts.ModelOutput]:
    """By round and forecaster, from a frame, a file or a folder. `columns` and `sheet` are the history's alone."""
    entries: dict[tuple[int, str], forecasts.ModelOutput] = {}
    is_folder = isinstance(table, str | os.PathLike) and Path(table).is_dir()
    shared = {name: value for name, value in given.items() if name not in ("columns", "sheet", "filename")}
    files = disk.files_in([Path(table)]) if isinstance(table, str | os.PathLike) else [table]
    for data, name in map(content, files):
        model = None if forecasts.NAMED.fullmatch(name or "") else (name or "forecaster").split(".")[0]
        asked = keywords.options(forecasts.ForecastOptions, shared, filename=name, model=model)
        try:
            limits = Limits.from_environment()
            outputs, warnings = forecasts.read(data, target.settings, target.history.anchor, asked, limits)
        except InvalidInput as error:
            raise InvalidInput(f"{name or 'The forecasts'}: {error.cause}", error.remedy) from None
        for entry in outputs:
            if entries.setdefault((entry.round, entry.model), entry) is not entry:
                raise InvalidInput(f"Two files hold {entry.model!r} for the round {iso(entry.round)}.", "Keep one.")
        messages.warn(() if is_folder else warnings)
    return entries
