"""Instants as the clocks of their time zone showed them.

Arrow looks for a zone only among the system's, where names such as `US/Eastern` are often missing. Python also looks in
the package tzdata.
"""

import re
from datetime import UTC, datetime, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lagcast.core.errors import InvalidInput
from lagcast.formats.cells.grid import shortened

PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
FARTHEST = 9 * 10**9  # seconds from 1970, as far as pandas has rules. A time beyond takes the offset of that bound.


def local(instants: pa.Array) -> pa.Array:
    """Timestamps with a zone, as timestamps with none."""
    return _shifted(instants, _offsets(instants))


def as_text(instants: pa.Array) -> pa.Array:
    """Such as `2025-03-01 23:30:00-0500`. The offset orders the two hours that a clock shows twice."""
    offsets = _offsets(instants)
    coded = offsets.dictionary_encode()
    suffixes = pa.array(map(_suffix, coded.dictionary.to_pylist()), pa.string()).take(coded.indices)
    return pc.binary_join_element_wise(_shifted(instants, offsets).cast(pa.string()), suffixes, "")


def _suffix(seconds: int) -> str:
    hours, minutes = divmod(abs(seconds) // 60, 60)
    return f"{'-' if seconds < 0 else '+'}{hours:02}{minutes:02}"


def _shifted(instants: pa.Array, offsets: pa.Array) -> pa.Array:
    unit = instants.type.unit
    return pc.add(instants.cast(pa.int64()), pc.multiply(offsets, PER_SECOND[unit])).cast(pa.timestamp(unit))


def _offsets(instants: pa.Array) -> pa.Array:
    """Seconds ahead of UTC."""
    import pandas as pd

    seconds = instants.cast(pa.int64()).fill_null(0).to_numpy() // PER_SECOND[instants.type.unit]
    utc = seconds.clip(-FARTHEST, FARTHEST).astype("datetime64[s]")
    clocks = pd.DatetimeIndex(utc, tz=UTC).tz_convert(named(instants.type.tz)).tz_localize(None)
    return pa.array((clocks.to_numpy() - utc) // np.timedelta64(1, "s"))


def named(name: str) -> tzinfo | None:
    try:
        return datetime.strptime(name, "%z").tzinfo if re.match(r"[+-]|Z$", name) else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        remedy = "Use a zone such as America/New_York or UTC, or save the times as dates."
        raise InvalidInput(f"The time zone {shortened(name)!r} is not known.", remedy) from None
