"""One series' nowcast as the columns of a row. These are stored formats: what a release wrote must always be read."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import orjson

from lagcast.core.arrays import Floats, Ints
from lagcast.core.joint import Basis, Dependence, Sum
from lagcast.core.nowcast import LEVELS, Flag, SeriesNowcast, Verdict
from lagcast.core.signal import SeriesKey
from lagcast.core.trend import Trend


def encode(one: SeriesNowcast) -> dict[str, Any]:
    """`cells` is little-endian doubles, in rows of the reference day, the report and the 23 levels."""
    columns = {
        **one.verdict._asdict(),
        "flags": one.flags or None,
        "trained_through": one.trained_through,
        "cells": np.column_stack([one.references, one.reported, one.quantiles]).astype("<f8").tobytes(),
        "basis": _packed(one.basis),
        "trend": one.trend and _packed(one.trend),
    }
    return columns | ({"total": _packed(one.total)} if one.total else {})


def decode(key: SeriesKey, row: Mapping[Any, Any]) -> SeriesNowcast:
    """A blob that was not selected, or that an earlier release did not write, leaves its field empty."""
    cells = np.frombuffer(row.get("cells", b""), "<f8").reshape(-1, 2 + len(LEVELS))
    return SeriesNowcast(
        key,
        Verdict(row["method"], row["status"], row["reason"]),
        row["trained_through"],
        cells[:, 0].astype(np.int64),
        cells[:, 1],
        cells[:, 2:],
        tuple(Flag(*flag) for flag in row["flags"] or ()),
        _basis(**_unpacked(blob)) if (blob := row.get("basis")) else Basis(),
        _trend(_unpacked(blob)) if (blob := row.get("trend")) else None,
        _sum(_unpacked(blob)) if (blob := row.get("total")) else None,
    )


def _packed(fields: Basis | Trend | Sum) -> bytes:
    """Compressed JSON, in which NaN is null."""
    return zlib.compress(
        orjson.dumps(vars(fields), default=lambda one: one.tolist() if hasattr(one, "tolist") else [*one])
    )


def _unpacked(blob: bytes) -> dict[str, Any]:
    return orjson.loads(zlib.decompress(blob))


def _floats(numbers: list[Any]) -> Floats:
    return np.array(numbers, dtype=float)


def _days(numbers: list[int]) -> Ints:
    return np.array(numbers, dtype=np.int64)


def _basis(dependence: list[Any], settled_dates: list[int], settled: list[float], denominators: Any) -> Basis:
    common, local, common_fades, own_fades = dependence
    learned = Dependence(common, local, tuple(common_fades), tuple(own_fades))
    return Basis(learned, _days(settled_dates), _floats(settled), denominators and _floats(denominators))


def _trend(fields: dict[str, Any]) -> Trend:
    fields["reported"] = tuple(_floats(fields["reported"]).tolist())
    fields["quantiles"] = fields["quantiles"] and _floats(fields["quantiles"])
    fields["rt_dates"], fields["rt"] = _days(fields["rt_dates"]), _floats(fields["rt"])
    return Trend(**fields)


def _sum(fields: dict[str, Any]) -> Sum:
    fields |= {name: tuple(SeriesKey(*key) for key in fields[name]) for name in ("parts", "second_parts", "adjusted")}
    fields |= {name: _floats(fields[name]) for name in ("rest", "second_rest")}
    fields["weeks"] = _floats(weeks) if (weeks := fields.get("weeks")) else None
    fields["fitted_to"] = fields["fitted_to"] and SeriesKey(*fields["fitted_to"])
    return Sum(**fields)
