"""Finding a block's anomalies, and the triangle without them. docs/anomalies.md describes each flag."""

from dataclasses import dataclass, field, replace

import numpy as np

from lagcast.anomalies import cadence, delay_shifts, flags, outages
from lagcast.anomalies.level_shifts import LevelShifts
from lagcast.anomalies.releases import Releases
from lagcast.core.arrays import Bools, Floats, Ints
from lagcast.core.offsets import part_offsets
from lagcast.core.results.nowcast import Flag
from lagcast.core.triangle import Triangle


@dataclass(frozen=True)
class Anomalies:
    """Arrays are (S,)."""

    clean: Triangle  # with outages ignored, and back-adjusted for level shifts
    at_face_value: Triangle  # the same, but with the outages that still last left as they are
    flags: list[tuple[Flag, ...]]
    last_active_vintage: Ints  # the newest vintage before an outage that still lasts, or else today
    backfill_chance: Floats  # the chance that what such an outage lacks will still come
    reversal_factor: Floats  # the factor that takes back a shift which may not last, and otherwise 1
    delay_ratio: Floats  # how many times less the early reports lately hold, if that has shifted; otherwise 1
    is_new_shift: Bools = field(default_factory=lambda: np.zeros(1, bool))  # whether today's vintage is a level shift

    @classmethod
    def none(cls, triangle: Triangle) -> "Anomalies":
        count = len(triangle.series)
        today, absences = np.full(count, triangle.as_of), flags.of_absence(triangle)
        return cls(
            triangle, triangle, absences, today, np.zeros(count), np.ones(count), np.ones(count), np.zeros(count, bool)
        )

    @classmethod
    def of(cls, triangle: Triangle) -> "Anomalies":
        # A fraction's denominator shows how much was reported. Its numerator moves with the epidemic too.
        volume, count = Releases.of(triangle, triangle.parts[-1]), len(triangle.series)
        if len(volume.days) < 2:
            return cls.none(triangle)
        is_wipeout = outages.find_wipeouts(volume)
        is_outage = outages.find_outages(volume, is_wipeout)
        still_lasts = np.logical_and.accumulate(is_outage[:, ::-1], axis=1)[:, ::-1]
        at_face_value, shifts = _cleaned(volume, is_outage & ~still_lasts)
        clean = _cleaned(volume, is_outage)[0] if still_lasts.any() else at_face_value
        last_active = np.maximum((~still_lasts).sum(axis=1) - 1, 0)
        lately, usually = delay_shifts.early_shares(clean, clean.parts[-1])
        series_flags = [
            flags.of_outage(volume, s, int(last_active[s]), is_wipeout)
            or absence
            or (*flags.of_level_shift(volume, shifts, s), *flags.of_delay_shift(lately[s], usually[s]))
            for s, absence in enumerate(flags.of_absence(triangle))
        ]
        reversal, *of_denominator = [part.reversal_factor(volume.recent) for part in shifts]
        reversal = reversal / of_denominator[0] if of_denominator else reversal
        is_active = ~still_lasts[:, -1]
        chance = np.zeros(count) if is_active.all() else outages.backfill_chance(volume, is_outage, last_active)
        return cls(
            clean=clean,
            at_face_value=at_face_value,
            flags=cadence.flagged(triangle, series_flags),
            last_active_vintage=np.where(is_active, triangle.as_of, volume.days[last_active]),
            backfill_chance=chance,
            reversal_factor=np.where(is_active, reversal, 1),
            delay_ratio=np.where(is_active & (lately < usually), usually / lately, 1),
            is_new_shift=shifts[0].is_shift[:, -1],
        )

    @classmethod
    def joined(cls, whole: Triangle, parts: list[tuple[Ints, "Anomalies"]]) -> "Anomalies":
        """From those of some series, with their positions in `whole`. The other series are taken as they are."""
        if parts and len(parts[0][0]) == len(whole.series):
            return parts[0][1]
        result = cls.none(whole)
        for positions, some in parts:
            for name in ("last_active_vintage", "backfill_chance", "reversal_factor", "delay_ratio", "is_new_shift"):
                getattr(result, name)[positions] = getattr(some, name)
            for s, own in zip(positions, some.flags, strict=True):
                result.flags[s] = own
        return replace(
            result,
            clean=_overlaid(whole, [(positions, some.clean) for positions, some in parts]),
            at_face_value=_overlaid(whole, [(positions, some.at_face_value) for positions, some in parts]),
        )


def _overlaid(whole: Triangle, pieces: list[tuple[Ints, Triangle]]) -> Triangle:
    parts, ignored = whole.parts.copy(), np.zeros((len(whole.series), len(whole.vintages)), dtype=bool)
    for positions, some in pieces:
        parts[:, positions], ignored[positions] = some.parts, False if some.ignored is None else some.ignored
    return replace(whole, parts=parts, ignored=ignored)


def _cleaned(volume: Releases, is_outage: Bools) -> tuple[Triangle, list[LevelShifts]]:
    """The triangle without those outages and without its shifts, and the shifts of each part."""
    triangle = volume.triangle
    ignored = np.pad(is_outage, ((0, 0), (len(triangle.vintages) - len(volume.days), 0)))
    frozen = replace(triangle, ignored=ignored, parts=_frozen_during(volume, is_outage))
    follows_outage = np.pad(is_outage, ((0, 0), (1, 0)))[:, :-1]  # Catching up is ordinary growth.
    parts, shifts = [], []
    for values, offset in zip(frozen.parts, part_offsets(frozen), strict=True):
        releases = replace(volume, triangle=frozen, values=values)
        shifts.append(LevelShifts.of(releases, offset, is_outage | follows_outage))
        parts.append(shifts[-1].back_adjusted(releases, offset))
    return replace(frozen, parts=parts[0][None] if len(parts) == 1 else np.array(parts)), shifts


def _frozen_during(releases: Releases, is_outage: Bools) -> Floats:
    """The parts, with each series as it was before an outage for as long as that lasts."""
    triangle, ends = releases.triangle, np.append(releases.days[1:], releases.triangle.as_of + 1)
    if not is_outage.any():
        return triangle.parts
    parts, vintage = triangle.parts.copy(), np.searchsorted(ends, triangle.reports, side="right")
    vintage[triangle.reports < releases.days[0]] = len(ends)
    for s in np.flatnonzero(is_outage.any(axis=1)):
        is_frozen = np.append(is_outage[s], False)[vintage]
        dates = np.flatnonzero(is_frozen.any(axis=1))
        source = np.maximum.accumulate(np.where(is_frozen[dates], -1, np.arange(is_frozen.shape[1])), axis=1)
        parts[:, s, dates] = np.where(source < 0, np.nan, parts[:, s, dates[:, None], source])
    return parts
