"""Nowcasts written out by hand, so that what is drawn from them can be worked out."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from lagcast.core.quantiles import LEVELS
from lagcast.core.results.joint import Basis, Dependence, Onward
from lagcast.core.results.nowcast import Forecast, SeriesNowcast, Verdict
from lagcast.core.signal import SeriesKey, Settings

COUNT, FRACTION, VALUE = Settings(kind="count"), Settings(kind="fraction"), Settings(kind="value")
EVEN, NORMAL = np.linspace(-1, 1, len(LEVELS)), ndtri(LEVELS)  # Both are symmetric, so their mean is 0.
NAN = np.nan


def key(name):
    """From `place` or `place/stratum`."""
    location, _, stratum = name.partition("/")
    return SeriesKey(location, stratum or "all")


def keys(names):
    return tuple(map(key, names.split()))


def series(name, means, spread=0, *, shape=EVEN, reported=None, dates=None, settled=(), sizes=None, **fields):
    """Its quantiles are `mean + spread * shape`, and it is reported at its means unless that is given.

    `dates` and a fraction's `sizes` cover the `settled` values and then the open ones. The dates default to 0, 1, ...
    """
    means, settled = np.array(means, float), np.array(settled, float)
    dates = np.array(range(len(settled) + len(means)) if dates is None else dates, np.int64)
    quantiles = means[:, None] + np.multiply.outer(spread, shape)
    reported = means if reported is None else np.array(reported, float)
    sizes = None if sizes is None else np.array(sizes, float)
    basis = Basis(fields.pop("dependence", Dependence()), dates[: len(settled)], settled, sizes)
    fields = {"verdict": Verdict("auto"), "trained_through": None, "basis": basis} | fields
    return SeriesNowcast(key(name), references=dates[len(settled) :], reported=reported, quantiles=quantiles, **fields)


def forecasting(nowcast, dates, means, spread=0, *, shape=EVEN, sizes=None, shares=(0.3, 0.6), common=0.4, **onward):
    """With a forecast for those dates, from its newest reported one. Every horizon has the same `shares`."""
    quantiles = np.array(means, float)[:, None] + np.multiply.outer(spread, shape)
    forecast = Forecast(np.array(dates, np.int64), quantiles, None if sizes is None else np.array(sizes, float))
    origin = int(nowcast.references[np.isfinite(nowcast.reported)][-1])
    basis = replace(nowcast.basis, onward=Onward(origin, np.tile(shares, (60, 1)), common, **onward))
    return replace(nowcast, basis=basis, forecast=forecast)


def by_key(*nowcasts):
    return {nowcast.key: nowcast for nowcast in nowcasts}
