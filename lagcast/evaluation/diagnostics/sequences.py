"""Backfill sequences, as Kamarthi, Rodríguez and Prakash (2022) define them: one cell's values, release by release."""

import numpy as np

from lagcast.core.arrays import Floats, Ints, divide
from lagcast.evaluation.diagnostics.report import SETTLED, Shape

SHAPES, MAX_SEQUENCES, POINTS = 5, 600, 16


def backfill_error(sequences: Floats, final: Floats) -> Floats:
    """Definition 2, `|d - final| / |final|`, for (..., K) sequences. It has no value where the final is 0."""
    return divide(np.abs(sequences - final[..., None]), np.abs(final[..., None]))


def stability_time(errors: Floats, lags: Ints, tolerance: float = SETTLED) -> Floats:
    """Definition 3: the lag of the first release from which every error is within the tolerance.

    `errors` is (..., K), with NaN at lags that had no release.
    """
    unsettled_later = np.flip(np.logical_or.accumulate(np.flip(errors >= tolerance, -1), -1), -1)
    stable = ~unsettled_later & np.isfinite(errors)
    return np.where(stable.any(axis=-1), lags[stable.argmax(axis=-1)], np.nan)


def shapes(sequences: Floats, lags: Ints) -> list[Shape]:
    """The canonical shapes of (n, K) sequences: k-medoids under dynamic time warping, most common first."""
    from lagcast.numerics import dtw  # The API loads numba only if it is asked for diagnostics.

    points = np.unique(np.linspace(0, len(lags) - 1, min(POINTS, len(lags))).round().astype(int))
    sequences = sequences[:, points]
    sequences = sequences[np.ptp(sequences, axis=1) > 0] if len(points) else sequences[:0]
    if not len(sequences):
        return []
    sequences = sequences[:: len(sequences) // MAX_SEQUENCES + 1]
    scaled = (sequences - sequences.min(axis=1, keepdims=True)) / np.ptp(sequences, axis=1, keepdims=True)
    distance = dtw.distances(np.ascontiguousarray(scaled))
    medoids = _medoids(distance)
    sizes = np.bincount(distance[medoids].argmin(axis=0), minlength=len(medoids))
    return [
        Shape(share=sizes[m] / len(scaled), lags=lags[points].tolist(), values=scaled[medoids[m]].round(4).tolist())
        for m in np.argsort(-sizes, kind="stable")
    ]


def _medoids(distance: Floats) -> list[int]:
    """Added greedily, then each moved to the centre of its cluster until none moves."""
    medoids, nearest = list[int](), np.full(len(distance), np.inf)
    while len(medoids) < SHAPES and nearest.max() > 0:
        medoids.append(int(np.minimum(distance, nearest).sum(axis=1).argmin()))
        nearest = np.minimum(nearest, distance[medoids[-1]])
    for _ in range(20):
        cluster = distance[medoids].argmin(axis=0)
        members = [np.flatnonzero(cluster == number) for number in np.unique(cluster)]
        moved = [int(some[distance[np.ix_(some, some)].sum(axis=1).argmin()]) for some in members]
        if moved == medoids:
            break
        medoids = moved
    return medoids
