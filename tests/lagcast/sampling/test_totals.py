"""How each total is made from its parts, and what is read off its paths."""

import numpy as np
import pytest

from lagcast.core.quantiles import LEVELS, MEDIAN
from lagcast.core.results.joint import Dependence
from lagcast.core.results.nowcast import Flag, Verdict
from lagcast.core.signal import Settings
from lagcast.sampling import amounts, totals
from lagcast.sampling.paths import Paths
from tests.harness.triangles import close
from tests.lagcast.sampling.handmade import COUNT, NAN, by_key, key, keys, series

UNCORRECTED = Verdict("uncorrected")


def reconciled(*nowcasts, kind="value", window=1, parents=None, cadence="day"):
    settings = Settings(kind=kind, cadence=cadence, totals=["location:N", "stratum:all"])
    return by_key(*totals.reconciled(nowcasts, settings, window, 30, parents or {}))


def nation(*nowcasts, **options):
    return reconciled(*nowcasts, **options)[key("N")]


def medians(nowcast):
    return nowcast.quantiles[:, MEDIAN]


def test_without_totals_nothing_changes():
    b, a = series("b", [1]), series("a", [2])
    assert totals.reconciled([b, a], COUNT, 1, 0, {}) == [b, a]


def test_a_derived_total_sums_the_dates_that_all_parts_have():
    dependence = Dependence(common=0.9)
    a = series("a", [10, 20, 30], reported=[8, 4, NAN], settled=[1, 2], trained_through=3, dependence=dependence)
    b = series("b", [200, 300, 400, 500], reported=[200, 250, NAN, NAN], dates=range(1, 5), trained_through=5)
    result = reconciled(b, a)
    whole = result[key("N")]
    assert tuple(result) == keys("N a b")
    assert (result[a.key], result[b.key]) == (a, b)
    assert (whole.basis.settled_dates.tolist(), whole.references.tolist()) == ([1], [2, 3, 4])
    assert whole.basis.settled == close([202])
    assert whole.reported == close([258, 4, NAN])
    assert medians(whole) == close([310, 420, 530])
    assert (whole.trained_through, whole.basis.dependence, whole.basis.denominators) == (5, dependence, None)
    assert (whole.own, whole.total.parts, whole.total.remainder) == (None, keys("a b"), 0)
    assert whole.total.note == "It was not pushed, and is derived as the sum of 2 series."


def test_a_derived_fraction_is_the_summed_numerators_over_the_summed_denominators():
    a = series("a", [0.5, 0.5, 0], reported=[0.25, 1, NAN], settled=[0.1], sizes=[[10, 4, 1, 0], [10, 10, 1, 0]])
    b = series("b", [0.1], reported=[0.5], settled=[0.3], sizes=[[30, 6], [30, 40]])
    whole = nation(a, b, kind="fraction")
    assert whole.basis.settled == close([(1 + 9) / 40])
    assert whole.basis.denominators == close([[40, 10, 1], [40, 50, 1]])  # One part is enough, if it has a size.
    assert whole.reported == close([(1 + 3) / 10, 1])
    assert medians(whole) == close([(5 + 4) / 50, 0.5])


def test_a_total_s_quantiles_weeks_and_trend_are_read_off_its_parts_paths():
    a, b = series("a", [100] * 13, 20, settled=[100]), series("b", [50] * 13, 10, settled=[50])
    whole, paths = nation(a, b, kind="count"), Paths(by_key(a, b), COUNT, 30, 1000)
    summed = paths.of(a.key) + paths.of(b.key)
    newest_week = np.quantile(summed[-7:].sum(axis=0), LEVELS, method="higher")
    assert whole.quantiles == close(np.quantile(summed, LEVELS, axis=1, method="higher").T)
    assert whole.total.weeks[-1] == close(newest_week)
    assert whole.trend.quantiles[0] == close(newest_week)
    assert whole.trend.reported == (7 * 150, 7 * 150)


def test_only_single_days_are_summed_over_weeks():
    assert nation(series("a", [1]), window=7).total.weeks is None
    assert nation(series("a", [1]), cadence="week").total.weeks is None


