"""From bytes to a grid of text. The container is told by the content, never by a name or a media type."""

import hashlib

from lagcast.core.errors import InvalidInput
from lagcast.core.limits import Limits
from lagcast.core.parallel import limit_native_threads
from lagcast.formats.cells.grid import Grid, Notes
from lagcast.formats.containers import delimited, packed, parquet, records, signatures, text
from lagcast.formats.containers.header import Known
from lagcast.formats.options import FileOptions

limit_native_threads()  # Arrow sizes its pool for the first file that it reads, and torch is loaded later still.


def open_grid(content: bytes, options: FileOptions, known: Known, limits: Limits, forgiving: bool = False) -> Grid:
    """`known` holds the column names by which the header is told from the lines above it.

    If `forgiving`, a few lines with too many cells are left out.
    """
    notes = Notes()
    if packed.is_archive(content):
        (_, content), *others = packed.members(content, limits)
        if others:
            remedy = "Give it to `lagcast push` or to client.push_all, which send them one by one."
            raise InvalidInput(f"The zip archive holds {len(others) + 1} files.", remedy)
    if packed.is_packed(content):
        content, notes.facts["gzipped"] = packed.inflated(content, limits), content.startswith(packed.GZIP)
        if packed.is_packed(content) or packed.is_archive(content):
            raise InvalidInput("The file is packed twice.", "Unpack it once.")
    notes.facts["digest"] = hashlib.sha256(content).hexdigest()
    signatures.check_start(content)
    if content.startswith(b"PAR1"):
        return parquet.read(content, notes, limits)
    if content.startswith(b"PK\x03\x04"):
        from lagcast.formats.containers import workbook

        return workbook.read(content, options.sheet, known, notes, limits)
    if content.startswith((b"X\n\0\0\0", b"RDX2\nX\n", b"RDX3\nX\n")):
        from lagcast.formats.containers import r_data

        return r_data.read(content, options.sheet, notes, limits)
    if suffix := signatures.statistical(content):
        from lagcast.formats.containers import statistical

        return statistical.read(content, suffix, options.encoding, notes, limits)
    if signatures.DBASE.match(content):
        from lagcast.formats.containers import dbase

        return dbase.read(content, options.encoding, notes, limits)
    content = text.as_utf8(content, options.encoding, notes)
    signatures.check_text(content)
    if not content or content.isspace():
        raise InvalidInput("The file is empty.", "Check the export that made it, and send it as the request's body.")
    if records.START.match(content):
        return records.read(content, known, notes, limits)
    return delimited.read(content, known, notes, limits, forgiving)
