"""What each series says about itself, and what its nowcast keeps for sample paths."""

from dataclasses import replace

import numpy as np
import pytest

from lagcast.core.calendar import iso
from lagcast.core.results.joint import Dependence
from lagcast.core.results.nowcast import Flag, Verdict
from lagcast.core.signal import SeriesKey
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.methods.base import Model, Prediction
from lagcast.pipeline import assembly, basis
from lagcast.pipeline.forecasting import Continued
from lagcast.pipeline.task import Task
from tests.harness.data import nowcast
from tests.harness.triangles import CUTOFF, TODAY, by_hand, certain, context_of, never_revised


def test_a_verdict_names_the_first_thing_that_kept_the_method_from_serving():
    triangle = never_revised([*[[1, 1, 1]] * 6, [1, 1, np.nan]], kind="value", target_lag=2)
    quantiles = certain([[1, 1], [1, 1], [np.nan] * 2, [1, np.inf], [1, 1], [1, 1], [1, np.nan]])
    prediction = Prediction(quantiles, too_young={1: "young", 2: "young"}, cold={3: "cold", 4: "cold"})
    model = Model(failures={triangle.series[0]: "in the fit"})
    assert assembly.verdicts("toy", model, triangle, prediction, {1: "in the nowcast"}) == [
        ("uncorrected", "failed", "in the fit"),
        ("uncorrected", "failed", "in the nowcast"),
        ("uncorrected", "insufficient_history", "young"),
        ("uncorrected", "failed", "The toy method gave values that are not finite."),
        ("toy", "cold_start", "cold"),
        ("toy", "ok", None),
        ("toy", "ok", None),  # A value has no row for a date with no report, so that date's NaN does no harm.
    ]


@pytest.mark.parametrize(("kind", "rows"), [("count", 2), ("value", 1)])
def test_each_series_gets_its_rows_and_says_when_its_model_was_fitted(kind, rows):
    triangle = never_revised([[1, 2, 4, np.nan]] * 3, kind=kind, target_lag=2)
    verdicts, quantiles = [Verdict("auto"), Verdict("uncorrected"), Verdict("auto")], certain([[7, 8]] * 3)
    context = context_of(triangle, quantiles, 2, verdicts=verdicts)
    task, model = Task(triangle.settings, "auto", 2), Model(triangle.series[:2])
    first, *others = assembly.by_series(Continued(quantiles, *[[None] * 3] * 3), context, task, model, TODAY)
    assert [each.trained_through for each in (first, *others)] == [CUTOFF, None, None]
    assert first.references.tolist() == [TODAY - 1, TODAY][:rows]
    np.testing.assert_array_equal(first.reported, [2 + 4, np.nan][:rows])  # A sum that lacks its newest date is none.
    assert first.quantiles[:, 0].tolist() == [7, 8][:rows]


def assembled(triangle, quantiles, flags=None, **fields):
    context, none = replace(context_of(triangle, quantiles), **fields), [None] * len(quantiles)
    context = replace(context, anomalies=replace(context.anomalies, flags=flags or context.anomalies.flags))
    return assembly.by_series(
        Continued(quantiles, none, none, none), context, Task(triangle.settings, "auto", 1), Model(), TODAY
    )


@pytest.mark.parametrize(("kind", "bound"), [("count", 12 * (10 + 1)), ("value", 12 * 10), ("value", -12 * 10)])
def test_a_series_that_reaches_the_last_bound_is_logged_and_has_failed_but_keeps_its_numbers(caplog, kind, bound):
    quantiles = certain([[10, 10]] * 3)
    quantiles[:, 1, -1 if bound > 0 else 0] = bound - np.sign(bound), bound, bound
    verdicts = [Verdict("auto"), Verdict("auto", "cold_start", "cold"), Verdict("uncorrected", "failed", "in the fit")]
    triangle = never_revised(np.full((3, 5), 10 * np.sign(bound)), kind=kind, target_lag=2)
    within, reached, unserved = assembled(triangle, quantiles, verdicts=verdicts)
    assert (within.verdict, reached.verdict[:2], unserved.verdict) == (verdicts[0], ("auto", "failed"), verdicts[2])
    assert reached.quantiles.tolist() == quantiles[1].tolist()
    cause = "The auto method gave values of over 12 times this series' largest."
    assert reached.verdict.reason.startswith(cause)
    assert caplog.messages == [f"1 / all, as of {iso(TODAY)}: {cause}"]


def test_a_fraction_of_1_a_series_of_zeros_and_a_date_that_is_not_out_yet_have_reached_no_bound(caplog):
    fraction = by_hand(np.full((1, 5, 9), 10), np.full((1, 5, 9), 10), kind="fraction", target_lag=2)
    zeros = never_revised(np.zeros((1, 5)), kind="value", target_lag=2)
    first_out_at_lag_1 = by_hand(np.where(np.arange(9) < 1, np.nan, np.full((1, 30, 9), 10)), target_lag=2)
    for triangle, values in (fraction, [1, 1]), (zeros, [0, 0]), (first_out_at_lag_1, [10, 132]):
        [served] = assembled(triangle, certain([values]))
        assert (served.verdict, served.quantiles[:, 0].tolist()) == (Verdict("auto"), values)
    assert not caplog.messages