def test_a_pushed_total_that_equals_its_parts_takes_their_sum_and_not_its_own_nowcast():
    own = series("N", [99], reported=[0.3])
    whole = nation(series("a", [10], reported=[0.1]), series("b", [20], reported=[0.2]), own)
    assert medians(whole) == close([30])
    assert (whole.own, whole.total.note, whole.total.rest.tolist()) == (own, "It is the sum of 2 series.", [0])


@pytest.mark.parametrize(("parts", "weight"), [(990, 0.2), (975, 0.5), (950, 1), (800, 1), (1010, 0.2)])
def test_a_remainder_follows_the_total_s_own_nowcast_more_as_its_share_nears_a_twentieth(parts, weight):
    whole, today = nation(series("a", [1500], reported=[parts]), series("N", [1900], reported=[1000])), 1000 - parts
    assert whole.total.remainder == pytest.approx(today / 1000)
    assert whole.total.rest == close([(1 - weight) * today + weight * (1900 - 1500)])
    assert medians(whole) == close(1500 + whole.total.rest)


def test_a_date_s_own_remainder_counts_where_its_share_is_larger():
    """The share is 10 / 1000 in all, 0 on the first date, and 10 / 400 on the second."""
    for sign in (1, -1):
        a = series("a", sign * np.array([700, 700]), reported=sign * np.array([600, 390]))
        own = series("N", sign * np.array([800, 810]), reported=sign * np.array([600, 400]))
        assert nation(a, own).total.remainder == sign * 0.01
        assert nation(a, own).total.rest == close(sign * np.array([0.2 * 100, 10 + 0.5 * 100]))


def test_the_remainder_s_share_is_of_the_dates_that_can_be_compared_to_six_decimals():
    a = series("a", [1, 1, 1], reported=[20, NAN, 7])
    whole = nation(a, series("N", [9, 9, 9, 9], reported=[25, 5, NAN, 500]))
    assert whole.total.remainder == 0.333333  # (5 + 5) / (25 + 5)
    assert whole.total.rest == close([8, 8, 8, NAN])
    assert whole.total.note == "It is the sum of 1 series and a remainder, which is 33% of its recent reports."


def test_a_date_that_the_total_has_not_reported_has_no_remainder():
    assert nation(series("a", [5, 5]), series("N", [5, 9], reported=[5, NAN])).total.rest == close([0, 0])


def test_a_difference_of_a_billionth_is_rounding():
    parts = np.array([1 + 0.9e-9, 1 + 1.1e-9, 1e-30, NAN])
    assert totals._difference(np.array([1, 1, 0, 4.0]), parts) == close([0, -1.1e-9, -1e-30, 4], rel=1e-3, abs=0)


@pytest.mark.parametrize(
    ("kind", "reported", "rest"), [("count", 100, [0, 0]), ("value", 100, [-20, -20]), ("count", 101, [-20, -20])]
)
def test_a_count_s_remainder_is_not_expected_to_be_negative_unless_one_has_been(kind, reported, rest):
    a, own = series("a", [150, 150], reported=[80, reported]), series("N", [130, 130], reported=[100, 100])
    assert nation(a, own, kind=kind).total.rest == close(rest)


@pytest.mark.parametrize(
    ("uncorrected", "own_verdict", "rest"), [(5, "auto", 0), (6, "auto", 200), (6, "uncorrected", 0)]
)
def test_a_corrected_total_follows_its_own_nowcast_if_over_a_200th_of_its_parts_is_not(uncorrected, own_verdict, rest):
    a, b = series("a", [], settled=[1000 - uncorrected]), series("b", [], settled=[uncorrected], verdict=UNCORRECTED)
    own = series("N", [1200], reported=[1000], verdict=Verdict(own_verdict))
    assert nation(a, b, own).total.rest == close([rest])


