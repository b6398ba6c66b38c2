"""Versions as they were read, kept on disk. A second run reads only the new ones, and no run holds them all."""

import hashlib
import io
import json
import tempfile
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lagcast.core.errors import InvalidInput, LagcastError, TooLarge
from lagcast.core.revisions.history import Rows
from lagcast.core.revisions.push import Export, Push
from lagcast.core.signal import SeriesKey
from lagcast.fetching import cache
from lagcast.fetching.versions import Version, by_day
from lagcast.formats.reading.reader import ReadAs, Reading

KEPT_SECONDS = 30 * 86_400  # after its last use
GIVES_UP_AFTER = 20  # of the newest versions, if none of them can be read. Then it is the options that are wrong.


class Parsed(NamedTuple):
    reading: Reading
    companions: dict[str, Push]


class Readings(Mapping[str, Parsed]):
    """By version's name, oldest first. Each is loaded when it is asked for."""

    def __init__(self, files: dict[str, Path]) -> None:
        self.files = files

    def __getitem__(self, name: str) -> Parsed:
        return _loaded(self.files[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self.files)

    def __len__(self) -> int:
        return len(self.files)


def of_each_day(
    versions: Sequence[Version], parse: Callable[[str, bytes], Parsed], how: object, advance: Callable[[], None]
) -> tuple[Readings, dict[str, str]]:
    """Each day's last version that can be read, and by name why any was skipped. `how` is all that `parse` goes by."""
    folder, files, skipped = cache.private(cache.root() / "readings"), {}, {}
    for same_day in reversed(by_day(versions)):
        for version in same_day:
            path = folder / hashlib.sha256(repr((version.name, how, _code())).encode()).hexdigest()[:32]
            if (cause := _read_once(version, parse, path)) is None:
                files[version.name] = path
                break
            skipped[version.name] = cause
        advance()
        if not files and len(skipped) >= GIVES_UP_AFTER:
            break
    if not files:
        try:
            parse(versions[-1].name, versions[-1].read())  # for its refusal, with all of the advice
        except LagcastError as error:
            raise type(error)(f"{versions[-1].name}: {error.cause}", error.remedy, **error.details) from None
    for path in folder.iterdir():
        with suppress(OSError):
            if path.stat().st_mtime < time.time() - KEPT_SECONDS:
                path.unlink()
    return Readings(dict(reversed(files.items()))), dict(reversed(skipped.items()))


def _read_once(version: Version, parse: Callable[[str, bytes], Parsed], path: Path) -> str | None:
    """Why it cannot be read, if so."""
    with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
        facts, _ = _opened(path)
        path.touch()
        return facts.get("refusal")
    arrays: dict[str, Any] = {}
    try:
        facts = _described(parse(version.name, version.read()), arrays)
    except (InvalidInput, TooLarge) as error:
        facts = {"refusal": error.cause}
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
        np.savez_compressed(draft, facts=np.frombuffer(json.dumps(facts).encode(), np.uint8), **arrays)
    Path(draft.name).replace(path)
    return facts.get("refusal")


@lru_cache
def _code() -> str:
    """A digest of all that reads a file, so that no upgrade is served what the release before it read."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(path for part in ("core", "formats", "fetching") for path in (package / part).rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _described(parsed: Parsed, arrays: dict[str, Any]) -> dict[str, Any]:
    """As JSON, with the rows put into `arrays`."""

    def of_rows(rows: Rows) -> str:
        arrays[name := str(len(arrays))] = np.diff([rows.series, rows.reference, rows.report], prepend=0)
        arrays[f"{name}.values"] = rows.values
        return name

    def of_push(push: Push) -> dict[str, Any]:
        plain = {name: getattr(push, name) for name in ("series", "additive", "is_line_list", "export", "day")}
        zeros = None if push.zeros is None else of_rows(push.zeros)
        return plain | {"rows": of_rows(push.rows), "zeros": zeros, "snapshots": list(push.snapshots.items())}

    reading = vars(parsed.reading) | {"push": of_push(parsed.reading.push), "read_as": dict(parsed.reading.read_as)}
    return {"reading": reading, "companions": {name: of_push(push) for name, push in parsed.companions.items()}}


def _opened(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    with np.load(io.BytesIO(path.read_bytes())) as file:
        arrays = dict(file)
    return json.loads(arrays["facts"].tobytes()), arrays


def _loaded(path: Path) -> Parsed:
    facts, arrays = _opened(path)

    def rows(name: str) -> Rows:
        series, reference, report = arrays[name].cumsum(axis=1)
        return Rows(series, reference, report, arrays[f"{name}.values"])

    def push(fields: dict[str, Any]) -> Push:
        return Push(
            series=tuple(SeriesKey(*key) for key in fields["series"]),
            rows=rows(fields["rows"]),
            additive=fields["additive"],
            snapshots={day: (first, last) for day, (first, last) in fields["snapshots"]},
            zeros=None if fields["zeros"] is None else rows(fields["zeros"]),
            is_line_list=fields["is_line_list"],
            export=fields["export"] and Export(*fields["export"]),
            day=fields["day"],
        )

    own = facts["reading"]
    reading = Reading(**own | {"push": push(own["push"]), "read_as": ReadAs(**own["read_as"])})
    return Parsed(reading, {name: push(fields) for name, fields in facts["companions"].items()})
