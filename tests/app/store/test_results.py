"""A stored nowcast is read back bit for bit, is small, and is still read in the formats of earlier versions."""

import zlib
from dataclasses import astuple, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from app.store.encoding import compact, results
from lagcast.core.arrays import significant
from lagcast.core.quantiles import LEVELS, normal_scores
from lagcast.core.results.joint import Basis, Dependence, Onward, Sum
from lagcast.core.results.nowcast import Flag, Forecast, SeriesNowcast, Verdict
from lagcast.core.results.trend import Trend
from lagcast.core.signal import SeriesKey

KEY, OTHER = SeriesKey("01", "all"), SeriesKey("ü", '"')
ODD = [np.nan, -np.nan, np.inf, -np.inf, -0.0, 5e-324, 1e-300, 1.8e19, 2.0**63, -(2.0**63), 2.0**53 + 2, 0.1 + 0.2]
NUMBERS = (
    st.sampled_from(ODD) | st.floats() | st.integers(-300, 300) | st.integers(-(10**7), 10**7).map(lambda n: n / 1e4)
)


def exactly(value):
    if isinstance(value, np.ndarray | float):
        return np.shape(value), np.asarray(value).dtype, np.asarray(value).tobytes()
    return [*map(exactly, value)] if isinstance(value, tuple | list) else value


@settings(max_examples=120)
@given(
    st.lists(st.none() | arrays(float, array_shapes(max_dims=2, min_side=0), elements=NUMBERS), min_size=1, max_size=3)
)
def test_any_arrays_come_back_bit_for_bit(tables):
    assert exactly(compact.unpacked(compact.packed(tables, ["é", None]))) == exactly([tables, ["é", None]])


def nowcast(size, digits=None):
    reported = np.random.default_rng(0).poisson(size, 60).astype(float)
    quantiles = reported[:, None] * np.exp(normal_scores(LEVELS) * 0.2 * 0.93 ** np.arange(60)[::-1, None])
    quantiles = significant(quantiles, digits) if digits else quantiles.round()
    reported[-1], days = np.nan, np.arange(20_000, 20_060)
    basis = Basis(Dependence(0.235, 0.0), days[:2] - 2, reported[:2], np.random.default_rng(0).random((2, 62)))
    trend = Trend(20_052, 20_058, (3.0, np.nan), quantiles[-4:], 0.125, None, "renewal", days[-3:], quantiles[-3:] / 7)
    return SeriesNowcast(KEY, Verdict("auto"), 19_990, days, reported, quantiles, (Flag("dump", "Why."),), basis, trend)


TOTAL = Sum(
    (KEY, OTHER), np.array([1.5, np.nan]), 0.25, (OTHER,), (KEY,), np.ones(2), OTHER, "A note.", np.ones((2, 23))
)
EMPTY = SeriesNowcast(KEY, Verdict("auto"), None, np.empty(0, np.int64), np.empty(0), np.empty((0, 23)))
ONWARD = Basis(onward=Onward(20_058, np.array([[0.3, 0.6], [0.1, 1 / 3]]), 0.4, 1))
FORECAST = Forecast(np.array([20_060, 20_061]), nowcast(9, 7).quantiles[:2], *np.eye(3, 2), np.ones((2, 23)))


@pytest.mark.parametrize(
    "result",
    [
        nowcast(200),
        replace(nowcast(9, 7), total=TOTAL),
        replace(nowcast(9, 7), total=TOTAL, basis=ONWARD, forecast=FORECAST),
        EMPTY,
        replace(EMPTY, trend=Trend(reason="No."), total=Sum(), forecast=Forecast(EMPTY.references, EMPTY.quantiles)),
    ],
)
def test_a_nowcast_comes_back_bit_for_bit(result):
    assert exactly(astuple(results.decode(KEY, results.encode(result)))) == exactly(astuple(result))


@pytest.mark.parametrize(("result", "most"), [(nowcast(200), 600), (nowcast(9, 7), 4500)])
def test_counts_and_rounded_values_take_few_bytes(result, most):
    assert len(results.encode(result)["cells"]) < most


def test_blobs_that_are_already_stored_are_read():
    row = results.encode(EMPTY) | {
        "cells": bytes.fromhex(
            "015dc1310d00200c45c147d374e8ca80045041108a481c7c98b9e3a9803bc8c2c32c34523db59865d31abf03082e"
        )
    }
    result = results.decode(KEY, row)
    assert exactly([result.references, result.reported, result.quantiles]) == exactly(
        [np.array([20_000, 20_001]), np.array([2.0, np.nan]), np.array([[2.5, 300], [1, 4]])]
    )
    texts = {
        "basis": b'{"dependence":[0.2,0.0,[1,0,0,0,0],[0,1,0,0,0]],"settled_dates":[7],'
        b'"settled":[3],"denominators":null}',
        "trend": b'{"start":1,"end":7,"reported":[4,null],"quantiles":[[1,2]],"p_rising":0.5,"reason":null,'
        b'"rt_method":null,"rt_dates":[],"rt":[]}',
        "total": b'{"parts":[["01","all"]],"rest":[2],"remainder":0.5,"second_parts":[],"adjusted":[],'
        b'"second_rest":[],"fitted_to":null,"note":"","weeks":null}',
    }
    row |= {"cells": np.arange(25.0).tobytes()} | {name: zlib.compress(text) for name, text in texts.items()}
    result = results.decode(KEY, row)
    assert (result.reported, result.quantiles[0, -1], result.basis.settled, result.basis.dependence.common) == (
        1,
        24,
        3,
        0.2,
    )
    assert (result.trend.end, result.trend.reported[0], result.total.parts, result.total.rest) == (7, 4, (KEY,), 2)
