"""Stated thresholds, the chance of each level, and the order of what matters."""

from dataclasses import replace

import numpy as np
import pytest

from lagcast.core.errors import InvalidInput
from lagcast.core.places import Place
from lagcast.core.quantiles import LEVELS
from lagcast.core.results.joint import Slope
from lagcast.core.results.nowcast import Flag, Verdict
from lagcast.core.signal import Settings, Totals
from lagcast.formats.writing import trends
from lagcast.sampling import trend
from tests.lagcast.sampling.handmade import series

STATED = {"moderate": 120, "high": 190}


def record(newest, spread=0, name="a", window=1, population=None, slope=None, fields=None, **settings):
    """Its newest week is uniform within `spread` of `newest`."""
    settings = Settings(**{"cadence": "week", "kind": "value", "thresholds": STATED} | settings)
    nowcast = series(name, [newest] * 6, spread, shape=2 * LEVELS - 1, dates=range(0, 42, 7), **fields or {})
    nowcast = replace(nowcast, basis=replace(nowcast.basis, published=35, slope=slope))
    nowcasts = trend.with_trends([nowcast], settings, window, 35)
    signal = trends.SignalFacts.of(nowcasts, settings, {"a": Place("a", population=population)})
    return trends.record(nowcasts[0], LEVELS, False, signal)


def test_each_level_has_the_share_of_the_newest_week_that_lies_in_it():
    result = record(150, 50)
    assert (result["level"], result["p_levels"]) == ("moderate", {"low": 0.2, "moderate": 0.7, "high": 0.1})
    assert (result["thresholds"], result["level_reason"]) == (STATED, None)


@pytest.mark.parametrize("kind", ["count", "value"])
@pytest.mark.parametrize(("newest", "level"), [(119, "low"), (120, "moderate"), (190, "high")])
def test_a_week_that_is_at_a_threshold_has_reached_it(kind, newest, level):
    assert record(newest, kind=kind)["p_levels"][level] == 1


def test_rates_take_the_population_of_a_whole_place():
    rates = {"kind": "count", "thresholds": {"moderate": 2, "high": 6}, "thresholds_per": 100_000}
    result = record(15, population=500_000, **rates)
    assert (result["level"], result["thresholds"]) == ("moderate", {"moderate": 10, "high": 30})
    assert "no population" in record(15, **rates)["level_reason"]
    assert "whole place" in record(15, name="a/80+", population=500_000, **rates)["level_reason"]
    assert record(15, name="a/00+", population=500_000, totals={"stratum": "00+"}, **rates)["level"] == "moderate"


def test_thresholds_are_for_one_week_whatever_the_window():
    assert record(300, window=3)["level"] == "low"
    kinds = ("count", "value", "fraction")
    assert [trend.weeks_in(Settings(kind=kind), 14) for kind in kinds] == [2, 14, 1]


@pytest.mark.parametrize(
    ("stated", "names"),
    [({"high": 5}, ["low", "high"]), ({"Low": 1}, ["baseline", "Low"]), ({"calm": 0, "busy": 5}, ["calm", "busy"])],
)
def test_the_lowest_level_has_a_name(stated, names):
    assert list(record(30, kind="count", thresholds=stated)["p_levels"]) == names


@pytest.mark.parametrize(
    "fields",
    [
        {"flags": (Flag("partial", "Half."),)},
        {"verdict": Verdict("uncorrected")},
        {"verdict": Verdict("auto", "failed", "Cut.")},
    ],
)
def test_a_week_that_may_be_incomplete_gets_no_level_and_no_direction(fields):
    result = record(50, slope=Slope(-1, 0.1, 0.1), fields=fields)
    assert (result["level"], result["p_levels"], result["direction"]) == (None, None, "cannot_tell")
    assert result["level_reason"] == result["reason"] is not None


def test_few_cases_have_a_level_and_no_thresholds_have_a_reason():
    assert (record(3, kind="count")["level"], record(3, kind="count")["direction"]) == ("low", "cannot_tell")
    assert "no `thresholds`" in record(3, thresholds=None)["level_reason"]


def test_what_is_high_or_growing_comes_first_and_what_is_behind_last():
    up, level, down = Slope(1, 0.1, 0), Slope(0, 0.1, 0), Slope(-1, 0.1, 0)
    cases = [(200, up), (200, level), (150, up), (200, down), (150, level), (50, up), (15, up), (50, down)]
    ranked = [record(newest, slope=slope) for newest, slope in cases]
    assert [one["priority"] for one in ranked] == [3, 2, 2, 1, 1, 1, 1, -1]
    ranked.append(ranked[0] | {"weeks_behind": 1})
    assert sorted(np.random.default_rng(0).permutation(ranked), key=trends.by_priority) == ranked


@pytest.mark.parametrize(
    "given", ["high:6,moderate:2", " moderate = 2, high=6", '{"high": 6, "moderate": 2}', {"high": 6, "moderate": 2}]
)
def test_thresholds_may_be_written_in_any_order_and_in_several_ways(given):
    settings = Settings(thresholds=given)
    assert list(settings.thresholds.items()) == [("moderate", 2), ("high", 6)]
    assert {settings: 1}[Settings(**settings.model_dump())] == 1


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        *(
            ({"thresholds": given}, "give seasons, or")
            for given in ("season", "a:1,a:2", "a:nan", "a:1e308", {}, [1], {"": 1})
        ),
        ({"thresholds": "a:1,b:1"}, "the same value"),
        ({"thresholds": "a:-1,b:1"}, "none below"),
        ({"thresholds": "a:5", "kind": "fraction"}, "0.05"),
        ({"thresholds": "seasons", "cadence": "month"}, "days and weeks"),
        ({"thresholds": "a:5", "thresholds_per": 100_000, "kind": "value"}, "only a count"),
    ],
)
def test_senseless_thresholds_are_refused_with_a_remedy(settings, remedy):
    with pytest.raises(InvalidInput, match=remedy):
        Settings.checked(**settings)


def test_two_totals_may_share_a_flag_and_other_commas_belong_to_the_name():
    assert Totals.model_validate(["location:DE,stratum:00+"]) == Totals(location="DE", stratum="00+")
    assert Totals.model_validate("stratum:a, b, location:Bonaire, Saba") == Totals(
        location="Bonaire, Saba", stratum="a, b"
    )
    with pytest.raises(InvalidInput, match="at most one"):
        Settings.checked(totals="location:DE,location:FR")
