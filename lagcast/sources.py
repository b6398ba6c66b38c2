"""From what a caller has, a frame, a path or an address, to a history or to hub forecasts."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import pyarrow as pa

from lagcast import keywords, merging, messages
from lagcast.core.calendar import iso
from lagcast.core.errors import Conflict, InvalidInput, LagcastError
from lagcast.core.limits import Limits
from lagcast.core.places import Place, parents_of
from lagcast.core.revisions.push import Push
from lagcast.core.signal import Settings
from lagcast.display import Shown
from lagcast.fetching import git, readings
from lagcast.fetching.readings import Parsed
from lagcast.fetching.versions import Label, as_whole
from lagcast.formats import disk, frames
from lagcast.formats.cells import dates
from lagcast.formats.containers import packed
from lagcast.formats.disk import Release, is_address
from lagcast.formats.hubs import forecasts
from lagcast.formats.options import OF_ONE_FILE, ReadOptions
from lagcast.formats.reading import delays, folders, places
from lagcast.formats.reading.reader import HistoryFile
from lagcast.progress import progress as shown_progress
from lagcast.results import Revisions

Table: TypeAlias = pd.DataFrame | str | os.PathLike[str] | bytes
"""A data frame, or a file's path, address or content. Any table that Arrow can take counts as a frame."""
Source: TypeAlias = Table | Sequence[Table] | Revisions
"""A path may also be that of a folder or a zip archive of releases."""


def downloaded(address: str, time_zone: str | None = None) -> Release:
    """It is dated by its name as a file is, and otherwise by when it changed."""
    from lagcast.fetching import addresses, downloads  # These load httpx, which most commands never need.

    version = downloads.current(addresses.Address(address, Limits.from_environment()), time_zone)
    return Release(version.name if dates.in_name(version.filename) is None else version.filename, version.read)


def content(table: Table, time_zone: str | None = None) -> tuple[bytes, str | None]:
    """The bytes to read, and the file's name if there is one."""
    if is_address(table):
        name, read = downloaded(table, time_zone)
        return read(), name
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


def releases(source: Table | Sequence[Table], time_zone: str | None = None) -> list[Release]:
    tables = list(source) if isinstance(source, list | tuple) else [source]
    if not tables:
        raise InvalidInput("The list of files is empty.", "Check the pattern that made it.")
    limits, paths, named, others = Limits.from_environment(), list[Path](), list[Release](), list[Release]()
    for table in tables:
        if is_address(table):
            file = downloaded(table, time_zone)
            is_several = packed.is_archive(file.read()) and len(packed.members(file.read(), limits)) > 1
            named += disk.unzipped("archive", file.read(), limits) if is_several else [file]
        elif isinstance(table, str | os.PathLike):
            paths.append(Path(table).expanduser())
        else:
            others.append(Release("", partial(_bytes_of, table)))
    return disk.oldest_first(disk.releases(paths, limits) + named) + others


def of_one_table(
    source: Table | Sequence[Table], given: Mapping[str, Any], signal: str | None, settings: Callable[[], Settings]
) -> tuple[list[Release], list[str]]:
    """The releases to read, and any warnings. Two tables in a folder are refused, and among named files draw one."""
    options = keywords.options(ReadOptions, given)
    files = releases(source, options.time_zone)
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
    changed = keywords.options(Settings, with_prior_read(given), **dict(before or {}) | {"windows": [window]})
    if before and (changed.cadence, changed.value_columns) != (before.cadence, before.value_columns):
        cause = f"This history was read with the kind {before.kind} and the cadence {before.cadence}."
        raise InvalidInput(cause, "Give those two keywords to `read`.")
    return changed


def with_prior_read(given: Mapping[str, Any]) -> dict[str, Any]:
    """With the rows of the table that `delay_prior` names. A service is only ever sent those."""
    prior = given.get("delay_prior")
    if prior is None or isinstance(prior, list | tuple | Mapping):
        return dict(given)
    try:
        table, _ = content(prior.to_arrow() if isinstance(prior, Shown) and hasattr(prior, "to_arrow") else prior)
        return {**given, "delay_prior": delays.read(table, Limits.from_environment())}
    except InvalidInput as error:
        raise InvalidInput(f"The option `delay_prior` cannot be read. {error.cause}", error.remedy) from None


