"""Sample paths of single series and of totals."""

from dataclasses import replace

import numpy as np
import pytest

from lagcast.core.errors import InvalidInput
from lagcast.core.quantiles import LEVELS, MEDIAN
from lagcast.core.results.joint import Sum
from lagcast.sampling import paths
from lagcast.sampling.copula import Copula
from lagcast.sampling.paths import Paths
from tests.harness.triangles import close
from tests.lagcast.sampling.handmade import COUNT, FRACTION, NAN, NORMAL, VALUE, by_key, key, keys, series


@pytest.fixture
def three_paths(monkeypatch):
    """Of the series named: one path with every date at its lowest level, one at its median, and one at its highest."""
    monkeypatch.setattr(Copula, "draw", lambda _, nowcast: nowcast.quantiles[:, [0, MEDIAN, -1]])
    return lambda settings, name, *nowcasts: Paths(by_key(*nowcasts), settings, 9, 3).of(key(name))


def pushed_total(own, parts, rest, remainder=0.0, **second):
    return replace(own, own=own, total=Sum(keys(parts), np.array(rest, float), remainder, **second))


def test_paths_keep_the_quantiles_and_the_settled_values():
    nowcast = series("a", [10, 50], [1, 4], shape=NORMAL, settled=[7])
    drawn = Paths(by_key(nowcast), VALUE, 2, 10_000)
    assert (drawn.with_settled(key("a"))[0] == 7).all()
    assert (drawn.of(key("a"))[:, None] <= nowcast.quantiles[..., None] + 1e-9).mean(axis=2)[:, :-1] == close(
        [LEVELS[:-1]] * 2, abs=0.015
    )


def test_a_seed_repeats_its_paths_whatever_else_is_drawn():
    a, b = series("a", [5, 5], 1), series("b", [5, 5], 1)
    both = Paths(by_key(a, b), VALUE, 1, 50, seed=3)
    both.of(a.key)
    assert np.array_equal(both.of(b.key), Paths(by_key(b), VALUE, 1, 50, seed=3).of(b.key))
    assert not np.array_equal(both.of(b.key), Paths(by_key(a, b), VALUE, 1, 50, seed=4).of(b.key))


def test_a_total_is_its_parts_sum_on_its_own_dates(three_paths):
    a, b = series("a", [10, 20], 1, settled=[5]), series("b", [100, 200], 10, dates=[2, 3])
    derived = series("N", [0, 0], settled=[0], total=Sum(keys("a b"), np.zeros(3)))
    assert three_paths(COUNT, "N", a, b, derived) == close([[9, 10, 11], [109, 120, 131]])


def test_a_total_that_was_not_pushed_has_no_remainder(three_paths):
    derived = series("N", [0], total=Sum(keys("a"), np.ones(1), 0.1))
    assert three_paths(COUNT, "N", series("a", [10], 1), derived) == close([[9, 10, 11]])


def test_a_total_that_is_nowcast_by_itself_has_its_own_paths(three_paths):
    assert three_paths(VALUE, "N", series("N", [10], 2, total=Sum())) == close([[8, 10, 12]])


def test_a_fraction_s_total_is_of_the_expected_numerators_and_lies_between_0_and_1(three_paths):
    a = series("a", [0.5, 0.5, 0.5], 0.1, sizes=[[1, 1, 1], [10, 10, 0]])
    b = series("b", [0.2, 0.2, 0.2], [0.1, 0.5, 0], sizes=[[1, 1, 1], [30, 30, 0]])
    derived = series("N", [0, 0, 0], sizes=[[2, 2, 2], [40, 20, 0]], total=Sum(keys("a b"), np.zeros(3)))
    expected = [[(4 + 3) / 40, (5 + 6) / 40, (6 + 9) / 40], [0, (5 + 6) / 20, 1], [0, 0, 0]]
    assert three_paths(FRACTION, "N", a, b, derived) == close(expected)


def test_the_remainder_takes_its_share_of_the_total_s_own_error(three_paths):
    a, own = series("a", [80], 5), series("N", [100], 13)
    assert three_paths(VALUE, "N", a, pushed_total(own, "a", [20], 0.2)) == close([[95 - 2.6, 100, 105 + 2.6]])
    assert three_paths(COUNT, "N", a, pushed_total(own, "a", [20], 0.2)) == close([[95 - 3, 100, 105 + 3]])
    assert three_paths(VALUE, "N", a, pushed_total(own, "a", [0], 0.2)) == close([[75 - 2.6, 80, 85 + 2.6]])


def test_a_remainder_on_one_date_is_carried(three_paths):
    total = pushed_total(series("N", [80, 83], 9), "a", [0, 3])
    assert three_paths(COUNT, "N", series("a", [80, 80]), total) == close([[80] * 3, [83] * 3])