@pytest.mark.parametrize("code", ["partial", "spike"])
def test_a_report_that_is_far_from_the_curve_is_flagged_unless_an_outage_or_the_cadence_explains_it(code):
    others = [(), *((Flag(other, ""),) for other in ("dump", "break", "delay_shift", "silent", "stall", "cadence")), ()]
    verdicts, own = [Verdict("auto")] * 7 + [Verdict("uncorrected")], dict.fromkeys(range(8), Flag(code, ""))
    triangle = never_revised(np.ones((8, 5)), target_lag=1)
    served = assembled(triangle, certain([[1]] * 8), others, verdicts=verdicts, method_flags=own)
    assert [[flag.code for flag in one.flags] for one in served] == [
        [code],
        *([other, code] for other in ("dump", "break", "delay_shift")),
        *([other] for other in ("silent", "stall", "cadence")),
        [],  # The method did not serve this one.
    ]


def test_each_series_gets_its_own_weights():
    triangle, weights = never_revised(np.ones((2, 5)), target_lag=1), {"ladder": np.array([[0.1, 0.2], [0.3, 0.4]])}
    served = assembled(triangle, certain([[1]] * 2), weights=weights)
    assert [one.weights for one in served] == [{"ladder": (0.1, 0.2)}, {"ladder": (0.3, 0.4)}]


def test_a_month_is_settled_on_the_day_that_it_reaches_its_target_lag():
    """The vintage is of 15 June, when 1 April is 75 days old."""
    scenario = Scenario(series=1, cadence="month", days=167, max_lag=200, mean_delay=30, skipped=0)
    history = simulate(scenario).history()
    [sooner], [later] = (nowcast(history, scenario.settings(target_lag=lag), "ladder") for lag in (75, 76))
    assert [iso(day) for day in later.references] == ["2024-04-01", "2024-05-01", "2024-06-01"]
    assert sooner.references.tolist() == later.references[1:].tolist()
    assert (iso(sooner.basis.settled_dates[-1]), iso(later.basis.settled_dates[-1])) == ("2024-04-01", "2024-03-01")
    assert sooner.basis.settled[-1] == later.reported[0]

    too_few = "Too few months have been followed to the target lag. Push older vintages."
    assert later.verdict == ("ladder", "cold_start", f"{too_few} Until then, intervals are wide.")
    [young] = nowcast(history, scenario.settings(target_lag=76), "forest")
    [plain] = nowcast(history, scenario.settings(target_lag=76), "uncorrected")
    assert (young.verdict.reason, plain.verdict.reason) == (too_few, None)


@pytest.mark.parametrize(("kind", "gap"), [("count", [0]), ("value", [])])
def test_settled_dates_are_kept_as_far_back_as_a_trend_reads_and_not_from_before_the_series(kind, gap):
    """A trend of days reads 8 + 7 + 7 dates. A missing count after the first is a zero, and a missing value is none."""
    values = np.arange(30.0) + np.zeros((2, 1))
    values[1, :24], values[1, 25] = np.nan, np.nan
    triangle = never_revised(values, kind=kind, target_lag=3)
    whole, late = basis.of_block(triangle, 1, Model(), triangle.has_row)
    assert whole.settled.tolist() == list(range(30 - 22, 27))
    assert whole.settled_dates.tolist() == list(range(TODAY - 21, TODAY - 2))
    assert (late.settled.tolist(), whole.denominators) == ([24, *gap, 26], None)
    short = never_revised(values[:1, :5], kind=kind, target_lag=3)
    assert basis.of_block(short, 1, Model(), short.has_row)[0].settled.tolist() == [0, 1]


def test_an_open_denominator_is_expected_to_grow_as_those_of_the_last_eight_finished_dates_did():
    denominators = np.array([[[1, 1, 100]] * 2 + [[10, 50, 100]] * 4 + [[30, 50, 100]] * 4 + [[7, 9, 0], [6, 0, 0]]])
    triangle = by_hand(np.zeros((1, 12, 3)), denominators, kind="fraction", target_lag=2)
    [kept] = basis.of_block(triangle, 1, Model(), triangle.has_row)
    assert kept.denominators.tolist() == [[*[100] * 10, 9, 6], [*[100] * 10, 9 * 100 / 50, 6 * 100 / 20]]


def test_a_weekly_denominator_s_lags_begin_before_its_date_and_one_with_no_past_stays_as_it_is():
    denominators = np.array([[np.arange(1, 16)] * 3, [np.zeros(15), np.zeros(15), np.full(15, 4)]])
    triangle = by_hand(0 * denominators, denominators, newest_lag=1, kind="fraction", cadence="week", target_lag=7)
    growing, new = basis.of_block(triangle, 1, Model(), triangle.has_row)
    assert growing.denominators.tolist() == [[14, 14, 8], [14, 14, 14]]  # Lag 1 is the 8th, and lag 7 the 14th.
    assert new.denominators.tolist() == [[4], [4]]


def test_a_series_that_is_newer_than_the_fit_takes_the_mean_dependence():
    triangle = never_revised(np.ones((3, 4)), target_lag=2)
    model = Model(triangle.series[1:], {"dependence": np.array([[0.1] * 12, [0.2005] * 12])})
    kept = basis.of_block(triangle, 1, model, triangle.has_row)
    assert [each.dependence.common for each in kept] == [0.15, 0.1, 0.2005]


def test_with_nothing_learned_only_strata_of_one_location_have_a_local_part():
    places = never_revised(np.ones((3, 4)), target_lag=2)
    strata = replace(places, series=(SeriesKey("a", "old"), SeriesKey("a", "young"), SeriesKey("b", "old")))
    assert basis.of_block(places, 1, Model(), places.has_row)[0].dependence == Dependence(local=0)
    assert basis.of_block(strata, 1, Model(), strata.has_row)[0].dependence == Dependence()
