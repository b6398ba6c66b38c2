"""Totals: each is the sum of its parts in every path, and its quantiles are read off those paths.

The parts keep the numbers that their method gave. This runs once all blocks are in.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from lagcast.core.arrays import Bools, Floats, Ints, divide, significant
from lagcast.core.quantiles import DIGITS, LEVELS
from lagcast.core.results.joint import Basis, Sum
from lagcast.core.results.nowcast import Flag, SeriesNowcast, Verdict
from lagcast.core.signal import SeriesKey, Settings, Totals
from lagcast.sampling import amounts, hierarchy, past, trend
from lagcast.sampling.paths import SUMMARY_SAMPLES, Paths

MATERIAL_REMAINDER = (
    0.05  # A remainder of this share has a course of its own, which only the total's own nowcast has seen.
)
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
    planner = _Planner({one.key: one for one in nowcasts}, settings)
    for key, division in hierarchy.divisions(list(planner.found), settings.totals or Totals(), parents).items():
        planner.add(key, division)
    paths, end = Paths(planner.found, settings, as_of, SUMMARY_SAMPLES), trend.median_last_report(nowcasts)

    def restated(one: SeriesNowcast) -> SeriesNowcast:
        if one.total is None or not (one.total.parts or one.total.fitted_to):
            return one
        drawn = paths.with_settled(one.key)
        ordered = np.sort(drawn[len(one.basis.settled) :])[:, (LEVELS * SUMMARY_SAMPLES).astype(int)]
        is_daily = trend.week_span(settings, window)[0] == past.WEEK
        weeks = past.open_weeks(one, drawn[len(one.basis.settled) :], settings) if is_daily else None
        one = replace(one, quantiles=significant(ordered, DIGITS), total=replace(one.total, weeks=weeks))
        return replace(one, trend=trend.of(one, drawn, settings, window, end))

    return sorted(map(restated, planner.found.values()), key=lambda one: one.key)


@dataclass(frozen=True)
class _Added:
    """Some parts' sums, on a total's dates."""

    parts: list[SeriesNowcast]
    reported: Floats  # amounts; NaN where no part has a report
    means: Floats
    sizes: Floats  # (2, dates) a fraction's denominators
    is_whole: Bools  # whether every part has a nowcast

    @property
    def keys(self) -> tuple[SeriesKey, ...]:
        return tuple(one.key for one in self.parts)

    @property
    def is_corrected(self) -> bool:
        lacking = sum(_volume(one) for one in self.parts if not one.verdict.is_corrected)
        return lacking <= EXACT_REMAINDER * sum(map(_volume, self.parts))


class _Planner:
    """Decides how each total is made, from reports and means alone. So that does not depend on any draw."""

    def __init__(self, found: dict[SeriesKey, SeriesNowcast], settings: Settings) -> None:
        self.found, self.kind = found, settings.kind
        self.means: dict[SeriesKey, Floats] = {}  # of the totals so far

    def add(self, key: SeriesKey, division: hierarchy.Division) -> None:
        ways = [[self.found[part] for part in parts] for parts in division if parts]
        whole = self.found.get(key) or self._derived(key, ways[0])
        if whole.total:  # It could not be derived.
            self.found[key] = whole
            return
        added = [self._added(parts, amounts.dates(whole)) for parts in ways]
        added.sort(key=lambda one: max(abs(self._remainder(whole, one)), EXACT_REMAINDER))
        first, share = added[0], self._remainder(whole, added[0])
        if share < -MAX_EXCESS:
            note = f"Its parts add up to {1 - share:.2g} times its reported values, so it is nowcast by itself."
            self.found[key] = replace(whole, total=Sum(note=note))
            return
        rest, sizes = self._rest(whole, first, share)
        total = Sum(first.keys, rest, share, note=_note(first, share, key in self.found))
        self.means[key] = np.where(np.isnan(rest), amounts.means(whole), first.means + rest)
        basis = replace(whole.basis, denominators=sizes if self.kind == "fraction" else None)
        if len(added) > 1 and max(abs(share), abs(self._remainder(whole, added[1]))) <= EXACT_REMAINDER:
            total = self._with_second(whole, total, added[1])
        self.found[key] = replace(whole, basis=basis, total=total, own=self.found.get(key))

    def _added(self, parts: list[SeriesNowcast], dates: Ints) -> _Added:
        reported, means, sizes, counted = np.zeros((2, len(dates))), np.zeros(len(dates)), np.zeros((2, len(dates))), 0
        for one in parts:
            own, shown = amounts.dates(one), amounts.reported(one)
            reported += amounts.on(np.column_stack([np.nan_to_num(shown), np.isfinite(shown)]), own, dates).T
            means += amounts.on(self.means.get(one.key, amounts.means(one)), own, dates)
            sizes += amounts.on(amounts.sizes(one).T, own, dates).T
            counted += amounts.on(np.ones(len(own)), own, dates)  # type: ignore[assignment]
        is_whole = sizes[1] > 0 if self.kind == "fraction" else np.asarray(counted == len(parts))
        return _Added(parts, np.where(reported[1] > 0, reported[0], np.nan), means, sizes, is_whole)

    def _remainder(self, whole: SeriesNowcast, added: _Added) -> float:
        """The share of a total's reports that is in none of the parts. For a fraction, that of its denominators."""
        is_fraction = self.kind == "fraction"
        all_, some = (
            (amounts.sizes(whole)[0], added.sizes[0]) if is_fraction else (amounts.reported(whole), added.reported)
        )
        known = np.isfinite(all_) & added.is_whole
        beyond, size = (all_ - np.nan_to_num(some))[known].sum(), np.abs(all_[known]).sum()
        return round(float(beyond / size), 6) if size else -float(beyond != 0)

    def _rest(self, whole: SeriesNowcast, added: _Added, share: float) -> tuple[Floats, Floats]:
        """What the total is expected to hold beyond its parts, and a fraction's denominators with that.

        A small remainder stays as it is today. A material one is what the total's own nowcast leaves of the parts'.
        """
        shown, sizes = amounts.reported(whole), amounts.sizes(whole)
        today = _difference(shown, added.reported)
        by_date = divide(np.abs(today), np.abs(np.nan_to_num(shown)), 0)
        lean = np.minimum(np.maximum(by_date, abs(share)) / MATERIAL_REMAINDER, 1)
        if whole.key in self.found and whole.verdict.is_corrected and not added.is_corrected:
            lean[:] = 1
        rest = today + lean * (amounts.means(whole) - added.means - today)
        rest = np.maximum(rest, 0) if self.kind != "value" and (today >= 0).all() else rest
        expected = (1 - lean) * (added.sizes[1] + np.maximum(sizes[0] - added.sizes[0], 0)) + lean * sizes[1]
        return np.where(added.is_whole, rest, np.nan), np.array(
            [sizes[0], np.where(added.is_whole, expected, sizes[1])]
        )

    def _with_second(self, whole: SeriesNowcast, total: Sum, second: _Added) -> Sum:
        """A part that is itself an exact sum cannot be moved, and need not be."""
        free = [one for one in second.parts if one.total is None or abs(one.total.remainder) > EXACT_REMAINDER]
        if not free:
            return total
        for one in free:
            made = one.total or Sum(note="It is adjusted, so that the strata add up to their total in every path.")
            self.found[one.key] = replace(one, total=replace(made, fitted_to=whole.key), own=one.own or one)
        rest = np.where(second.is_whole, _difference(amounts.reported(whole), second.reported), np.nan)
        return replace(total, second_parts=second.keys, adjusted=tuple(one.key for one in free), second_rest=rest)

    def _derived(self, key: SeriesKey, parts: list[SeriesNowcast]) -> SeriesNowcast:
        """A total that was not pushed, with its mean at every level for now."""
        if twin := _the_total_among(parts):
            reason = f"One of its parts, {twin.key}, is itself the sum of the others. Name that one in `totals`."
            none = np.empty(0)
            verdict, quantiles = Verdict("uncorrected", "failed", reason), np.empty((0, len(LEVELS)))
            return SeriesNowcast(key, verdict, None, none.astype(np.int64), none, quantiles, total=Sum(note=reason))
        dates = reduce(np.union1d, map(amounts.dates, parts))
        added = self._added(parts, dates := dates[self._added(parts, dates).is_whole])
        reported, means, sizes = added.reported, added.means, None
        if self.kind == "fraction":
            reported, means, sizes = divide(reported, added.sizes[0]), means / added.sizes[1], added.sizes
        is_open = dates > max(one.basis.settled_dates.max(initial=-(2**40)) for one in parts)
        basis = Basis(parts[0].basis.dependence, dates[~is_open], means[~is_open], sizes)
        quantiles = means[is_open, None].repeat(len(LEVELS), axis=1)
        through = max((one.trained_through for one in parts if one.trained_through is not None), default=None)
        verdict, flags = _inherited(parts)
        return SeriesNowcast(key, verdict, through, dates[is_open], reported[is_open], quantiles, flags, basis)


