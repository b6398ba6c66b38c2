"""Handing a file's bytes to Arrow."""

import pyarrow as pa


def arrow_reader(content: bytes) -> pa.BufferReader:
    """On a copy in Arrow's own memory.

    Its threads let go of a buffer late. If that is Python's, and a quick refusal has ended Python, the process aborts.
    """
    buffer = pa.allocate_buffer(len(content))
    pa.FixedSizeBufferWriter(buffer).write(content)
    return pa.BufferReader(buffer)
