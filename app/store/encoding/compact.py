"""A few small arrays as one blob, bit for bit. This is a stored format: what a release wrote must always unpack.

Each array becomes whole numbers: its values times a power of ten, and then the steps from each to the next, along
both axes. One date's quantiles are spaced much as the last one's were, so the steps are small. A value that no whole
number gives back exactly, such as NaN, is kept apart as its 64 bits.

    blob     the byte MARK, then deflated: two 32-bit lengths, the text, the narrow bytes, the wide planes
    narrow   a byte for each number, with the sign as its lowest bit. 255 stands for the next wide number.
    numbers  for each array: dimensions + 1 (0 for None), the shape, decimals, how many values are kept apart,
             their positions as steps, their bits, and the steps.
"""

import math
import struct
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from lagcast.core.arrays import Floats, Ints

MARK = b"\x01"  # No earlier format begins with it.
WIDE = 255
_LENGTHS = struct.Struct("<II")
_SCALES = np.array([float(10**decimals) for decimals in range(16)])
_SAMPLE = 24  # values from which the decimals are chosen


def _unfolded(folded: NDArray[np.uint64]) -> Ints:
    return (folded >> 1).view(np.int64) ^ -(folded & 1).view(np.int64)


_NARROW = _unfolded(np.arange(WIDE + 1, dtype=np.uint64))


def packed(arrays: Sequence[Floats | None], facts: Any = None) -> bytes:
    """The arrays have one or two dimensions. `facts` is anything else, as JSON would have it."""
    with np.errstate(all="ignore"):
        numbers = np.concatenate([part for array in arrays for part in _numbers(array)], dtype=np.int64)
    folded = ((numbers << 1) ^ (numbers >> 63)).view(np.uint64)
    narrow = np.minimum(folded, WIDE).astype(np.uint8).tobytes()
    wide = folded[folded >= WIDE].astype("<u8").view(np.uint8).reshape(-1, 8).T.tobytes()
    text = b"" if facts is None else orjson.dumps(facts, default=list)
    strategy = zlib.Z_RLE if len(text) < 500 else zlib.Z_DEFAULT_STRATEGY  # Only long text repeats itself.
    deflate = zlib.compressobj(6, wbits=-12, memLevel=6, strategy=strategy)
    return MARK + deflate.compress(_LENGTHS.pack(len(text), len(narrow)) + text + narrow + wide) + deflate.flush()


def unpacked(blob: bytes) -> tuple[list[Any], Any]:
    """The arrays and the facts."""
    content = zlib.decompress(blob[1:], -12)
    text_size, count = _LENGTHS.unpack_from(content)
    start = _LENGTHS.size + text_size
    text = content[_LENGTHS.size : start]
    narrow = np.frombuffer(content, np.uint8, count, start)
    planes = np.frombuffer(content[start + count :], np.uint8).reshape(8, -1)
    numbers, arrays = _NARROW.take(narrow), []
    numbers[narrow == WIDE] = _unfolded(planes.T.copy().view("<u8")[:, 0])
    while len(numbers):
        array, numbers = _array(numbers)
        arrays.append(array)
    return arrays, orjson.loads(text) if text else None


def _numbers(array: Floats | None) -> list[Any]:
    if array is None or not array.size:
        return [[0] if array is None else [array.ndim + 1, *array.shape, 0, 0]]
    values, decimals = np.ascontiguousarray(array, float).ravel(), 0
    whole, bits = values.astype(np.int64), values.view(np.int64)
    [apart] = (whole.astype(float).view(np.int64) != bits).nonzero()
    if len(apart):
        sample = values[apart[:: 1 + len(apart) // _SAMPLE], None]
        decimals = int((np.rint(sample * _SCALES) / _SCALES == sample).sum(axis=0).argmax())
        whole = np.rint(values * _SCALES[decimals]).astype(np.int64)
        [apart] = ((whole / _SCALES[decimals]).view(np.int64) != bits).nonzero()
        whole[apart] = 0
    steps = _steps(whole) if array.ndim == 1 else _steps(_steps(whole.reshape(array.shape)).T).T.ravel()
    head = [array.ndim + 1, *array.shape, decimals, len(apart)]
    return [head, _steps(apart), bits[apart], steps] if len(apart) else [head, steps]


def _steps(whole: Ints) -> Ints:
    steps = whole.copy(order="K")
    steps[1:] -= whole[:-1]
    return steps


def _array(numbers: Ints) -> tuple[Floats | None, Ints]:
    """The first array, and the numbers that are left."""
    if not (dimensions := int(numbers[0])):
        return None, numbers[1:]
    *shape, decimals, apart = numbers[1 : dimensions + 2].tolist()
    first = dimensions + 2 + 2 * apart
    steps = numbers[first : first + math.prod(shape)].reshape(shape)
    values = (steps.cumsum() if len(shape) == 1 else steps.cumsum(axis=0).cumsum(axis=1)) / _SCALES[decimals]
    if apart:
        positions, bits = numbers[dimensions + 2 : first].reshape(2, -1)
        values.reshape(-1).view(np.int64)[positions.cumsum()] = bits
    return values, numbers[first + steps.size :]
