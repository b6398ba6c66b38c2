"""The scale: how large an error to expect of each estimate. Arrays are (S, T, K), on the log scale."""

from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Bools, Floats, divide, in_quadrature, take_cells
from lagcast.core.triangle import Triangle
from lagcast.methods.ladder.checkpoint import Checkpoint
from lagcast.numerics.smoothing import lag_kernel

PROPORTIONAL_ERROR = 0.12  # the error to expect, as a share of what is still to come, before any has been seen
GUESSED_ERROR = 0.7  # of the growth that rests on lags never seen, up to an error of 1
COLD_START_ERROR = 0.5  # of what is to come, on a history's first day
COLD_START_DAYS = 14  # until that is 0
MIN_ERROR = 1e-4  # so that errors can always be divided by it
CORRECTION_VARIANCE = 0.03  # for each root of a count, of the corrections that come even when nothing is due
CORRECTION_SHARE = 0.01  # of a large count or a denominator, that may change then, as when a site is added
PRIOR_POSITIVES = 0.2  # added to a numerator, so that a share of 0 has some noise
VALUE_NOISE, VALUE_PENDING = 0.1, 0.2  # A value has no events to count. `recent_volatility` soon corrects these.

HORIZONS = ((1, 14), (4, 42))  # weeks over which an estimate's move is measured, and its half-life in periods
LAG_BANDWIDTH = 0.3  # on the log lag, over which moves are shared
MAX_MOVE = 20  # scales; one wild cell must not widen all the rest for weeks
BLOCK_PRIOR, SERIES_PRIOR = 3, 10  # moves that take a block halfway from 1, and a series halfway from its block
MIN_VOLATILITY = 0.02  # A series that has been still may yet move.


class Noise(NamedTuple):
    """The sampling error of an estimate."""

    size: Floats  # its standard deviation
    pending: Floats  # roughly the share that is still to come, from 0 to 1
    events: Floats  # the cases that are expected to come


def of_count(estimate: Floats, reported: Floats, growth: Floats, time_left: Floats) -> Noise:
    """Poisson noise in what is still to come. `time_left` is the share of the target lag that has not passed."""
    events = np.abs(estimate - reported)
    variance = events + CORRECTION_VARIANCE * time_left * np.sqrt(estimate + 1)
    return Noise(
        np.sqrt(variance / (estimate + 1) ** 2 + time_left * CORRECTION_SHARE**2), np.tanh(np.abs(growth)), events
    )


def of_fraction(estimate: Floats, denominator: Floats, reported_denominator: Floats, offset: Floats) -> Noise:
    """Binomial noise in the part of the estimated denominator that is still to come."""
    pending = np.abs(1 - divide(reported_denominator, denominator, 0))
    share = (estimate * denominator + PRIOR_POSITIVES) / (denominator + 1)
    variance = share * (1 - share) * (pending + CORRECTION_SHARE) / (denominator + 1)
    return Noise(np.sqrt(variance) / (share + offset), pending, share * denominator * pending)


def of_value(shape: tuple[int, ...], time_left: Floats) -> Noise:
    size, pending = VALUE_NOISE * np.sqrt(time_left), VALUE_PENDING * time_left**2
    return Noise(np.broadcast_to(size, shape), np.broadcast_to(pending, shape), np.ones(shape))


def expected_error(noise: Noise, growth: Floats) -> Floats:
    """Before any error has been seen: sampling noise, and a share of what is to come."""
    return in_quadrature(noise.size, PROPORTIONAL_ERROR * np.tanh(np.abs(growth))) + MIN_ERROR


def cold_start_error(triangle: Triangle, lags: int) -> Floats:
    """(T, K) as a share of what is to come. Until each weekday has been seen twice, any may be unlike the rest."""
    age = triangle.reports[:, :lags] - triangle.first_report.min()
    return COLD_START_ERROR * np.clip(1 - age / COLD_START_DAYS, 0, 1)


def recent_volatility(
    triangle: Triangle, latest: Floats, known: Bools, scale: Floats, checkpoint: Checkpoint | None = None
) -> Floats:
    """How far recent estimates have since moved, in units of `scale`. Waiting for targets would be too slow.

    `latest` is each date's newest estimate at every lag. A move counts from the period in which it could be seen.
    """
    checkpoint, step, (_, periods, lags) = checkpoint or Checkpoint(), triangle.settings.step, scale.shape
    kernel = lag_kernel(np.maximum(triangle.lags[:lags], 0), 1, LAG_BANDWIDTH)
    first, product = checkpoint.skips.covariates - checkpoint.skips.recorded, np.ones(1)
    for weeks, half_life in HORIZONS:
        moves = _moves(latest, known, scale, 7 * weeks, step, first)
        total, count = checkpoint.named(f"volatility_{weeks}").discounted_sum(
            moves @ kernel, checkpoint.starts.covariates - checkpoint.skips.covariates, half_life
        )
        block_mean = (total.sum(axis=0) + BLOCK_PRIOR) / (count.sum(axis=0) + BLOCK_PRIOR)
        series_mean = (total + SERIES_PRIOR * block_mean) / (count + SERIES_PRIOR)
        product = product * (series_mean + MIN_VOLATILITY)
    return _by_date(product ** (1 / len(HORIZONS)), periods, step)  # the geometric mean


def _moves(latest: Floats, known: Bools, scale: Floats, days: int, step: int, first: int) -> Floats:
    """(2, S, periods from `first`, K) by the period that first shows each: the moves, and 1 where there is one."""
    _, periods, lags = scale.shape
    k = np.arange(lags)
    later = np.minimum(k + days, lags - 1)
    wait = k // step + (later - k + step - 1) // step  # in periods, with the horizon rounded up
    wait += step > 1  # A week's row is complete only once the week is over.
    t = np.arange(first, periods)[:, None] - wait
    is_seen = take_cells(known, t, k) & (t >= 0) & (k < lags - 1)
    moved = np.abs(take_cells(latest, t, later) - take_cells(latest, t, k)) / take_cells(scale, t, k)
    return np.array([np.where(is_seen, np.minimum(moved, MAX_MOVE), 0), is_seen])


def _by_date(by_period: Floats, periods: int, step: int) -> Floats:
    """(S, T, K) from rows that are the last report periods. It is 1 for any other report."""
    _, rows, lags = by_period.shape
    row = np.arange(periods)[:, None] + np.arange(lags) // step - (periods - rows)
    return np.where((row >= 0) & (row < rows), take_cells(by_period, row, np.arange(lags)), 1)
