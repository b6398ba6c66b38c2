"""Parts add up to their total in every path."""

import numpy as np
import pandas as pd
import pytest

import lagcast
from lagcast.core.signal import SeriesKey, Totals
from lagcast.sampling import hierarchy, reconciliation
from tests.harness.totals import crossed, summed, wide

BOTH = {"location": "N", "stratum": "all"}
PLACES = ["P0", "P1", "P2", "P3"]


def nowcast(*pieces, **options):
    return lagcast.nowcast(pd.concat(pieces), **{"target_lag": 10, "method": "ladder", "totals": BOTH} | options)


def by_key(result):
    return {one.key: one for one in result.series}


def assert_margins_are_served(result):
    drawn = result.samples(1000).groupby(["location", "stratum", "reference_date"]).value
    for level in (0.05, 0.5, 0.95):
        served = result.to_frame([level]).value.to_numpy()
        assert drawn.quantile(level).to_numpy() == pytest.approx(served, rel=0.06, abs=1)


def test_totals_that_were_not_pushed_are_derived_over_locations_strata_and_both():
    result = nowcast(crossed())
    paths = wide(result.samples(50))
    assert paths.shape[1] == 15
    for stratum in ("young", "old", "all"):
        assert (paths["N", stratum] == sum(paths[place, stratum] for place in PLACES)).all()
    for place in (*PLACES, "N"):
        assert (paths[place, "all"] == paths[place, "young"] + paths[place, "old"]).all()
    alone = by_key(nowcast(crossed(), totals=None))
    assert all(np.array_equal(one.quantiles, by_key(result)[key].quantiles) for key, one in alone.items())
    whole = by_key(result)["N", "all"]
    assert np.array_equal(whole.reported, sum(one.reported for one in alone.values()))
    assert whole.trend.p_rising is not None
    assert "derived" in whole.total.note


def test_margins_alone_add_up_both_ways():
    rows = crossed()
    result = nowcast(summed(rows, stratum="all"), summed(rows, location="N"), summed(rows, **BOTH))
    paths = wide(result.samples(200, seed=5))
    assert paths.shape[1] == 7
    assert (paths["N", "all"] == sum(paths[place, "all"] for place in PLACES)).all()
    assert (paths["N", "all"] == paths["N", "young"] + paths["N", "old"]).all()
    assert (paths % 1 == 0).all(axis=None)
    assert_margins_are_served(result)


def test_totals_reach_across_blocks_and_down_the_parents():
    simulated = lagcast.simulate(series=70, days=25)
    counties = [key.location for key in simulated.history.series]
    places = pd.DataFrame({"location": counties, "parent": ["East", "West"] * 35})
    result = lagcast.nowcast(simulated, target_lag=7, method="ladder", places=places, totals={"location": "N"})
    paths = wide(result.samples(20)).droplevel("stratum", axis=1)
    assert (paths["East"] == paths[counties[::2]].sum(axis=1)).all()
    assert (paths["N"] == paths[counties].sum(axis=1)).all()


def test_cases_of_unknown_place_are_carried_and_named():
    rows = summed(crossed(), stratum="all")
    pushed = rows[rows.location != "P3"], summed(rows, location="N")
    result = nowcast(*pushed)
    whole, own = by_key(result)["N", "all"], by_key(nowcast(*pushed, totals=None))["N", "all"]
    assert "a remainder, which is" in whole.total.note
    unknown = by_key(nowcast(rows, totals=None))["P3", "all"]
    assert whole.total.remainder == pytest.approx(unknown.reported.sum() / own.reported.sum(), abs=0.05)
    assert whole.quantiles[:, 11] == pytest.approx(own.quantiles[:, 11], rel=0.08)
    paths = wide(result.samples(200))
    assert (paths["N", "all"] >= sum(paths[place, "all"] for place in PLACES[:3])).all()
    assert_margins_are_served(result)


def test_a_fraction_s_total_is_of_its_summed_parts():
    rows = summed(crossed("fraction"), stratum="all")
    rows.loc[rows.location == "P0", "denominator"] *= 50
    derived = by_key(nowcast(rows, kind="fraction"))["N", "all"]
    [pushed] = nowcast(summed(rows, location="N"), kind="fraction", totals=None).series
    assert derived.reported == pytest.approx(pushed.reported, nan_ok=True)
    assert derived.quantiles[:5, 11] == pytest.approx(pushed.quantiles[:5, 11], rel=0.1)


def test_rates_are_not_added_up():
    rows = summed(crossed(), stratum="all")
    mean = summed(rows, location="N").eval("value = value / 4")
    whole, own = (by_key(nowcast(rows, mean, kind="value", totals=given))["N", "all"] for given in (BOTH, None))
    assert np.array_equal(whole.quantiles, own.quantiles)
    assert "4 times" in whole.total.note


@pytest.mark.filterwarnings("ignore:.*failed")
def test_a_misspelt_total_does_not_count_every_case_twice():
    rows = summed(crossed(), stratum="all")
    misspelt = by_key(nowcast(rows, summed(rows, location="N"), totals={"location": "n"}))["n", "all"]
    assert (misspelt.verdict.status, len(misspelt.references)) == ("failed", 0)
    assert "location 'N'" in misspelt.verdict.reason


def test_a_stratum_that_few_places_have_gets_no_total():
    keys = [*(SeriesKey(place, "all") for place in PLACES), SeriesKey("P0", "young")]
    for totals in (Totals(location="N"), Totals(**BOTH)):
        assert [key for key in hierarchy.divisions(keys, totals, {}) if key.location == "N"] == [("N", "all")]


def test_a_gap_is_spread_without_taking_a_part_below_its_least():
    parts, least, share = np.array([[10.0], [20]]), np.array([[9.0], [5]]), np.array([[0.5], [0.5]])
    found = [
        reconciliation.distribute(parts, np.array([wanted]), share, least, True)[:, 0].tolist()
        for wanted in (40, 20, 7)
    ]
    assert found == [[15, 25], [9, 11], [4.5, 2.5]]