def test_a_fraction_s_remainder_is_a_share_of_its_denominators():
    """That is 4 / 400, for a weight of 0.2. The numerators as reported agree."""
    a = series("a", [0.1, 0.1], reported=[0.5, 0.5], sizes=[[195, 201], [300, 300]])
    own = series("N", [0.2] * 3, reported=[97.5 / 200, 100.5 / 200, 0.5], sizes=[[200, 200, 7], [400, 400, 9]])
    whole = nation(a, own, kind="fraction")
    expected = [0.8 * (300 + 5) + 0.2 * 400, 0.8 * 300 + 0.2 * 400, 9]
    assert whole.total.remainder == 0.01
    assert whole.total.rest == close([0.2 * (80 - 30), 0.2 * (80 - 30), NAN])
    assert whole.basis.denominators == close([[200, 200, 7], expected])
    assert medians(whole) == close([40 / expected[0], 40 / expected[1], 0.2], rel=1e-6)


def test_a_higher_total_builds_on_what_the_lower_one_is_expected_to_be():
    """East is its part's 120 and not its own 500, where it has that part. So N's own 700 leaves 580, and then 200."""
    a, east = series("a", [120], reported=[100]), series("East", [500, 500], reported=[100, 100])
    own = series("N", [700, 700], reported=[200, 200])
    assert nation(a, east, own, parents={"a": "East"}).total.rest == close([580, 200])
    with_remainder = series("a", [120], reported=[99])  # East is then 120 + 0.8 * 1 + 0.2 * 380.
    assert nation(with_remainder, east, own, parents={"a": "East"}).total.rest == close([700 - 196.8, 200])


@pytest.mark.parametrize(("parts", "total", "times"), [(126, 100, "1.3"), (400, 100, "4")])
def test_a_total_that_its_parts_exceed_by_over_a_quarter_is_nowcast_by_itself(parts, total, times):
    own = series("N", [total], 5)
    whole = nation(series("a", [parts]), own)
    assert whole.total.note == f"Its parts add up to {times} times its reported values, so it is nowcast by itself."
    assert (whole.total.parts, whole.quantiles.tolist()) == ((), own.quantiles.tolist())


def test_a_total_of_zero_is_not_the_sum_of_parts_that_have_cases():
    assert nation(series("a", [1]), series("N", [0])).total.parts == ()


@pytest.mark.parametrize(("parts", "total", "share"), [(125, 100, -0.25), (0, 0, 0)])
def test_a_total_that_its_parts_exceed_by_less_is_their_sum(parts, total, share):
    made = nation(series("a", [parts]), series("N", [total])).total
    assert (made.parts, made.remainder) == (keys("a"), share)


@pytest.mark.parametrize(
    ("places", "strata", "first", "second"),
    [
        (1000, 1000, "a", "N/x"),
        (995, 1000, "a", "N/x"),
        (1000, 1005, "a", "N/x"),
        (1000, 994, "a", ""),
        (1000, 1006, "a", ""),
        (994, 1000, "N/x", ""),
        (1100, 950, "N/x", ""),
    ],
)
def test_the_closer_division_makes_the_total_and_the_other_is_moved_if_both_are_exact(places, strata, first, second):
    made = nation(series("a", [places]), series("N/x", [strata]), series("N", [1000])).total
    assert (made.parts, made.second_parts, made.adjusted) == (keys(first), keys(second), keys(second))


def test_the_strata_are_moved_to_what_the_locations_add_up_to_less_their_remainder():
    """They are certain, so they share 1300 - 2 - 1000 by size. On the second date one is missing."""
    a, own = series("a", [1300, 1300], reported=[1000, 1000]), series("N", [0, 0], reported=[1000, 1000])
    x, y = series("N/x", [250, 250], reported=[248, 250]), series("N/y", [750])
    result = reconciled(a, own, x, y)
    assert result[own.key].total.second_rest == close([2, NAN])
    assert medians(result[x.key]) == close([1298 / 4, 250])
    assert medians(result[y.key]) == close([1298 * 3 / 4])
    assert (result[x.key].own, result[x.key].total.fitted_to) == (x, own.key)
    assert "It is adjusted" in result[x.key].total.note


