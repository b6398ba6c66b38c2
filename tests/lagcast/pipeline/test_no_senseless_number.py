"""On any history, quantiles are finite, ordered, in range, and no wider than the evidence supports."""

import json
import os
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.store.encoding import results
from lagcast.core.quantiles import MEDIAN
from lagcast.core.signal import Settings
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.formats.writing import trends
from lagcast.pipeline.registry import METHODS
from lagcast.sampling import paths
from tests.harness import incidents
from tests.harness.data import nowcast, scored, until

FURTHER = 3  # times a nowcast's bound. Eight weeks are time enough for an outbreak to leave its record far behind.


def times(push, factor, shift=0):
    return replace(push, rows=replace(push.rows, values=(push.rows.values - shift) * factor))


@st.composite
def histories(draw, kinds):
    kind, cadence = draw(st.sampled_from(kinds)), draw(st.sampled_from(["day", "week"]))
    periods = draw(st.sampled_from([45, 3, 9, 20]))
    scenario = Scenario(
        series=draw(st.integers(1, 3)),
        days=periods * (7 if cadence == "week" else 1) + 4,
        kind=kind,
        cadence=cadence,
        seed=draw(st.integers(0, 99)),
        size=draw(st.sampled_from([300, 0.05, 2, 1e6])),
        mean_delay=draw(st.sampled_from([4, 0.2, 25])),
        retracted=draw(st.sampled_from([0, 0.1])),
        max_lag=25,
    )
    push = simulate(scenario)
    if kind == "value":
        push = times(
            push, draw(st.sampled_from([1, 1e-9, 1e9])), draw(st.sampled_from([0, np.median(push.rows.values)]))
        )
    for incident in draw(st.lists(st.sampled_from(incidents.EVERY), max_size=2)):
        push = incident(push, draw(st.sampled_from(push.vintages[1:][::-1].tolist() or [10**5])))
    if draw(st.booleans()) and push.rows.values.any():  # Zeros are left out, as many sources do.
        is_kept = push.rows.values.any(axis=1) | (np.diff(push.rows.series, prepend=-1) > 0)
        push = replace(push, rows=push.rows[is_kept])
    target_lag, ahead = draw(st.sampled_from([7, 21])), draw(st.sampled_from([56, 10]))
    return push.history(), scenario.settings(target_lag=target_lag, retrain_days=3, ahead=ahead)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.usefixtures("brief_training")
def test_no_history_gives_a_senseless_number(method):
    @settings(max_examples={"auto": 60, "b2f": 8}.get(method, 20))
    @given(histories(METHODS[method].kinds), st.sampled_from([1, 1, 3]))
    def check(drawn, window):
        history, chosen = drawn
        for number, one in enumerate(nowcast(history, chosen, method, window=window)):
            rows = history.rows[history.rows.series == number]
            values, quantiles = rows.values[:, 0], one.quantiles
            assert one.verdict.status != "failed", one.verdict
            assert np.isfinite(quantiles).all()
            assert (np.diff(quantiles) >= 0).all()
            assert (quantiles >= 0).all() or (values < 0).any()
            largest = (
                1
                if chosen.kind == "fraction"
                else 15 * (window * np.abs(values).max(initial=0) + (chosen.kind == "count"))
            )
            assert (np.abs(quantiles) <= largest).all()
            ahead = one.forecast.quantiles
            assert np.isfinite(ahead).all()
            assert (np.diff(ahead) >= 0).all()
            assert (ahead >= 0).all() or (values < 0).any()
            start = np.abs(one.quantiles[np.isfinite(one.reported), MEDIAN]).max(initial=0)
            record = max(largest, 15 * start) or 15 * window * np.abs(history.rows.values).max()
            assert (np.abs(ahead) <= (1 if chosen.kind == "fraction" else FURTHER * record)).all()
            if np.isfinite(one.reported).any() and np.nanmax(one.reported) > 0:
                assert one.forecast.references[-1] > history.vintages[-1] + chosen.ahead - chosen.step
                assert (ahead[-1, -2] > ahead[-1, 1]) or ahead[-1, -1] == 0, "The future is never certain."
            if chosen.kind == "count" and not ((np.diff(rows.cells) == 0) & (np.diff(values) < 0)).any():
                assert (quantiles[:, 0] >= np.nan_to_num(one.reported)).all()

    check()


