"""From what a caller has, a frame or a path, to a history or to hub forecasts."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import pyarrow as pa

from lagcast import keywords, messages
from lagcast.core.calendar import iso
from lagcast.core.errors import InvalidInput
from lagcast.core.limits import Limits
from lagcast.core.places import parents_of
from lagcast.core.signal import Settings
from lagcast.formats import disk, forecasts, frames, places
from lagcast.formats.options import ReadOptions
from lagcast.formats.reader import HistoryFile
from lagcast.results import Revisions

Table: TypeAlias = pd.DataFrame | str | os.PathLike[str] | bytes
"""A data frame, the path of a file, or a file's content. Any table that Arrow can take counts as a frame."""
Source: TypeAlias = Table | Revisions


def content(table: Table) -> tuple[bytes, str | None]:
    """The bytes to read, and the file's name if there is one."""
    if isinstance(table, bytes):
        return table, None
    if isinstance(table, str | os.PathLike):
        try:
            return Path(table).expanduser().read_bytes(), disk.printable(Path(table).name)
        except OSError as error:
            cause = f"The file {os.fspath(table)[:200]!r} cannot be read: {error.strerror}."
            raise InvalidInput(cause, "Give the path of one file, or a data frame.") from None
    if isinstance(table, pd.DataFrame):
        return frames.as_parquet(table), None
    if hasattr(table, "__arrow_c_stream__") and hasattr(table, "schema"):
        return frames.as_parquet(pa.table(table)), None
    raise InvalidInput(f"A {type(table).__name__} is not a table.", "Give a data frame, or the path of a file.")


def settings(source: Source, given: Mapping[str, Any], window: int = 1) -> Settings:
    """A history that has been read brings its settings along, and keywords change them."""
    before = dict(source.settings) if isinstance(source, Revisions) else {}
    found = keywords.options(Settings, given, **before | {"windows": [window]})
    if isinstance(source, Revisions) and (found.cadence, found.value_columns) != (
        source.settings.cadence,
        source.settings.value_columns,
    ):
        cause = f"This history was read with the kind {source.settings.kind} and the cadence {source.settings.cadence}."
        raise InvalidInput(cause, "Give those two keywords to `read`.")
    return found


def revisions(
    source: Source, settings: Settings, signal: str | None, given: Mapping[str, Any], with_companions: bool = False
) -> Revisions:
    if isinstance(source, Revisions):
        if late := [name for name in ReadOptions.model_fields if given.get(name) is not None] + ["signal"] * bool(
            signal
        ):
            raise InvalidInput(
                f"The option `{late[0]}` says how to read, and this history has been read.", "Give it to `read`."
            )
        return replace(source, settings=settings)
    data, name = content(source)
    file = HistoryFile(data, keywords.options(ReadOptions, given, filename=name), Limits.from_environment())
    own = file.read(settings, signal, unnamed="all")
    messages.warn(own.warnings)
    others = file.companions(settings, signal) if with_companions else ()
    history = replace(own.push.history(), companions={name: (alike, push.history()) for name, alike, push in others})
    return Revisions(history, settings, signal or (name or "signal").split(".")[0], own.read_as, own.warnings)


def parents(table: Table | None) -> dict[str, str]:
    if table is None:
        return {}
    return parents_of(places.read(content(table)[0], places.PlaceOptions(), Limits.from_environment()))


def hub_entries(table: Table, target: Revisions, given: Mapping[str, Any]) -> dict[tuple[int, str], forecasts.Entry]:
    """By round and forecaster, from a frame, a file or a folder. `columns` and `sheet` are the history's alone."""
    entries: dict[tuple[int, str], forecasts.Entry] = {}
    is_folder = isinstance(table, str | os.PathLike) and Path(table).is_dir()
    shared = {name: value for name, value in given.items() if name not in ("columns", "sheet", "filename")}
    for data, name in _contents(table):
        model = None if forecasts.NAMED.fullmatch(name or "") else (name or "forecaster").split(".")[0]
        asked = keywords.options(forecasts.ForecastOptions, shared, filename=name, model=model)
        try:
            found, warnings = forecasts.read(
                data, target.settings, target.history.anchor, asked, Limits.from_environment()
            )
        except InvalidInput as error:
            raise InvalidInput(f"{name or 'The forecasts'}: {error.cause}", error.remedy) from None
        for entry in found:
            if entries.setdefault((entry.round, entry.model), entry) is not entry:
                raise InvalidInput(f"Two files hold {entry.model!r} for the round {iso(entry.round)}.", "Keep one.")
        messages.warn(() if is_folder else warnings)
    return entries


def _contents(table: Table) -> Iterator[tuple[bytes, str | None]]:
    return map(content, disk.files_in([Path(table)]) if isinstance(table, str | os.PathLike) else [table])
