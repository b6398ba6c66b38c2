"""Which series are the sums of which."""

import pytest

from lagcast.core.signal import Settings, Totals
from lagcast.sampling import hierarchy
from tests.lagcast.sampling.handmade import key, keys


def divided(pushed, parents=None, **totals):
    """Each total in order, with its parts by location and by stratum."""
    return list(hierarchy.divisions(keys(pushed), Totals(**totals), parents or {}).items())


def total(name, by_location="", by_stratum=""):
    return key(name), (keys(by_location), keys(by_stratum))


@pytest.mark.parametrize(
    ("kind", "totals", "has_parents", "applies"),
    [
        ("count", None, False, False),
        ("count", None, True, True),
        ("fraction", None, True, True),
        ("value", None, True, False),
        ("value", "location:N", False, True),
        ("value", "stratum:all", False, True),
    ],
)
def test_parents_alone_sum_anything_but_a_value(kind, totals, has_parents, applies):
    assert hierarchy.applies(Settings(kind=kind, totals=totals), has_parents) is applies


def test_a_total_is_of_the_other_locations_or_strata_whether_it_was_pushed_or_not():
    assert divided("b a", location="N") == divided("a N b", location="N") == [total("N", "a b")]
    assert divided("a/y a/x", stratum="all") == divided("a/x a a/y", stratum="all") == [total("a", "", "a/x a/y")]
    assert divided("a b", location="N", stratum="all") == [total("N", "a b")]


def test_a_series_with_no_parts_is_no_total():
    assert divided("N", location="N", stratum="all") == divided("a/x a/y b/x") == []


def test_crossed_totals_come_after_their_parts():
    assert divided("a/x a/y b/x b/y", location="N", stratum="all") == [
        total("a", "", "a/x a/y"),
        total("b", "", "b/x b/y"),
        total("N/x", "a/x b/x"),
        total("N/y", "a/y b/y"),
        total("N", "a b", "N/x N/y"),
    ]


def test_margins_alone_divide_a_total_in_two_ways():
    assert divided("a b N/x N/y", location="N", stratum="all") == [total("N", "a b", "N/x N/y")]


def test_parents_add_levels_and_the_total_adopts_the_places_that_have_none():
    parents = {"a": "East", "b": "East", "East": "Coast"}
    assert list(hierarchy.ancestors("a", parents)) == ["East", "Coast"]
    levels = [total("East", "a b"), total("Coast", "East")]
    assert divided("a b c", parents) == levels
    assert divided("a b c", parents, location="N") == [*levels, total("N", "Coast c")]


def test_the_total_may_have_a_parent_of_its_own():
    parents = {"a": "N", "N": "World", "abroad": "World"}
    assert divided("a b abroad", parents, location="N") == [total("N", "a b"), total("World", "N abroad")]


def test_with_no_total_stratum_a_stratum_is_summed_if_most_places_have_it():
    assert divided("a/x b/x c/y", location="N") == [total("N/x", "a/x b/x")]
    assert divided("a/x b/x c/y d/y", location="N") == []


def test_a_stratum_is_not_summed_if_some_place_is_not_divided_into_strata():
    assert divided("a a/x b c d", location="N") == [total("N", "a b c d")]
    assert divided("a a/x b c d", location="N", stratum="all") == [total("a", "", "a/x"), total("N", "a b c d")]


def test_a_divided_place_that_lacks_a_stratum_has_had_no_case_in_it():
    assert total("N/y", "a/y") in divided("a/x a/y b/x c/x", location="N", stratum="all")


def test_a_stratum_that_the_total_has_pushed_is_summed_from_the_places_that_have_it():
    assert total("N/x", "a/x") in divided("a a/x b c N/x", location="N")
