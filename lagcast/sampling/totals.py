"""Totals: each is the sum of its parts in every path, and its quantiles are read off those paths.

The parts keep the numbers that their method gave. This runs once all blocks are in.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from lagcast.core.arrays import Bools, Floats, Ints, divide, significant
from lagcast.core.quantiles import DIGITS, LEVELS
from lagcast.core.results.joint import Basis, Slope, Sum
from lagcast.core.results.nowcast import Flag, SeriesNowcast, Verdict
from lagcast.core.signal import SeriesKey, Settings, Totals
from lagcast.sampling import amounts, hierarchy, past, trend
from lagcast.sampling.paths import SUMMARY_SAMPLES, Paths
from lagcast.sampling.totals_ahead import Extender

MATERIAL_REMAINDER = 0.05  # A remainder of this share has a course that only the total's own nowcast has seen.
EXACT_REMAINDER = 0.005  # Two divisions whose remainders are below this share are taken to hold the same cases.
MAX_EXCESS = 0.25  # Parts that exceed a total by this share overlap, or are rates.
INHERITED_SHARE = 0.1  # A part of this share passes its flags and its status on to a derived total.
SEVERITY = ("ok", "cold_start", "insufficient_history", "failed")


def reconciled(
    nowcasts: Sequence[SeriesNowcast], settings: Settings, window: int, as_of: int, parents: Mapping[str, str]
) -> list[SeriesNowcast]:
    """All series, sorted, with the totals that were not pushed."""
    if not hierarchy.applies(settings, bool(parents)):
        return list(nowcasts)
    planner = _Planner({nowcast.key: nowcast for nowcast in nowcasts}, settings)
    divisions = hierarchy.divisions(list(planner.nowcasts), settings.totals or Totals(), parents)
    for key, division in divisions.items():
        planner.add(key, division)
    reach = [int(nowcast.forecast.references.max(initial=as_of + 1)) for nowcast in nowcasts if nowcast.forecast]
    last = max(reach, default=as_of)
    if reach:
        extender = Extender(planner.nowcasts, planner.means, settings.kind, last, MATERIAL_REMAINDER)
        for key in divisions:
            extender.add(key)
    paths = Paths(planner.nowcasts, settings, as_of, SUMMARY_SAMPLES, ahead=last - as_of)
    is_daily = trend.week_span(settings, window)[0] == past.WEEK

    def read_off_paths(nowcast: SeriesNowcast) -> SeriesNowcast:
        if nowcast.total is None or not (nowcast.total.parts or nowcast.total.fitted_to):
            return nowcast
        merged, drawn = paths.nowcasts[nowcast.key], paths.with_settled(nowcast.key)
        open_paths, is_forecast = drawn[len(nowcast.basis.settled) :], merged.is_forecast(merged.references)
        quantiles = significant(np.sort(open_paths)[:, (LEVELS * SUMMARY_SAMPLES).astype(int)], DIGITS)
        weeks = past.open_weeks(merged, open_paths, settings) if is_daily else None
        total = replace(nowcast.total, weeks=None if weeks is None else weeks[~is_forecast])
        forecast = nowcast.forecast and replace(
            nowcast.forecast, quantiles=quantiles[is_forecast], weeks=None if weeks is None else weeks[is_forecast]
        )
        nowcast = replace(nowcast, quantiles=quantiles[~is_forecast], total=total, forecast=forecast)
        drawn = drawn[~merged.is_forecast(amounts.dates(merged))]
        return replace(nowcast, trend=trend.of(nowcast, drawn, settings, window, nowcast.basis.published))

    return [read_off_paths(planner.nowcasts[key]) for key in sorted(planner.nowcasts)]


@dataclass(frozen=True)
class _PartSums:
    """Some parts' sums, on a total's dates."""

    parts: list[SeriesNowcast]
    reported: Floats  # amounts; NaN where no part has a report
    means: Floats
    sizes: Floats  # (2, dates) a fraction's denominators
    is_complete: Bools  # whether every part has a nowcast, or for a fraction any

    @property
    def keys(self) -> tuple[SeriesKey, ...]:
        return tuple(part.key for part in self.parts)

    @property
    def is_corrected(self) -> bool:
        uncorrected = sum(amounts.volume(part) for part in self.parts if not part.verdict.is_corrected)
        return uncorrected <= EXACT_REMAINDER * sum(map(amounts.volume, self.parts))


class _Planner:
    """Decides how each total is made, from reports and means alone. So that does not depend on any draw."""

    def __init__(self, nowcasts: dict[SeriesKey, SeriesNowcast], settings: Settings) -> None:
        self.nowcasts, self.kind = nowcasts, settings.kind
        self.means: dict[SeriesKey, Floats] = {}  # of the totals so far

    def add(self, key: SeriesKey, division: hierarchy.Division) -> None:
        """The division with the smaller remainder makes the total, and the locations if both are exact."""
        ways = [[self.nowcasts[part] for part in parts] for parts in division if parts]
        whole = self.nowcasts.get(key) or self._derived(key, ways[0])
        if whole.total:  # It could not be derived.
            self.nowcasts[key] = whole
            return
        sums = [self._sums(parts, amounts.dates(whole)) for parts in ways]
        sums.sort(key=lambda way: max(abs(self._remainder_share(whole, way)), EXACT_REMAINDER))
        first, share = sums[0], self._remainder_share(whole, sums[0])
        if share < -MAX_EXCESS:
            note = f"Its parts add up to {1 - share:.2g} times its reported values, so it is nowcast by itself."
            self.nowcasts[key] = replace(whole, total=Sum(note=note))
            return
        rest, sizes = self._expected_remainder(whole, first, share)
        total = Sum(first.keys, rest, share, note=_note(first, share, key in self.nowcasts))
        self.means[key] = np.where(np.isnan(rest), amounts.means(whole), first.means + rest)
        slope = _slope(first.parts) if abs(share) < MATERIAL_REMAINDER else None
        basis = replace(
            whole.basis, denominators=sizes if self.kind == "fraction" else None, slope=slope or whole.basis.slope
        )
        if len(sums) > 1 and abs(self._remainder_share(whole, sums[1])) <= EXACT_REMAINDER:  # and so is the first's
            total = self._with_second_division(whole, total, sums[1])
        self.nowcasts[key] = replace(whole, basis=basis, total=total, own=self.nowcasts.get(key))

    def _sums(self, parts: list[SeriesNowcast], dates: Ints) -> _PartSums:
        reported, reports, means, present = np.zeros((4, len(dates)))
        sizes = np.zeros((2, len(dates)))
        for part in parts:
            own_dates = amounts.dates(part)
            own_reported = amounts.on(amounts.reported(part), own_dates, dates, np.nan)
            reported += np.nan_to_num(own_reported)
            reports += np.isfinite(own_reported)
            means += amounts.on(self.means.get(part.key, amounts.means(part)), own_dates, dates)
            sizes += amounts.on(amounts.sizes(part).T, own_dates, dates).T
            present += amounts.on(np.ones(len(own_dates)), own_dates, dates)
        is_complete = sizes[1] > 0 if self.kind == "fraction" else present == len(parts)
        return _PartSums(parts, np.where(reports > 0, reported, np.nan), means, sizes, is_complete)

    def _remainder_share(self, whole: SeriesNowcast, sums: _PartSums) -> float:
        """The share of a total's reports that is in none of the parts. For a fraction, that of its denominators."""
        of_whole = amounts.sizes(whole)[0] if self.kind == "fraction" else amounts.reported(whole)
        of_parts = sums.sizes[0] if self.kind == "fraction" else sums.reported
        known = np.isfinite(of_whole) & sums.is_complete
        remainder, size = (of_whole - np.nan_to_num(of_parts))[known].sum(), np.abs(of_whole[known]).sum()
        return round(float(remainder / size), 6) if size else -float(remainder != 0)  # Any part exceeds a total of 0.

    def _expected_remainder(self, whole: SeriesNowcast, sums: _PartSums, share: float) -> tuple[Floats, Floats]:
        """What the total is expected to hold beyond its parts, and a fraction's denominators with that.

        A small remainder stays as it is today. A material one is what the total's own nowcast leaves of the parts'.
        """
        reported, sizes = amounts.reported(whole), amounts.sizes(whole)
        today = _difference(reported, sums.reported)
        share_by_date = divide(np.abs(today), np.abs(np.nan_to_num(reported)), 0)
        weight = np.minimum(np.maximum(share_by_date, abs(share)) / MATERIAL_REMAINDER, 1)  # of its own nowcast
        if whole.key in self.nowcasts and whole.verdict.is_corrected and not sums.is_corrected:
            weight[:] = 1
        rest = today + weight * (amounts.means(whole) - sums.means - today)
        rest = np.maximum(rest, 0) if self.kind != "value" and (today >= 0).all() else rest
        expected = (1 - weight) * (sums.sizes[1] + np.maximum(sizes[0] - sums.sizes[0], 0)) + weight * sizes[1]
        denominators = np.array([sizes[0], np.where(sums.is_complete, expected, sizes[1])])
        return np.where(sums.is_complete, rest, np.nan), denominators

    def _with_second_division(self, whole: SeriesNowcast, total: Sum, second: _PartSums) -> Sum:
        """A part that is itself an exact sum cannot be moved, and need not be."""
        movable = [part for part in second.parts if part.total is None or abs(part.total.remainder) > EXACT_REMAINDER]
        if not movable:
            return total
        for part in movable:
            made = part.total or Sum(note="It is adjusted, so that the strata add up to their total in every path.")
            self.nowcasts[part.key] = replace(part, total=replace(made, fitted_to=whole.key), own=part.own or part)
        rest = np.where(second.is_complete, _difference(amounts.reported(whole), second.reported), np.nan)
        return replace(total, second_parts=second.keys, adjusted=tuple(part.key for part in movable), second_rest=rest)

    def _derived(self, key: SeriesKey, parts: list[SeriesNowcast]) -> SeriesNowcast:
        """A total that was not pushed, with its mean at every level for now."""
        if real_total := _the_total_among(parts):
            reason = f"One of its parts, {real_total.key}, is itself the sum of the others. Name that one in `totals`."
            no_rows = np.empty(0, np.int64), np.empty(0), np.empty((0, len(LEVELS)))
            return SeriesNowcast(key, Verdict("uncorrected", "failed", reason), None, *no_rows, total=Sum(note=reason))
        dates = reduce(np.union1d, map(amounts.dates, parts))
        dates = dates[self._sums(parts, dates).is_complete]
        sums = self._sums(parts, dates)
        reported, means, sizes = sums.reported, sums.means, None
        if self.kind == "fraction":
            reported, means, sizes = divide(reported, sums.sizes[0]), means / sums.sizes[1], sums.sizes
        is_open = dates > max(part.basis.settled_dates.max(initial=np.iinfo(np.int64).min) for part in parts)
        basis = Basis(parts[0].basis.dependence, dates[~is_open], means[~is_open], sizes)
        published = [part.basis.published for part in parts if part.basis.published is not None]
        basis = replace(basis, published=max(published, default=None))
        quantiles = means[is_open, None].repeat(len(LEVELS), axis=1)
        through = max((part.trained_through for part in parts if part.trained_through is not None), default=None)
        verdict, flags = _inherited(parts)
        return SeriesNowcast(key, verdict, through, dates[is_open], reported[is_open], quantiles, flags, basis)