def test_a_count_s_remainder_is_negative_only_as_far_as_expected_and_its_total_never_is(three_paths):
    a, total = series("a", [50, 50, 2]), pushed_total(series("N", [50] * 3, 20), "a", [4, -3, -5], 0.5)
    assert three_paths(VALUE, "N", a, total) == close([[44, 54, 64], [37, 47, 57], [-13, -3, 7]])
    assert three_paths(COUNT, "N", a, total) == close([[50, 54, 64], [47, 47, 57], [0, 0, 7]])


def test_where_a_part_has_no_nowcast_the_total_has_its_own_paths(three_paths):
    total = pushed_total(series("N", [70, 90], 20), "a", [0, NAN])
    assert three_paths(COUNT, "N", series("a", [80], 1), total) == close([[79, 80, 81], [70, 90, 110]])


def test_a_second_division_is_moved_on_the_dates_where_it_can_be_compared(three_paths):
    """The strata are equally uncertain, so each takes half of the gap of 10."""
    second = {"second_parts": keys("N/x N/y"), "adjusted": keys("N/x N/y"), "second_rest": np.array([0, NAN])}
    total = pushed_total(series("N", [0, 0]), "a", [0, 0], **second)
    x, y = series("N/x", [30] * 3, 2), series("N/y", [60] * 3, 2)
    x, y = (replace(own, own=own, quantiles=0 * own.quantiles, total=Sum(fitted_to=total.key)) for own in (x, y))
    everything = series("a", [100, 100], 4), total, x, y
    assert three_paths(VALUE, "N/x", *everything) == close([[33, 35, 37], [28, 30, 32], [28, 30, 32]])
    assert three_paths(VALUE, "N/y", *everything) == close([[63, 65, 67], [58, 60, 62], [58, 60, 62]])


def test_a_total_too_large_to_keep_is_still_drawn(monkeypatch, three_paths):
    monkeypatch.setattr(paths, "KEPT_BYTES", 8)
    derived = series("N", [0], total=Sum(keys("a"), np.zeros(1)))
    assert three_paths(COUNT, "N", series("a", [10], 1), derived) == close([[9, 10, 11]])


def test_a_piece_ends_once_it_holds_more_than_its_limit(monkeypatch):
    monkeypatch.setattr(paths, "PIECE", 12)
    nowcasts = [series(name, [1, 2]) for name in "abcd"]  # of 6 draws each
    pieces = paths.of_all(nowcasts, COUNT, 1, 3, 0)
    assert [[nowcast.key.location for nowcast in piece] for piece in pieces] == [["a", "b", "c"], ["d"]]
    assert list(paths.of_all([], COUNT, 1, 3, 0)) == [[]]


def test_served_paths_have_nine_digits_and_no_negative_zero():
    [[values]] = paths.of_all([series("a", [1 / 3])], VALUE, 0, 2, 0)
    [[counts]] = paths.of_all([series("a", [-0.2, 4])], COUNT, 1, 2, 0)
    assert values.quantiles == close([[0.333333333] * 2], rel=1e-13, abs=0)
    assert counts.quantiles.tolist() == [[0, 0], [4, 4]]
    assert not np.signbit(counts.quantiles).any()


def test_a_series_needs_its_parts_and_the_total_that_it_is_moved_for():
    totals = by_key(
        series("N", [], total=Sum(keys("East c"), second_parts=keys("N/x N/y"))),
        series("East", [], total=Sum(keys("a b"))),
        series("N/x", [], total=Sum(fitted_to=key("N"))),
        series("a", []),
    )
    assert paths.needed(keys("a c"), totals) == set(keys("a c"))
    assert paths.needed(keys("East"), totals) == set(keys("East a b"))
    assert paths.needed(keys("N/x"), totals) == set(keys("N N/x N/y East a b c"))


@pytest.mark.parametrize("request_", [(1, 0), (10_000, 2**32 - 1), (10_000, 0, 5000)])
def test_a_request_at_the_limits_is_allowed(request_):
    paths.check(*request_)


@pytest.mark.parametrize(
    ("request_", "remedy"),
    [
        ((0, 0), "Ask for 1 to 10,000"),
        ((10_001, 0), "Ask for 1 to 10,000"),
        ((1, -1), "from 0 to 4294967295"),
        ((1, 2**32), "from 0 to 4294967295"),
        ((10_000, 0, 5001), "Ask for at most 9,998"),
    ],
)
def test_a_request_beyond_the_limits_is_refused(request_, remedy):
    with pytest.raises(InvalidInput, match=remedy):
        paths.check(*request_)
