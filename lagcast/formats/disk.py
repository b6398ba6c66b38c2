"""Finding files, and writing them."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from lagcast.core.errors import InvalidInput
from lagcast.formats.tables import csv_chunks, parquet_chunks

SUFFIXES = (".csv", ".tsv", ".json", ".jsonl", ".ndjson", ".parquet", ".xlsx", ".gz")


def files_in(paths: list[Path]) -> list[Path]:
    """Files as named, and the data files under each folder in the order of their names."""
    found = []
    for path in paths:
        inside = (one for one in path.rglob("*") if one.is_file() and one.suffix.lower() in SUFFIXES)
        visible = [
            one for one in inside if not any(part.startswith((".", "~$")) for part in one.relative_to(path).parts)
        ]
        if path.is_dir() and not visible:
            raise InvalidInput(f"The folder {path} holds no data files.", f"Their names end in {', '.join(SUFFIXES)}.")
        found += sorted(visible, key=lambda one: one.name) if path.is_dir() else [path]
    return found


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