@settings(max_examples=int(os.environ.get("TEST_HISTORY_EXAMPLES", 40)))
@given(histories(METHODS["ladder"].kinds), st.sampled_from([1, 1, 3]), st.sampled_from(["N", "01"]))
def test_no_history_gives_a_senseless_total_path_or_trend(drawn, window, total):
    history, chosen = drawn
    chosen = Settings(**dict(chosen) | {"totals": {"location": total, "stratum": "T"}, "generation_time": (3, 2)})
    found = nowcast(history, chosen, "ladder", window=window)
    drawn = [one for piece in paths.of_all(found, chosen, history.vintages[-1], 20, 0, chosen.ahead) for one in piece]
    for one in (*found, *drawn):
        assert np.isfinite(one.quantiles).all()
        assert chosen.kind == "value" or (one.quantiles >= 0).all()
        assert chosen.kind != "fraction" or (one.quantiles <= 1).all()
        assert chosen.kind != "count" or (one.quantiles % 1 == 0).all() or not one.total
    for one in found:
        assert (np.diff(one.quantiles) >= 0).all()
        json.dumps(record := trends.record(one, np.array([0.03, 0.5])), allow_nan=False)
        assert (record["p_rising"] is None) == (record["reason"] is not None)
        assert results.decode(one.key, results.encode(one)).trend.category == record["category"]


@pytest.mark.parametrize("method", ["auto", "ladder", "quantile", "forest"])
@pytest.mark.parametrize("shift", [0, 8])
def test_a_value_s_unit_changes_nothing_but_the_unit(method, shift):
    scenario = Scenario(series=2, days=90, kind="value", max_lag=25)
    push, chosen = (
        incidents.rescaled(times(simulate(scenario), 1, shift), 19780),
        scenario.settings(target_lag=10, ahead=14),
    )
    small, large = (nowcast(times(push, factor).history(), chosen, method) for factor in (1, 1e6))
    for one, other in zip(small, large, strict=True):
        np.testing.assert_allclose(other.quantiles, 1e6 * one.quantiles, rtol=1e-4, atol=10)
        np.testing.assert_allclose(other.forecast.quantiles, 1e6 * one.forecast.quantiles, rtol=1e-3, atol=100)


def test_log_scores_do_not_depend_on_a_value_s_unit():
    scenario = Scenario(series=2, days=40, kind="value", max_lag=12)
    push, chosen = simulate(scenario), scenario.settings(target_lag=10)
    first, second = (scored(times(push, n).history(), chosen, "uncorrected", push.vintages[20:22]) for n in (1, 1e-6))
    np.testing.assert_allclose(first.log_wis, second.log_wis, atol=1e-6)
    assert first.log_wis.mean() > 0.01


@pytest.mark.parametrize("kind", ["count", "value"])
def test_a_signal_that_is_hardly_ever_revised_stays_at_its_report(kind):
    scenario = Scenario(series=8, days=400, cadence="week", kind=kind, max_lag=40, skipped=0)
    push = simulate(scenario)
    rows, random = push.rows, np.random.default_rng(0)
    final = rows.on(rows.cells, rows.report + 99)
    is_corrected = np.isin(rows.cells, random.choice(rows.cells, 6)) & (rows.report - rows.reference < 20)
    still = replace(push, rows=replace(rows, values=np.where(is_corrected[:, None], 2 * final, final)))
    for one in nowcast(until(still, push.vintages[-8]).history(), scenario.settings(target_lag=28), "auto"):
        has_report = np.isfinite(one.reported)
        np.testing.assert_allclose(
            one.quantiles[has_report, 5:18].T - one.reported[has_report], 0, atol=0.002 * np.nanmax(one.reported)
        )
