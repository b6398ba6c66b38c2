"""Odd data: recognising it, saying so, and keeping methods from learning from it.

docs/methods/oddities.md describes each flag.
"""

from dataclasses import dataclass, replace

import numpy as np

from lagcast.core.arrays import Bools, Floats, Ints
from lagcast.core.nowcast import Flag
from lagcast.core.triangle import Triangle
from lagcast.methods.oddities import delay, flags, lulls
from lagcast.methods.oddities.jumps import Jumps
from lagcast.methods.oddities.releases import Releases
from lagcast.methods.scale import part_offsets


@dataclass(frozen=True)
class Oddities:
    """Arrays are (S,)."""

    clean: Triangle  # with lulls ignored, and jumps spliced out
    at_face_value: Triangle  # the same, but with the lulls that still last left as they are
    flags: list[tuple[Flag, ...]]
    heard_on: Ints  # the newest vintage before a lull that still lasts, or else today
    made_up: Floats  # the chance that what such a lull lacks will still come
    undoing: Floats  # the factor that takes back a jump which may not last, and otherwise 1
    slowing: Floats  # how many times less the early reports lately hold, if that has shifted; otherwise 1

    @classmethod
    def none(cls, triangle: Triangle) -> "Oddities":
        count = len(triangle.series)
        return cls(
            triangle,
            triangle,
            flags.of_absence(triangle),
            np.full(count, triangle.as_of),
            np.zeros(count),
            np.ones(count),
            np.ones(count),
        )

    @classmethod
    def of(cls, triangle: Triangle) -> "Oddities":
        # A fraction's denominator shows how much was reported. Its numerator moves with the epidemic too.
        volume, count = Releases.of(triangle, triangle.parts[-1]), len(triangle.series)
        if len(volume.days) < 2:
            return cls.none(triangle)
        is_wiped = lulls.wiped(volume)
        is_quiet = lulls.quiet(volume, is_wiped)
        still_lasts = np.logical_and.accumulate(is_quiet[:, ::-1], axis=1)[:, ::-1]
        at_face_value, jumps = _cleaned(volume, is_quiet & ~still_lasts)
        clean = _cleaned(volume, is_quiet)[0] if still_lasts.any() else at_face_value
        heard = np.maximum((~still_lasts).sum(axis=1) - 1, 0)
        lately, usually = delay.early_shares(clean, clean.parts[-1])
        found = [
            flags.of_lull(volume, s, int(heard[s]), is_wiped)
            or absence
            or (*flags.of_jumps(volume, jumps, s), *flags.of_delay(lately[s], usually[s]))
            for s, absence in enumerate(flags.of_absence(triangle))
        ]
        top, bottom, *_ = (*(part.undoing(volume.recent) for part in jumps), 1)
        is_heard = ~still_lasts[:, -1]
        return cls(
            clean=clean,
            at_face_value=at_face_value,
            flags=found,
            heard_on=np.where(is_heard, triangle.as_of, volume.days[heard]),
            made_up=np.zeros(count) if is_heard.all() else lulls.chance_made_up(volume, is_quiet, heard),
            undoing=np.where(is_heard, top / bottom, 1),
            slowing=np.where(is_heard & (lately < usually), usually / lately, 1),
        )

    @classmethod
    def joined(cls, whole: Triangle, found: list[tuple[Ints, "Oddities"]]) -> "Oddities":
        """From those of some series, with their positions in `whole`. The other series are taken as they are."""
        if found and len(found[0][0]) == len(whole.series):
            return found[0][1]
        result = cls.none(whole)
        for positions, some in found:
            for name in ("heard_on", "made_up", "undoing", "slowing"):
                getattr(result, name)[positions] = getattr(some, name)
            for s, own in zip(positions, some.flags, strict=True):
                result.flags[s] = own
        return replace(
            result,
            clean=_overlaid(whole, [(positions, some.clean) for positions, some in found]),
            at_face_value=_overlaid(whole, [(positions, some.at_face_value) for positions, some in found]),
        )


def _overlaid(whole: Triangle, pieces: list[tuple[Ints, Triangle]]) -> Triangle:
    parts, ignored = whole.parts.copy(), np.zeros((len(whole.series), len(whole.vintages)), dtype=bool)
    for positions, some in pieces:
        parts[:, positions], ignored[positions] = some.parts, False if some.ignored is None else some.ignored
    return replace(whole, parts=parts, ignored=ignored)


def _cleaned(volume: Releases, is_quiet: Bools) -> tuple[Triangle, list[Jumps]]:
    """The triangle without those lulls and without its jumps, and the jumps of each part."""
    triangle = volume.triangle
    ignored = np.pad(is_quiet, ((0, 0), (len(triangle.vintages) - len(volume.days), 0)))
    frozen = replace(triangle, ignored=ignored, parts=_frozen_during(volume, is_quiet))
    follows_lull = np.pad(is_quiet, ((0, 0), (1, 0)))[:, :-1]  # Catching up is ordinary growth, spread over the lull.
    parts, jumps = [], []
    for values, offset in zip(frozen.parts, part_offsets(frozen), strict=True):
        releases = replace(volume, triangle=frozen, values=values)
        jumps.append(Jumps.of(releases, offset, is_quiet | follows_lull))
        parts.append(jumps[-1].spliced(releases, offset))
    return replace(frozen, parts=parts[0][None] if len(parts) == 1 else np.array(parts)), jumps


def _frozen_during(releases: Releases, is_quiet: Bools) -> Floats:
    """The parts, with each series as it was before a lull for as long as that lasts."""
    triangle, ends = releases.triangle, np.append(releases.days[1:], releases.triangle.as_of + 1)
    if not is_quiet.any():
        return triangle.parts
    parts, vintage = triangle.parts.copy(), np.searchsorted(ends, triangle.reports, side="right")
    vintage[triangle.reports < releases.days[0]] = len(ends)
    for s in np.flatnonzero(is_quiet.any(axis=1)):
        is_frozen = np.append(is_quiet[s], False)[vintage]
        dates = np.flatnonzero(is_frozen.any(axis=1))
        source = np.maximum.accumulate(np.where(is_frozen[dates], -1, np.arange(is_frozen.shape[1])), axis=1)
        parts[:, s, dates] = np.where(source < 0, np.nan, parts[:, s, dates[:, None], source])
    return parts
