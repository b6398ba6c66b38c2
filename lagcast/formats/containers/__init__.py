"""From bytes to a grid of text. The container is told by the content, never by a name or a media type."""

import gzip
import hashlib
import io
import zlib

from lagcast.core.errors import InvalidInput
from lagcast.core.limits import Limits
from lagcast.formats.containers import delimited, parquet, records, text
from lagcast.formats.containers.header import Known
from lagcast.formats.grid import Grid, Notes
from lagcast.formats.options import FileOptions

ACCEPTED = "Send CSV, TSV, JSON, JSON Lines, Parquet or xlsx, plain or gzipped."
FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"%PDF": "a PDF",
    b"\x1f\x8b": "gzipped twice",
    b"\xfd7zXZ": "packed with xz",
    b"\x28\xb5\x2f\xfd": "packed with zstd",
    b"<!DOCTYPE": "a web page",
    b"<!doctype": "a web page",
    b"<html": "a web page",
}


def open_grid(content: bytes, options: FileOptions, known: Known, limits: Limits) -> Grid:
    """`known` holds the column names by which the header is told from the lines above it."""
    notes = Notes()
    if content.startswith(b"\x1f\x8b"):
        content, notes.facts["gzipped"] = inflated(content, limits), True
    notes.facts["digest"] = hashlib.sha256(content).hexdigest()
    for mark, what in FOREIGN.items():
        if content.startswith(mark):
            raise InvalidInput(f"The file is {what}.", ACCEPTED)
    if content.startswith(b"PAR1"):
        return parquet.read(content, notes, limits)
    if content.startswith(b"PK\x03\x04"):
        from lagcast.formats.containers import workbook

        return workbook.read(content, options.sheet, known, notes, limits)
    content = text.as_utf8(content, options.encoding, notes)
    if not content or content.isspace():
        raise InvalidInput("The file is empty.", "Check the export that made it, and send it as the request's body.")
    if records.START.match(content):
        return records.read(content, known, notes, limits)
    return delimited.read(content, known, notes, limits)


def inflated(content: bytes, limits: Limits) -> bytes:
    """Measured first and kept second, so that refusing a bomb takes no memory."""
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
            size = 0
            while piece := stream.read(2**22):
                limits.check_bytes(size := size + len(piece))
            stream.rewind()
            return stream.read(size)
    except (OSError, EOFError, zlib.error):
        raise InvalidInput("The gzip data is damaged or cut short.", "Pack the file again.") from None