def _slope(parts: list[SeriesNowcast]) -> Slope | None:
    """Of their sum. None if parts with `INHERITED_SHARE` of the newest week have none."""
    sizes = np.array([abs(amounts.of_newest_week(part)) for part in parts]) + 1e-12
    slopes = [part.basis.slope for part in parts]
    shares = sizes[[slope is not None for slope in slopes]] / sizes.sum()
    return Slope.of_sum(list(filter(None, slopes)), shares) if shares.sum() > 1 - INHERITED_SHARE else None


def _difference(whole: Floats, parts: Floats) -> Floats:
    """0 where the total has no report, or differs only by rounding."""
    return np.where(np.isclose(whole, parts, rtol=1e-9, atol=0), 0, np.nan_to_num(whole - np.nan_to_num(parts)))


def _the_total_among(parts: list[SeriesNowcast]) -> SeriesNowcast | None:
    """A misspelt total would be derived from the real one and its parts, and count every case twice."""
    largest = max(parts, key=amounts.volume)
    dates, own = amounts.dates(largest), np.nan_to_num(amounts.reported(largest))
    summed = sum(amounts.on(np.nan_to_num(amounts.reported(part)), amounts.dates(part), dates) for part in parts)
    has_evidence = len(parts) > 2 and np.count_nonzero(own) > 3
    return largest if has_evidence and np.abs(summed - 2 * own).sum() <= EXACT_REMAINDER * np.abs(own).sum() else None