def revisions(
    source: Source,
    settings: Settings,
    signal: str | None,
    given: Mapping[str, Any],
    with_companions: bool = False,
    progress: bool = True,
) -> Revisions:
    if isinstance(source, Revisions):
        late = [name for name in keywords.Reading.__annotations__ if given.get(name) is not None]
        if late or signal:
            cause = f"The option `{late[0] if late else 'signal'}` says how to read, and this history has been read."
            raise InvalidInput(cause, "Give it to `read`.")
        return replace(source, settings=settings)
    if given.get("git") is not None:
        return _in_git(source, settings, signal, given, with_companions, progress)
    files, warnings = of_one_table(source, given, signal, lambda: settings)
    parsed, rows = dict[str, Parsed](), 0
    for number, (name, read) in enumerate(files, 1):
        label = name if name and name not in parsed else f"{name or 'Table'} ({number})"
        with _naming_the_file(label, files) if len(files) > 1 else nullcontext():
            options = keywords.options(ReadOptions, given, filename=name or None)
            options = as_whole(options) if Label.of(name) else options
            parsed[label] = merging.parsed(read(), options, settings, signal, with_companions)
            Limits.from_environment().check_rows(rows := rows + len(parsed[label].reading.push.rows))
    stem = _stem(files[0].name) if len(files) == 1 else "signal"
    return merging.revisions(parsed, settings, signal or stem, warnings)


def _stem(name: str) -> str:
    return (name or "signal").rpartition("/")[2].split(".")[0]


def committed(source: object, given: Mapping[str, Any]) -> git.Versions:
    """The versions of a file in the repository that the option `git` names."""
    path = source[0] if isinstance(source, list | tuple) and len(source) == 1 else source
    if not isinstance(path, str | os.PathLike) or is_address(path):
        raise InvalidInput(
            "The option `git` is for one file.", "Give its path in the repository, as in data/cases.csv."
        )
    if dating := sorted(name for name in OF_ONE_FILE if given.get(name) is not None):
        raise InvalidInput("Each version is dated by its commit.", f"Leave out the option `{dating[0]}`.")
    return git.versions(given["git"], path, Limits.from_environment())


def _in_git(
    source: object,
    settings: Settings,
    signal: str | None,
    given: Mapping[str, Any],
    with_companions: bool,
    progress: bool,
) -> Revisions:
    """As a service would have it after each version was pushed: one that contradicts an earlier one is skipped too."""
    options = as_whole(keywords.options(ReadOptions, given))
    versions, warnings = committed(source, given)

    def parse(name: str, content: bytes) -> Parsed:
        return merging.parsed(content, options.model_copy(update={"filename": name}), settings, signal, with_companions)

    how = options.as_text(), settings.kind, settings.cadence, settings.target_lag, signal, with_companions
    with shown_progress("Reading commits", len({version.day for version in versions}), progress) as advance:
        parsed, skipped = readings.of_each_day(versions, parse, (*how, Limits.from_environment()), advance)
    while True:
        try:
            said = warnings + merging.first_of_each_sort(
                {name: [f"It was skipped. {cause}"] for name, cause in skipped.items()}
            )
            return merging.revisions(parsed, settings, signal or _stem(versions[-1].filename), said)
        except Conflict as error:
            skipped[error.details["file"]] = error.cause.replace(error.details["file"], "It")
            del parsed.files[error.details["file"]]


@contextmanager
def _naming_the_file(name: str, files: Sequence[Release]) -> Iterator[None]:
    try:
        yield
    except LagcastError as error:
        cause, by_kind = f"{name}: {error.cause}", folders.kinds(files)
        if 1 < len(by_kind) < len(files):
            cause += f" The files may be of more than one table: {folders.described(by_kind)}."
        raise type(error)(cause, error.remedy, **error.details) from None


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
    path = Path(table) if isinstance(table, str | os.PathLike) and not is_address(table) else None
    is_folder = path is not None and path.is_dir()
    shared = {name: value for name, value in given.items() if name not in ("columns", "sheet", "filename")}
    files = disk.files_in([path]) if path else [table]
    for data, name in map(content, files):
        name = name.rpartition("/")[2] if name and is_address(table) else name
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