def _difference(whole: Floats, parts: Floats) -> Floats:
    """0 where the total has no report, or differs only by rounding."""
    return np.where(np.isclose(whole, parts, rtol=1e-9, atol=0), 0, np.nan_to_num(whole - np.nan_to_num(parts)))


def _volume(one: SeriesNowcast) -> float:
    return float(np.abs(amounts.means(one)).sum())


def _the_total_among(parts: list[SeriesNowcast]) -> SeriesNowcast | None:
    """A misspelt total would be derived from the real one and its parts, and count every case twice."""
    largest = max(parts, key=_volume)
    dates, own = amounts.dates(largest), np.nan_to_num(amounts.reported(largest))
    every = sum(amounts.on(np.nan_to_num(amounts.reported(one)), amounts.dates(one), dates) for one in parts)
    is_telling = len(parts) > 2 and np.count_nonzero(own) > 3
    return largest if is_telling and np.abs(every - 2 * own).sum() <= EXACT_REMAINDER * np.abs(own).sum() else None


def _inherited(parts: list[SeriesNowcast]) -> tuple[Verdict, tuple[Flag, ...]]:
    """The worst status, and each flag, that a weighty share of the parts has."""
    volumes = np.array(list(map(_volume, parts))) + 1e-12

    def is_weighty(which: list[bool]) -> bool:
        return bool(volumes[which].sum() >= INHERITED_SHARE * volumes.sum())

    def largest(which: list[bool]) -> SeriesNowcast:
        return parts[int(np.argmax(volumes * which))]

    statuses = [[one.verdict.status == status for one in parts] for status in SEVERITY]
    worst = largest([which for which in statuses if is_weighty(which)][-1])
    verdict = worst.verdict._replace(reason=worst.verdict.reason and f"In {worst.key}: {worst.verdict.reason}")
    flags = []
    for code in sorted({flag.code for one in parts for flag in one.flags}):
        if is_weighty(which := [code in dict(one.flags) for one in parts]):
            flags.append(Flag(code, f"In {largest(which).key}: {dict(largest(which).flags)[code]}"))
    return verdict, tuple(flags)


def _note(added: _Added, share: float, is_pushed: bool) -> str:
    parts = f"the sum of {len(added.parts):,} series"
    if not is_pushed:
        return f"It was not pushed, and is derived as {parts}."
    if not share:
        return f"It is {parts}."
    return f"It is {parts} and a remainder, which is {100 * share:.2g}% of its recent reports."
