"""Writing results, and showing progress."""

import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from rich.console import Console
from rich.progress import track

from app.core.calendar import iso
from app.core.errors import InvalidInput
from app.core.nowcast import SeriesNowcast, Verdict
from app.core.signal import SeriesKey

Step = TypeVar("Step")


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


def with_progress(steps: Iterable[Step], total: int, description: str) -> Iterable[Step]:
    console = Console(stderr=True)
    return track(steps, description, total, console=console, transient=True, disable=not console.is_terminal)


def warn(message: str) -> None:
    print(f"lagcast: {message}", file=sys.stderr)


def in_flags(remedy: str) -> str:
    """The reader's remedies name options as a URL has them."""
    remedy = re.sub(r"(?:the )?option `(\w+)`", lambda match: f"--{match[1].replace('_', '-')}", remedy)
    remedy = remedy.replace("snapshot=true", "--snapshot").replace("snapshot=false", "--no-snapshot")
    return re.sub(r"\b(?:the option )?(columns|where|form)=", r"--\1 ", remedy).replace("replace=true", "--replace")


def printable(name: str) -> str:
    """A file's name, even where the locale could not decode it."""
    return name.encode(errors="surrogateescape").decode(errors="replace")


def write_tables(tables: Iterable[Any], out: Path | None) -> None:
    """As Parquet if the name ends so, and otherwise as CSV."""
    from app.formats.tables import csv_chunks, parquet_chunks

    write((parquet_chunks if is_parquet(out) else csv_chunks)(tables), out)


def is_parquet(out: Path | None) -> bool:
    return out is not None and out.suffix.lower() == ".parquet"


class Fallbacks:
    """Collects the series that were not served as asked, which a CSV file has no place to say."""

    def __init__(self) -> None:
        self.by_status: dict[str, list[tuple[int, SeriesKey, Verdict]]] = {}
        self.total = 0

    def add(self, as_of: int, nowcasts: Sequence[SeriesNowcast]) -> None:
        self.total += len(nowcasts)
        for one in nowcasts:
            if one.verdict.status != "ok":
                self.by_status.setdefault(one.verdict.status, []).append((as_of, one.key, one.verdict))

    def report(self) -> None:
        for status, found in self.by_status.items():
            as_of, key, verdict = found[-1]
            warn(
                f"{len(found)} of {self.total} series nowcasts are {status}, served by {verdict.method}. "
                f"The last is {key}, as of {iso(as_of)}: {verdict.reason}"
            )
