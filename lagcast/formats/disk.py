"""Finding files, and writing them."""

import re
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple, TypeGuard

from lagcast.core.errors import InvalidInput
from lagcast.core.limits import Limits
from lagcast.formats.cells import dates
from lagcast.formats.containers import packed
from lagcast.formats.containers.packed import SUFFIXES
from lagcast.formats.writing.tables import csv_chunks, parquet_chunks

SECRET_PARAMETER = re.compile("key|token|secret|pass|auth|sig$|signature|^code$", re.IGNORECASE)
"""The name of one in an address' query whose value is never shown."""


def is_address(name: object) -> TypeGuard[str]:
    return isinstance(name, str) and name.lstrip()[:8].lower().startswith(("http://", "https://"))


def files_in(paths: list[Path]) -> list[Path]:
    """Files as named, and the data files under each folder in the order of their names."""
    files = []
    for path in paths:
        names = [sub.relative_to(path).as_posix() for sub in path.rglob("*") if sub.is_file()]
        inside = [path / name for name in packed.data_files(names)]
        if path.is_dir() and not inside:
            raise InvalidInput(f"The folder {path} holds no data files.", f"Their names end in {', '.join(SUFFIXES)}.")
        files += sorted(inside, key=lambda file: (file.name, file)) if path.is_dir() else [path]
    return files


class Release(NamedTuple):
    name: str  # with the folders that say something about it
    read: Callable[[], bytes]


def releases(paths: Sequence[Path], limits: Limits) -> list[Release]:
    """The files, those in the folders and those in the zip archives, oldest first as far as their names tell."""
    files = []
    for path in files_in(list(paths)):
        if path.suffix.lower() == ".zip" and packed.is_archive(content := read(path)):
            files += unzipped(path.stem, content, limits)
        else:
            files.append(Release(telling(path.absolute().as_posix(), is_inside=path not in paths), partial(read, path)))
    return oldest_first(files)


def unzipped(folder: str, content: bytes, limits: Limits) -> list[Release]:
    members = packed.members(content, limits)
    return [Release(telling(f"{folder}/{name}"), partial(bytes, member)) for name, member in members]


def oldest_first(files: Iterable[Release]) -> list[Release]:
    return sorted(files, key=lambda release: dates.in_name(release.name) or 0)


def telling(path: str, is_inside: bool = True) -> str:
    """A file's name, after any folders such as `as_of=DATE`. One found inside a dated folder keeps that too."""
    *folders, name = printable(path).split("/")
    kept = list(takewhile(lambda folder: "=" in folder, reversed(folders)))[::-1]
    is_dated_by_folder = is_inside and not kept and dates.in_name(name) is None and dates.in_name(path) is not None
    return "/".join([*(folders[-1:] if is_dated_by_folder else kept), name])


def read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        cause = f"The file {str(path)[:200]!r} cannot be read: {error.strerror}."
        raise InvalidInput(cause, "Give the path of a file or a folder, or a data frame.") from None


def write(chunks: Iterable[bytes], out: Path | None) -> None:
    """To standard output, or to a file that appears only once it is whole."""
    if out is None or str(out) == "-":
        sys.stdout.buffer.writelines(chunks)
        return
    if not out.parent.is_dir():
        raise InvalidInput(f"There is no folder {out.parent}.", "Create it, or write somewhere else.")
    draft = out if out.exists() and not out.is_file() else out.with_name(f".{out.name}.part")
    try:
        with draft.open("wb") as file:
            file.writelines(chunks)
        if draft != out:
            draft.replace(out)
    finally:
        if draft != out:
            draft.unlink(missing_ok=True)


def write_tables(tables: Iterable[Any], out: Path | None) -> None:
    """As Parquet if the name ends so, and otherwise as CSV."""
    write((parquet_chunks if is_parquet(out) else csv_chunks)(tables), out)


def is_parquet(out: Path | None) -> bool:
    return out is not None and out.suffix.lower() == ".parquet"


def printable(name: str) -> str:
    """A file's name, even where the locale could not decode it."""
    return name.encode(errors="surrogateescape").decode(errors="replace")
