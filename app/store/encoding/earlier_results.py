"""Reading the blobs of nowcasts that were stored as plain doubles and as compressed JSON, in which NaN is null."""

import zlib
from typing import Any

import numpy as np
import orjson

from lagcast.core.arrays import Floats, Ints
from lagcast.core.quantiles import LEVELS
from lagcast.core.results.joint import Basis, Dependence, Sum
from lagcast.core.results.trend import Trend
from lagcast.core.signal import SeriesKey


def cells(blob: bytes) -> tuple[Ints, Floats, Floats]:
    """Little-endian doubles, in rows of the reference day, the report and the 23 levels."""
    rows = np.frombuffer(blob, "<f8").reshape(-1, 2 + len(LEVELS))
    return rows[:, 0].astype(np.int64), rows[:, 1], rows[:, 2:]


def basis(blob: bytes) -> Basis:
    dependence, settled_dates, settled, denominators = _unpacked(blob).values()
    common, local, common_fades, own_fades = dependence
    learned = Dependence(common, local, tuple(common_fades), tuple(own_fades))
    return Basis(learned, _days(settled_dates), _floats(settled), denominators and _floats(denominators))


def trend(blob: bytes) -> Trend:
    fields = _unpacked(blob)
    fields["reported"] = tuple(_floats(fields["reported"]).tolist())
    fields["quantiles"] = fields["quantiles"] and _floats(fields["quantiles"])
    fields["rt_dates"], fields["rt"] = _days(fields["rt_dates"]), _floats(fields["rt"])
    return Trend(**fields)


def total(blob: bytes) -> Sum:
    fields = _unpacked(blob)
    fields |= {name: tuple(SeriesKey(*key) for key in fields[name]) for name in ("parts", "second_parts", "adjusted")}
    fields |= {name: _floats(fields[name]) for name in ("rest", "second_rest")}
    fields["weeks"] = _floats(weeks) if (weeks := fields.get("weeks")) else None
    fields["fitted_to"] = fields["fitted_to"] and SeriesKey(*fields["fitted_to"])
    return Sum(**fields)


def _unpacked(blob: bytes) -> dict[str, Any]:
    return orjson.loads(zlib.decompress(blob))


def _floats(numbers: list[Any]) -> Floats:
    return np.array(numbers, dtype=float)


def _days(numbers: list[int]) -> Ints:
    return np.array(numbers, dtype=np.int64)
