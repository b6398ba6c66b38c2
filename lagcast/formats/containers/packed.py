"""Compressed files and zip archives, unpacked within the limits."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath

from lagcast.core.errors import InvalidInput, TooLarge
from lagcast.core.limits import Limits
from lagcast.formats.containers import signatures

GZIP, BZIP2, XZ, ZIP = b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"PK\x03\x04"
SPECIALIST_SUFFIXES = (".sas7bdat", ".xpt", ".dta", ".sav", ".zsav", ".por", ".dbf")
SUFFIXES = (
    *(".csv", ".tsv", ".json", ".jsonl", ".ndjson", ".parquet", ".xlsx", ".gz", ".bz2", ".xz"),
    *(".rds", ".rda", ".rdata", *SPECIALIST_SUFFIXES),
)
PIECE = 2**22
XZ_MEMORY = 2**27  # twice what the highest preset needs
MAX_MEMBERS = 20_000


def is_packed(content: bytes) -> bool:
    return content.startswith((GZIP, XZ)) or (content.startswith(BZIP2) and content[4:10] == b"1AY&SY")


def inflated(content: bytes, limits: Limits) -> bytes:
    """Measured first and kept second, so that refusing a bomb takes no memory."""
    if not is_packed(content):
        return content
    size_of(content, limits)
    return b"".join(_pieces(content))


def size_of(content: bytes, limits: Limits, before: int = 0) -> int:
    """Unpacked, and with the bytes that came `before` it."""
    for piece in _pieces(content) if is_packed(content) else [content]:
        before += len(piece)
        limits.check_bytes(before)
    return before


def _pieces(content: bytes) -> Iterator[bytes]:
    try:
        if content.startswith(XZ):
            unpacker = lzma.LZMADecompressor(memlimit=XZ_MEMORY)
            while not unpacker.eof:
                if not (piece := unpacker.decompress(content, PIECE)) and not unpacker.eof:
                    raise EOFError
                yield piece
                content = b""
            if unpacker.unused_data.strip(b"\0"):
                raise InvalidInput("The xz file is several joined together.", "Pack its content again, in one piece.")
        else:
            with (gzip.open if content.startswith(GZIP) else bz2.open)(io.BytesIO(content)) as stream:
                yield from iter(lambda: stream.read(PIECE), b"")
    except (OSError, EOFError, zlib.error, lzma.LZMAError):
        raise InvalidInput("The compressed data is damaged or cut short.", "Pack the file again.") from None


def is_archive(content: bytes) -> bool:
    """A zip file that is no workbook."""
    if not content.startswith(ZIP):
        return False
    with _opened(content) as archive:
        names = archive.namelist()
    signatures.check_members(names)
    return not any(name.startswith("xl/") for name in names)


def is_data(name: str) -> bool:
    """By its suffix. Hidden files, and those that macOS and Excel leave about, are not."""
    path = PurePosixPath(name)
    return path.suffix.lower() in SUFFIXES and not any(part.startswith((".", "~$", "__MACOSX")) for part in path.parts)


def data_files(names: list[str]) -> set[str]:
    """Those of SAS, Stata, SPSS and dBase count only where there are no others: beside those, they are often copies."""
    data = set(filter(is_data, names))
    return {name for name in data if not name.lower().endswith(SPECIALIST_SUFFIXES)} or data


def members(content: bytes, limits: Limits) -> list[tuple[str, bytes]]:
    """An archive's data files. Together they may unpack to no more than one file may."""
    with _opened(content) as archive:
        listed = archive.infolist()
        if nested := [info.filename for info in listed if info.filename.lower().endswith(".zip") and info.file_size]:
            raise InvalidInput(f"The zip archive holds another, {nested[0][:100]!r}.", "Unpack the outer one first.")
        data = data_files(archive.namelist())
        wanted = listed if len(listed) == 1 else [info for info in listed if info.filename in data]
        if not wanted:
            raise InvalidInput("The zip archive holds no data files.", f"Their names end in {', '.join(SUFFIXES)}.")
        if any(info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for info in wanted):
            raise InvalidInput("The zip archive is packed in an unusual way.", "Pack it again with plain deflate.")
        limits.check_bytes(sum(info.file_size for info in wanted))
        files, size = [], 0
        for info in sorted(wanted, key=lambda info: info.filename):
            with archive.open(info) as stream:
                member = stream.read(info.file_size + 1)
            files.append((info.filename, member))
            size = _with_workbook(member, limits, size) if member.startswith(ZIP) else size_of(member, limits, size)
        return files


def _with_workbook(content: bytes, limits: Limits, before: int) -> int:
    if is_archive(content):
        raise InvalidInput("The zip archive holds another.", "Unpack the outer one first.")
    with _opened(content) as archive:
        size = before + sum(info.file_size for info in archive.infolist())
    limits.check_bytes(size)
    return size


@contextmanager
def _opened(content: bytes) -> Iterator[zipfile.ZipFile]:
    if content.count(b"PK\x01\x02") > MAX_MEMBERS:
        raise TooLarge(f"The zip archive holds more than {MAX_MEMBERS:,} files.", "Send it in parts.")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            yield archive
    except (zipfile.BadZipFile, OSError, EOFError, zlib.error, RuntimeError, ValueError, OverflowError):
        cause = "The zip archive or workbook is damaged or cut short, or has a password."
        raise InvalidInput(cause, "Save it again.") from None
