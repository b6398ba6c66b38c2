"""Each series' current delay distribution, corrected for right truncation. docs/delays.md has the method.

Arrays are (S, T) for one lag, or (S, K).
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.lib.stride_tricks import sliding_window_view

from lagcast.core.arrays import Floats, divide, filled
from lagcast.core.clock import Clock
from lagcast.core.errors import InvalidInput
from lagcast.core.offsets import crosses_zero
from lagcast.core.revisions.history import History
from lagcast.core.signal import SeriesKey, Settings
from lagcast.core.triangle import Triangle
from lagcast.pipeline.engine import detect_anomalies
from lagcast.pipeline.task import LOOKBACK

HALF_LIFE = {"day": 28, "week": 13}  # periods, after which a reference date counts half
HALF_LIVES = 5  # that are read
STRAY_SUPPORT = 1 / 3  # of the reports at the commonest lag within half a period
VARIATION = 0.3  # from date to date, of what is still to come, until some dates have shown their own
PRIOR_DATES = 2  # that this counts for
Z_95 = 1.96
RULE_OF_THREE = 3  # What none of n cases did, up to 3 in n may do.
DECIMALS = 4

COLUMNS = pa.schema(
    dict.fromkeys(("location", "stratum", "part"), pa.string())
    | {"lag": pa.int64()}
    | dict.fromkeys(("share", "low_95", "high_95", "added", "revised_down"), pa.float64())
)


@dataclass(frozen=True)
class Estimate:
    table: pa.Table  # with the `COLUMNS`
    warnings: list[str]


class Curves(NamedTuple):
    """NaN at a lag that no followed report had."""

    share: Floats
    error: Floats  # its standard error
    revised_down: Floats
    followed_to: Floats  # (S,) the lag whose values the shares are of


def reach(settings: Settings) -> int:
    """How many days of reference dates are read."""
    return Clock(settings).span(_reach(Clock(settings).inner)[0])


def _reach(settings: Settings) -> tuple[int, int]:
    """As the methods, it follows dates beyond the target lag, where a change shows that it is no ordinary revision."""
    max_lag = settings.target_lag + LOOKBACK
    return max_lag + HALF_LIVES * HALF_LIFE[settings.cadence] * settings.step, max_lag


def of_signal(chunks: Iterable[History], settings: Settings, as_of: int) -> Estimate:
    """`chunks` hold a few series each."""
    inner, tables, short, left_out = Clock(settings).inner, [], list[SeriesKey](), list[SeriesKey]()
    for history in chunks:
        as_reported = Triangle.build(history, settings, as_of, *_reach(inner))
        triangle = detect_anomalies(as_reported).clean  # A redefinition or an outage is no delay.
        by_part = {name: curves(triangle, part) for name, part in zip(inner.value_columns, triangle.parts, strict=True)}
        for s, key in enumerate(triangle.series):
            own = [_table(key, name, part, s, triangle) for name, part in by_part.items()]
            if not all(map(len, own)):
                left_out.append(key)
                continue
            tables += own
            short += [key] if any(part.followed_to[s] < inner.target_lag for part in by_part.values()) else []
    if not tables:
        cause = "No report has been followed into a later vintage, so no delay has been seen."
        raise InvalidInput(cause, "It takes two vintages, and values that are not zero and do not cross it.")
    return Estimate(pa.concat_tables(tables).combine_chunks(), _warnings(short, left_out))


def curves(triangle: Triangle, values: Floats) -> Curves:
    """The chain ladder as a recursion, from the target lag down. It needs no regular schedule of vintages.

    A lag's share is its reports over those same dates' ultimates. A date that is still open has its newest report,
    divided by that lag's share, as its ultimate. So young dates count, and their missing late reports bias nothing.
    """
    settings, target = triangle.settings, triangle.settings.target_lag - triangle.settings.min_lag
    weight = 0.5 ** ((triangle.as_of - triangle.references) / (HALF_LIFE[settings.cadence] * settings.step))
    reports = _without_stray_lags(_reports(triangle, values), weight, settings.step)
    ultimate = np.where(triangle.is_cut_short | crosses_zero(triangle)[:, None], np.nan, np.abs(values[:, :, target]))
    # For each date: the share that its ultimate rests on, that one's relative error, and its least later value.
    basis, basis_error, least = np.ones(ultimate.shape), np.zeros(ultimate.shape), ultimate.copy()
    share, error, revised_down = np.full((3, len(values), len(triangle.lags)), np.nan)
    followed_to = np.where(filled(ultimate).any(axis=1), settings.target_lag, -np.inf)
    for k in reversed(range(target + 1)):
        report = reports[:, :, k]
        is_followed = np.isfinite(report) & np.isfinite(ultimate)
        dates = _Followed(weight * is_followed, filled(report), filled(ultimate), basis, basis_error)
        share[:, k], error[:, k] = dates.share, dates.standard_error(settings.kind != "value")
        revised_down[:, k] = divide((report > least).sum(axis=1), is_followed.sum(axis=1))

        is_longest = np.isnan(share[:, k:]).all(axis=1)  # With nothing known of later lags, a report counts as whole.
        own_share = np.where(is_longest, 1, share[:, k])[:, None]
        own_error = filled(divide(error[:, k], share[:, k]))[:, None]
        is_new = np.isfinite(report) & np.isnan(ultimate) & (own_share > 0)
        ultimate = np.where(is_new, divide(report, own_share), ultimate)
        basis, basis_error = np.where(is_new, own_share, basis), np.where(is_new, own_error, basis_error)
        least = np.fmin(least, report)
        followed_to = np.maximum(followed_to, np.where((report > 0).any(axis=1), triangle.lags[k], -np.inf))
    return Curves(share, error, revised_down, followed_to)


def _reports(triangle: Triangle, values: Floats) -> Floats:
    """(S, T, K) sizes, and NaN where no vintage came out or a date had not been published."""
    is_zero_so_far = np.isnan(values) & triangle.absence_is_zero
    is_known = triangle.observed & ~crosses_zero(triangle)[:, None, None]
    return np.where(is_known, np.where(is_zero_so_far, 0, np.abs(values)), np.nan)


def _without_stray_lags(reports: Floats, weight: Floats, step: int) -> Floats:
    """A weekly release that slips by a day gives lags of its own, whose few reports would make the curve jagged."""
    support = np.einsum("t,stk->sk", weight, np.isfinite(reports))
    nearby = sliding_window_view(np.pad(support, ((0, 0), (step // 2, step // 2))), step, axis=1)
    return np.where((support >= STRAY_SUPPORT * nearby.max(axis=2))[:, None], reports, np.nan)


@dataclass(frozen=True)
class _Followed:
    """The reports of one lag. Those that no later vintage has followed have no weight."""

    weight: Floats
    report: Floats
    ultimate: Floats
    basis: Floats
    basis_error: Floats

    @property
    def share(self) -> Floats:
        return divide((self.weight * self.report).sum(axis=1), (self.weight * self.ultimate).sum(axis=1))

    def standard_error(self, is_counted: bool) -> Floats:
        """Of a ratio estimator, from the dates' scatter, plus what it inherits from the shares of later lags.

        A few dates say little of the scatter, so that is shrunk toward binomial noise and `VARIATION`.
        """
        share = self.share[:, None]
        weight = divide(self.weight, (self.weight * self.ultimate).sum(axis=1, keepdims=True), 0)

        def variance(of_each: Floats) -> Floats:
            return (weight**2 * of_each).sum(axis=1)

        to_come = self.ultimate * share * np.abs(1 - share / self.basis)
        binomial = variance(to_come) * is_counted
        expected = binomial + variance((VARIATION * to_come) ** 2)
        dates = divide(np.ones(len(share)), variance(self.ultimate**2))  # their effective number
        scatter = variance((self.report - share * self.ultimate) ** 2)
        own = np.maximum((dates * scatter + PRIOR_DATES * expected) / (dates - 1 + PRIOR_DATES), binomial)
        unseen = is_counted * variance(self.ultimate) * RULE_OF_THREE / Z_95
        inherited = self.share * (weight * self.ultimate * self.basis_error).sum(axis=1)
        return np.sqrt(own + unseen**2 + inherited**2)


def _table(key: SeriesKey, part: str, curves: Curves, s: int, triangle: Triangle) -> pa.Table:
    """A row for each lag that had reports, and one for the lag that the shares are of."""
    is_shown = np.isfinite(curves.share[s]) & (triangle.lags < curves.followed_to[s])
    if not is_shown.any():
        return COLUMNS.empty_table()
    lags = np.append(triangle.lags[is_shown], int(curves.followed_to[s]))
    if clock := triangle.clock:
        lags = np.minimum(clock.lags(lags), clock.settings.target_lag - np.arange(len(lags))[::-1])
    share = np.append(curves.share[s, is_shown], 1).round(DECIMALS)
    margin, revised_down = (
        Z_95 * np.append(curves.error[s, is_shown], 0),
        np.append(curves.revised_down[s, is_shown], 0),
    )
    high = share + margin if revised_down.any() else np.minimum(share + margin, 1)
    numbers = share, np.maximum(share - margin, 0), high, np.diff(share, prepend=0), revised_down
    names = [[name] * len(lags) for name in (*key, part)]
    return pa.table([*names, lags, *(column.round(DECIMALS) + 0.0 for column in numbers)], schema=COLUMNS)


def _warnings(short: list[SeriesKey], left_out: list[SeriesKey]) -> list[str]:
    warnings = []
    if short:
        warnings.append(
            f"No date of {len(short):,} series, such as {short[0]}, has been followed to the target lag. Their shares "
            "are of the value at the longest lag seen, so their true delays may be longer."
        )
    if left_out:
        warnings.append(
            f"{len(left_out):,} series, such as {left_out[0]}, are left out: they cross zero, or have no recent value "
            "that was followed into a later vintage."
        )
    return warnings
