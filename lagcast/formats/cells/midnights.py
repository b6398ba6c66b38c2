"""Dates that were saved as instants. Midnight in Berlin is the evening before in UTC, so their zone matters."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from lagcast.core.arrays import Floats
from lagcast.core.calendar import iso
from lagcast.core.errors import InvalidInput
from lagcast.formats.cells import zones
from lagcast.formats.cells.grid import Notes
from lagcast.formats.options import FileOptions

HOUR, DAY = 3600, 86_400
ZONE_STEP = 900  # seconds. Every zone is a multiple of it from UTC.
DATE_LINE = 11 * HOUR, 12 * HOUR  # in UTC, midnight in New Zealand and noon in Europe
REMEDY = "set the option `time_zone` to their zone, such as Europe/Berlin or UTC."


def on_the_clock(names: Sequence[str], instants: Sequence[Floats], options: FileOptions, notes: Notes) -> list[Floats]:
    """Columns of seconds since 1970 in UTC, as seconds on the clock that dates them. NaN is a text of another kind.

    The first column holds the reference dates.
    """
    if options.time_zone:
        return [_in_zone(seconds, options.time_zone) for seconds in instants]
    zoneless = [seconds for name, seconds in zip(names, instants, strict=True) if name in notes.zoneless]
    ahead = _local_offset(zoneless, notes)
    if names[0] not in notes.zoneless and (seen := midnight_offset(instants[0])) and 0 < seen < DAY - DATE_LINE[1]:
        notes.warnings.append(
            f"The times in {names[0]!r} were dated by UTC, but all are midnight at {_named(seen)}, a day later. "
            f"If they stand for those days, {REMEDY}"
        )
    return [seconds + ahead * (name in notes.zoneless) for name, seconds in zip(names, instants, strict=True)]


def midnight_offset(instants: Floats) -> float | None:
    """In seconds, the offset of a zone in which they are all midnight. Summer time may make that an hour later."""
    times = instants[np.isfinite(instants)] % DAY
    offsets = np.unique(np.where(times >= DATE_LINE[0], DAY - times, -times))
    if not len(offsets) or (offsets % ZONE_STEP).any() or np.diff(offsets).tolist() not in ([], [HOUR]):
        return None
    return float(offsets[-1])


def _local_offset(zoneless: list[Floats], notes: Notes) -> float:
    """R keeps no zone for local times. Those that are dates give it away, since they are all midnight there."""
    offsets = [offset for seconds in zoneless if (offset := midnight_offset(seconds)) is not None]
    if not offsets:
        if any(np.isfinite(seconds).any() for seconds in zoneless):
            notes.warnings.append(f"The file's times name no zone, and were dated by UTC. If that is wrong, {REMEDY}")
        return 0
    ahead = max(offset for offset in offsets if abs(offset - offsets[0]) <= HOUR)
    if ahead >= DAY - DATE_LINE[1]:
        cause = "The file's times name no zone. They could be noon in Europe, or the next midnight in New Zealand."
        raise InvalidInput(cause, f"To tell which, {REMEDY}")
    if ahead > 0:
        first = iso(int((np.nanmin(np.concatenate(zoneless)) + ahead) // DAY))
        notes.warnings.append(
            f"The file's times name no zone. They were read as midnights at {_named(ahead)}, from {first} on. "
            f"If that is wrong, {REMEDY}"
        )
    return ahead


def _in_zone(instants: Floats, zone: str) -> Floats:
    is_known = np.abs(instants) < zones.FARTHEST
    stamps = pa.array(np.where(is_known, instants, 0).astype(np.int64), pa.timestamp("s", zone))
    return np.where(is_known, zones.local(stamps).cast(pa.int64()).to_numpy(), instants)


def _named(offset: float) -> str:
    return f"UTC+{offset / HOUR:g}"