def test_a_derived_total_is_made_of_its_locations():
    whole = nation(series("a", [30], reported=[10]), series("N/x", [20], reported=[10]))
    assert (medians(whole).tolist(), whole.total.adjusted) == ([30], keys("N/x"))
    assert nation(series("a", [30], reported=[10]), series("N/x", [20])).reported == close([10])


@pytest.mark.parametrize(("placed", "is_moved"), [(995, False), (994, True), (1006, True)])
def test_a_stratum_that_is_an_exact_sum_of_its_places_is_not_moved(placed, is_moved):
    stratum = series("N/x", [1000])
    result = reconciled(series("a", [1000]), series("a/x", [placed]), stratum, series("N", [1000]))
    assert result[key("N")].total.adjusted == (keys("N/x") if is_moved else ())
    assert result[stratum.key].total.fitted_to == (key("N") if is_moved else None)
    assert (result[stratum.key].total.parts, result[stratum.key].own) == (keys("a/x"), stratum)


def test_a_misspelt_total_fails_rather_than_count_every_case_twice():
    whole = nation(series("a", [1, 2, 3, 4]), series("b", [5, 5, 5, 5]), series("n", [6, 7, 8, 9]))
    reason = f"One of its parts, {key('n')}, is itself the sum of the others. Name that one in `totals`."
    assert (whole.verdict, whole.total.note) == (("uncorrected", "failed", reason), reason)
    assert (whole.references.shape, whole.reported.shape, whole.quantiles.shape) == ((0,), (0,), (0, 23))


@pytest.mark.parametrize(
    ("others", "largest", "is_their_sum"),
    [
        ([[100] * 4, [150, 150, 150, 155]], [250] * 4, True),  # off by a 200th
        ([[100] * 4, [150, 150, 147, 153]], [250] * 4, False),
        ([[-100] * 4, [-150] * 4], [-250] * 4, True),
        ([[100, 100, 100, 0], [150, 150, 150, 0]], [250, 250, 250, 0], False),  # Three dates may agree by chance.
        ([[250] * 4], [250] * 4, False),  # and so may two series
    ],
)
def test_a_part_is_taken_for_the_total_only_on_good_evidence(others, largest, is_their_sum):
    parts = [series("a", [], settled=values) for values in (*others, largest)]
    assert totals._the_total_among(parts) is (parts[-1] if is_their_sum else None)


def test_a_part_s_volume_is_the_sum_of_its_absolute_means():
    assert amounts.volume(series("a", [-3, 4], settled=[5])) == pytest.approx(12)


@pytest.mark.parametrize(("failed", "status"), [(9, "cold_start"), (11, "failed")])
def test_a_derived_total_takes_the_worst_status_that_a_tenth_of_it_has(failed, status):
    parts = [
        series("a", [60 - failed]),
        series("b", [15], verdict=Verdict("ladder", "cold_start", "Young.")),
        series("c", [25], verdict=Verdict("auto", "cold_start", "Younger.")),
        series("d", [failed], verdict=Verdict("uncorrected", "failed", "Broken.")),
    ]
    expected = {
        "cold_start": ("auto", f"In {key('c')}: Younger."),
        "failed": ("uncorrected", f"In {key('d')}: Broken."),
    }
    verdict = nation(*parts).verdict
    assert (verdict.status, (verdict.method, verdict.reason)) == (status, expected[status])


def test_a_derived_total_takes_each_flag_that_a_tenth_of_it_has_from_the_largest_such_part():
    a = series("a", [5], flags=(Flag("stall", "A."), Flag("dump", "Small.")))
    whole = nation(a, series("b", [6], flags=(Flag("stall", "B."),)), series("c", [89]))
    assert whole.flags == (("stall", f"In {key('b')}: B."),)
    assert whole.verdict == ("auto", "ok", None)


def test_parts_with_no_cases_count_equally():
    whole = nation(series("a", [0]), series("b", [0], flags=(Flag("silent", "B."),)))
    assert whole.flags == (("silent", f"In {key('b')}: B."),)
