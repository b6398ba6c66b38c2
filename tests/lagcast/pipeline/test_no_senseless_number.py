"""On any history, quantiles are finite, ordered, in range, and as wide as the evidence supports."""

import json
import os
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, note, settings
from hypothesis import strategies as st

from app.store.encoding import results
from lagcast.core.bounds import Bounds
from lagcast.core.calendar import to_day
from lagcast.core.quantiles import MEDIAN
from lagcast.core.signal import Settings
from lagcast.evaluation.scores import Targets
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.formats.writing import trends
from lagcast.pipeline.registry import METHODS
from lagcast.pipeline.task import Task
from lagcast.sampling import paths
from tests.harness import incidents
from tests.harness.data import level, nowcast, scored, until

FURTHER = 3  # times a nowcast's bound. Eight weeks are time enough for an outbreak to leave its record far behind.
OFTEN = 0.1  # of earlier reports. A 95% interval may leave out a revision that is rarer.
LONGEST_LAG = 25


def times(push, factor, shift=0):
    return replace(push, rows=replace(push.rows, values=(push.rows.values - shift) * factor))


@st.composite
def epidemics(draw, kinds, always=()):
    """A history, its settings, and the same history continued until its targets are in.

    It has up to two incidents, after one of those in `always`.
    """
    kind, cadence = draw(st.sampled_from(kinds)), draw(st.sampled_from(["day", "week"]))
    periods = draw(st.sampled_from([45, 3, 9, 20]))
    days = periods * (7 if cadence == "week" else 1) + 4
    scenario = Scenario(
        series=draw(st.integers(1, 3)),
        days=days + LONGEST_LAG,
        kind=kind,
        cadence=cadence,
        seed=draw(st.integers(0, 99)),
        size=draw(st.sampled_from([300, 0.05, 2, 1e6])),
        mean_delay=draw(st.sampled_from([4, 0.2, 25])),
        retracted=draw(st.sampled_from([0, 0.1])),
        max_lag=LONGEST_LAG,
    )
    note(scenario)
    push = incidents.first_shown_late(simulate(scenario), draw(st.sampled_from([0, 0, 6])) if periods > 9 else 0)
    today = max(to_day(scenario.start) + days - 1, push.vintages[0])
    if kind == "value":
        push = times(
            push, draw(st.sampled_from([1, 1e-9, 1e9])), draw(st.sampled_from([0, np.median(push.rows.values)]))
        )
    first = [draw(st.sampled_from(always))] if always else []
    for incident in first + draw(st.lists(st.sampled_from(incidents.EVERY), max_size=2)):
        if so_far := push.vintages[push.vintages <= today][1:].tolist():
            push = incident(push, day := draw(st.sampled_from(so_far[::-1])))
            note(f"{incident.__name__}, {today - day} days ago")
    if draw(st.booleans()) and push.rows.values.any():  # Zeros are left out, as many sources do.
        is_kept = push.rows.values.any(axis=1) | (np.diff(push.rows.series, prepend=-1) > 0)
        push = replace(push, rows=push.rows[is_kept])
    target_lag, ahead = draw(st.sampled_from([7, 21])), draw(st.sampled_from([56, 10]))
    chosen = scenario.settings(target_lag=target_lag, retrain_days=3, ahead=ahead)
    return until(push, max(today, push.vintages[0])).history(), chosen, push.history()


def histories(kinds):
    return epidemics(kinds).map(lambda drawn: drawn[:2])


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


def is_far(value, truth, kind):
    """By over a fifth. One case more or less is never far."""
    return np.abs(value - truth) > np.maximum(np.abs(truth) / 5, kind == "count")


def share_revised(history, chosen, window, series, lag):
    """Of the series' earlier reports of that age, the share that are far from what they have become since."""
    targets, rows = Targets(history, chosen, window), history.rows
    dates = np.intersect1d(history.vintages[:-1] - lag, rows.reference[rows.series == series])
    then, now = (
        targets.standing(np.full(len(dates), series), dates, on)
        for on in (dates + lag, np.minimum(dates + chosen.target_lag, history.vintages[-1]))
    )
    return is_far(then, now, chosen.kind).sum() / max(len(dates), 1)


def reaching_the_bound(history, chosen, window, nowcasts):
    """A date with no report is forecast, and has no cap. A fraction may well be 1, and a value of all zeros stays 0."""
    bounds = Bounds.of(Task(chosen, "auto", window).triangle(history, history.vintages[-1]), window)
    for one, bound in zip(nowcasts, bounds.high, strict=True):
        furthest = np.abs(one.quantiles[np.isfinite(one.reported)]).max(initial=0)
        if chosen.kind != "fraction" and furthest > bound * (1 - 1e-6):
            yield f"{one.key.location} reaches the last bound, {bound:g}."


def false_certainties(history, chosen, window, nowcasts, continued):
    """A series that is served uncorrected says so, and claims nothing."""
    targets = Targets(continued, chosen, window)
    for number, one in enumerate(nowcasts):
        series = np.full(len(one.references), targets.numbers[one.key])
        truth = targets.standing(series, one.references, one.references + chosen.target_lag)
        low, high = level(one, 0.025), level(one, 0.975)
        for row in np.flatnonzero((low == high) & is_far(low, truth, chosen.kind) & one.verdict.is_corrected):
            lag = history.vintages[-1] - one.references[row]
            if share_revised(history, chosen, window, number, lag) >= OFTEN:
                yield f"{one.key.location} is certain of {low[row]:g} at lag {lag}, which became {truth[row]:g}."


@settings(max_examples=int(os.environ.get("TEST_HISTORY_EXAMPLES", 60)), phases=[Phase.generate])
@given(epidemics(("count", "count", "value", "fraction"), incidents.OF_THE_CURVE), st.sampled_from([1, 1, 3]))
def test_auto_neither_reaches_the_last_bound_nor_is_falsely_certain(drawn, window):
    history, chosen, continued = drawn
    served = history, chosen, window, nowcast(history, chosen, "auto", window=window)
    assert [*reaching_the_bound(*served), *false_certainties(*served, continued)] == []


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