def _inherited(parts: list[SeriesNowcast]) -> tuple[Verdict, tuple[Flag, ...]]:
    """The worst status, and each flag, that parts with `INHERITED_SHARE` of the volume have."""
    volumes = np.array(list(map(amounts.volume, parts))) + 1e-12

    def is_material(which: list[bool]) -> bool:
        return bool(volumes[which].sum() >= INHERITED_SHARE * volumes.sum())

    def largest(which: list[bool]) -> SeriesNowcast:
        return parts[int(np.argmax(volumes * which))]

    by_status = [[part.verdict.status == status for part in parts] for status in SEVERITY]
    worst = largest([which for which in by_status if is_material(which)][-1])
    verdict = worst.verdict._replace(reason=worst.verdict.reason and f"In {worst.key}: {worst.verdict.reason}")
    flags = []
    for code in sorted({flag.code for part in parts for flag in part.flags}):
        is_flagged = [code in dict(part.flags) for part in parts]
        if is_material(is_flagged):
            flags.append(Flag(code, f"In {largest(is_flagged).key}: {dict(largest(is_flagged).flags)[code]}"))
    return verdict, tuple(flags)


def _note(sums: _PartSums, share: float, is_pushed: bool) -> str:
    parts = f"the sum of {len(sums.parts):,} series"
    if not is_pushed:
        return f"It was not pushed, and is derived as {parts}."
    if not share:
        return f"It is {parts}."
    return f"It is {parts} and a remainder, which is {100 * share:.2g}% of its recent reports."
