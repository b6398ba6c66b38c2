"""Array types, and the index arithmetic that several modules share."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def locate(ordered: Ints, wanted: Ints) -> tuple[Ints, Bools]:
    """Where each wanted number belongs in a sorted array, and whether it is there."""
    at = np.searchsorted(ordered, wanted)
    if not len(ordered):
        return at, np.zeros(len(wanted), dtype=bool)
    return at, ordered[np.minimum(at, len(ordered) - 1)] == wanted


def same_rows(a: Floats, b: Floats) -> Bools:
    """Which rows of two (n, parts) arrays are equal, with NaN equal to NaN."""
    return np.asarray(((a == b) | (np.isnan(a) & np.isnan(b))).all(axis=1))


def divide(top: Floats, bottom: Floats, otherwise: float = np.nan) -> Floats:
    """`top / bottom` where the bottom is positive, and `otherwise` elsewhere."""
    out = np.full(np.broadcast_shapes(np.shape(top), np.shape(bottom)), otherwise, dtype=float)
    return np.divide(top, bottom, out=out, where=bottom > 0)


def filled(values: Floats) -> Floats:
    """With NaN as 0. NumPy's own looks for infinities too, which takes three times as long."""
    return np.where(np.isnan(values), 0.0, values)


def is_nonzero(values: Floats) -> Bools:
    """Which rows of (rows, parts) have a value that is neither 0 nor NaN."""
    return np.asarray(filled(values).any(axis=1))


def first_where(values: Floats, is_chosen: Bools) -> Floats:
    """(...) along the last axis, the first value that is chosen, or else the very first."""
    return np.take_along_axis(values, is_chosen.argmax(axis=-1)[..., None], -1)[..., 0]


def in_quadrature(*errors: Floats) -> Floats:
    """The size of independent errors' sum. `np.hypot` guards against overflow, at ten times the cost."""
    return np.sqrt(sum(error * error for error in errors))


def are_whole(values: Floats) -> bool:
    """NaN is let pass."""
    return not (np.floor(values) < values).any()


def significant(values: Floats, digits: int) -> Floats:
    """Round to that many significant digits, but never beyond the decimal point."""
    if are_whole(values):
        return np.array(values, dtype=float)
    magnitude = np.ceil(np.log10(np.maximum(np.abs(values), 1e-200)))
    scale = 10.0 ** np.maximum(digits - magnitude, 0)
    return np.asarray(np.round(values * scale) / scale)


def pinball(quantiles: Floats, levels: Floats, target: Floats) -> Floats:
    """(..., levels) the loss `(1[y < q] - level) * (q - y)`, for a `target` of shape (...)."""
    miss = quantiles - target[..., None]
    return ((miss > 0) - levels) * miss


def nan_quantile(values: Floats, level: float, axis: int = -1) -> Floats:
    """Of those that are not NaN, and NaN if all are. NumPy's own takes a Python call for each row."""
    return nan_quantiles(np.moveaxis(values, axis, -1), [level])[..., 0]


def nan_quantiles(values: Floats, levels: ArrayLike) -> Floats:
    """(..., levels) the same along the last axis, from one sort."""
    ordered, last = np.sort(values).ravel(), np.maximum(np.isfinite(values).sum(-1, keepdims=True) - 1, 0)
    place, start = np.multiply(levels, last), values.shape[-1] * np.arange(last.size).reshape(last.shape)
    below = np.floor(place)
    low, high = (ordered.take(start + end.astype(int)) for end in (below, np.ceil(place)))
    return low + (high - low) * (place - below)


def take_cells(array: NDArray[Any], rows: Ints, columns: Ints) -> NDArray[Any]:
    """`array[:, rows, columns]`, several times as quickly. A row that it lacks gives some other value."""
    return array.reshape(len(array), -1).take(rows * array.shape[2] + columns, axis=1, mode="clip")


def rolling_sum(x: Floats, span: int) -> Floats:
    return np.lib.stride_tricks.sliding_window_view(x, span, axis=0).sum(axis=-1)


def shifted(values: Floats, steps: int) -> Floats:
    """Along the last axis, each place gets the value from that many before it, or NaN. Negative `steps` look ahead."""
    result, kept = np.full(values.shape, np.nan), max(values.shape[-1] - abs(steps), 0)
    if steps >= 0:
        result[..., values.shape[-1] - kept :] = values[..., :kept]
    else:
        result[..., :kept] = values[..., values.shape[-1] - kept :]
    return result


def last_true(is_true: Bools) -> Ints:
    """(...) the last position along the last axis that is true, or -1."""
    return np.asarray(np.where(is_true, np.arange(is_true.shape[-1]), -1).max(axis=-1, initial=-1))


def carried_forward(values: Floats) -> Floats:
    """Along the last axis, with each NaN replaced by the last value before it."""
    source = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(values.shape[-1])), axis=-1)
    return np.take_along_axis(values, source, axis=-1)


def nan_mean(values: Floats, axis: int = -1) -> Floats:
    """Of those that are not NaN, and NaN if all are. NumPy's own warns of that."""
    return divide(filled(values).sum(axis), np.isfinite(values).sum(axis))
