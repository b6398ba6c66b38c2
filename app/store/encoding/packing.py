"""Tables of numbers as small blobs. This is a stored format: what a release wrote must always unpack."""

import zlib

import numpy as np

from lagcast.core.arrays import Floats


def flattened(table: Floats, ordered: int) -> bytes:
    """The width, `ordered`, and then the bytes of a (rows, width) table of little-endian doubles, plane by plane.

    The first `ordered` columns hold whole numbers that mostly rise, and are kept as differences. Equal tables give
    equal bytes.
    """
    columns = np.where(np.isnan(table), np.nan, table + 0.0).T.astype("<f8", order="C")
    columns[:ordered] = np.diff(columns[:ordered], prepend=0)
    planes = columns.view(np.uint8).reshape(len(columns), len(table), 8).transpose(0, 2, 1)
    return bytes([len(columns), ordered]) + planes.tobytes()


def packed(table: Floats, ordered: int) -> bytes:
    return zlib.compress(flattened(table, ordered))


def unpacked(blob: bytes) -> Floats:
    content = zlib.decompress(blob)
    width, ordered = content[:2]
    planes = np.frombuffer(content, np.uint8, offset=2).reshape(width, 8, -1)
    columns = planes.transpose(0, 2, 1).copy().view("<f8")[:, :, 0]
    columns[:ordered] = columns[:ordered].cumsum(axis=1)
    return columns.T
