"""The rules for how much of a correction is made, on rounds that are written by hand."""

import numpy as np
import pytest

from lagcast.core.quantiles import normal_scores
from lagcast.core.results.forecasts import Submission
from lagcast.core.signal import SeriesKey
from lagcast.evaluation import trust
from lagcast.evaluation.own_forecasts import OwnForecast
from lagcast.evaluation.proposals import Learned, Part, Proposal

LEVELS = np.array([0.1, 0.5, 0.9])
KEYS = tuple(SeriesKey(name, "all") for name in "abc")


def around(median, width):
    return np.full(3, median, dtype=float)[:, None] * np.exp(width * normal_scores(LEVELS))


def proposal(ours=np.nan, bias=0.0, from_reports=None, width=0.1, trusted=np.inf, combine=True, theirs=100, **more):
    """For a forecaster of three series, who says 100 give or take a tenth."""
    sent = Submission("a", 0, KEYS, np.zeros(3, np.int64), np.full(3, theirs, float), LEVELS, around(theirs, 0.1))
    offset, *medians = (np.full(3, x, dtype=float) for x in (theirs / 1e5, ours, from_reports or ours, trusted))
    own = OwnForecast(offset, around(ours, width), *medians)
    return Proposal(sent, own, Learned(np.full(3, bias), np.zeros(3), np.zeros(3)), combine, **more)


def season(proposals, outcomes, before=(), rose=None, delay=0):
    """Each round's adjustment. An outcome is out `delay` rounds after the next."""
    made, outcomes = [], [np.full(3, outcome, dtype=float) for outcome in outcomes]
    proposals = proposals if isinstance(proposals, list) else [proposals] * len(outcomes)
    for now, proposed in enumerate(proposals):
        known = [outcome if n < now - delay else np.nan * outcome for n, outcome in enumerate(outcomes)]
        earlier = [trust.Earlier(proposals[n], made[n], known[n], bool(rose or n % 2)) for n in range(now)]
        made.append(trust.adjust(proposed, [*before, *earlier]))
    return made


def earlier_season(proposed, outcome):
    return [trust.Earlier(proposed, None, np.full(3, float(outcome)), bool(n % 2)) for n in range(20)]


def medians(made):
    return np.array([adjustment.medians[0] for adjustment in made])


def test_a_forecast_moves_toward_lagcast_s_by_the_share_that_would_have_done_best():
    made = season(proposal(ours=144), [120] * 25)
    assert medians(made)[-1] == pytest.approx(120, abs=0.01)  # Half way, on the log scale.
    assert made[-1].shares == {"backfill": 0, "bias": 0, "combination": 0.5, "network": 0, "spread": 0}
    assert [adjustment.factor > 0 for adjustment in made[:4]] == [False, False, False, True]
    assert medians(season(proposal(ours=144, combine=False), [120] * 25)) == pytest.approx(100)


def test_a_correction_that_has_not_helped_is_not_made_and_says_so():
    last = season(proposal(ours=144), [95] * 10)[-1]
    assert (last.quantiles == proposal().sent.quantiles).all()
    assert "clearly helped" in last.reason


def test_a_gain_that_could_be_chance_is_cut_back():
    steady, erratic = (100 * (1 - np.outer(gains, trust.FACTORS)) for gains in ([0.1] * 10, [0.5, -0.3] * 5))
    assert trust.trust(steady) == 1
    assert 0.1 < trust.trust(erratic) < 0.4
    assert trust.trust(erratic, disregarded=trust.CLEAR) == 0


def test_with_no_earlier_year_lagcast_lowers_a_round_and_raises_it_no_further_than_the_newest_value():
    assert medians(season(proposal(ours=150, trusted=110), [150] * 25))[-1] == pytest.approx(110, abs=0.01)
    assert medians(season(proposal(ours=150, trusted=90), [150] * 25))[-1] == pytest.approx(100)
    assert medians(season(proposal(ours=70, trusted=60), [70] * 25))[-1] == pytest.approx(70, abs=0.01)


def test_the_spread_is_corrected_apart_from_the_median():
    last = season(proposal(ours=100, width=0.4), [around(100, 0.4)[0]] * 25)[-1]
    assert (last.medians, last.shares["spread"], last.shares["combination"]) == (pytest.approx(100), 1, 0)
    assert last.quantiles == pytest.approx(around(100, 0.4), rel=0.01)


def test_a_bias_that_helped_only_on_the_way_up_is_not_removed():
    assert season(proposal(bias=0.2), [130] * 15, rose=True)[-1].factor == 0
    made = season(proposal(bias=0.2), [130] * 25)
    assert (made[7].factor, made[-1].medians[0]) == (0, pytest.approx(120))


def test_errors_that_follow_the_reports_are_put_down_to_backfill_and_steady_ones_to_bias():
    shortfalls = [1.1, 1.5, 1.2, 1.4, 1.3] * 6
    proposals = [proposal(ours=100 * times, from_reports=100, bias=0.3, combine=False) for times in shortfalls]
    misled, low = (season(proposals, outcomes)[-1].shares for outcomes in (100 * np.array(shortfalls), [130] * 30))
    assert (misled["backfill"], misled["bias"], low["backfill"], low["bias"]) == (1, 0, 0, 1)


def test_an_earlier_season_counts_once_this_one_bears_it_out():
    before, proposed = earlier_season(proposal(ours=130), 130), proposal(ours=130)
    fresh, again = (season(proposed, [130] * 6, known) for known in ((), before))
    assert "counts again once 2 rounds" in again[1].reason
    assert (medians(again)[2], medians(fresh)[2]) == (pytest.approx(130, abs=0.01), 100)
    assert medians(fresh)[-1] < 110  # It has had to earn what it risks.
    assert medians(season(proposed, [101] * 6, before)) == pytest.approx(100, abs=1.5)


def test_after_a_setback_a_correction_must_prove_itself_anew():
    made = medians(season(proposal(ours=130), [130] * 20 + [101] * 3))
    assert made[20] == pytest.approx(130, abs=0.01)
    assert made[21:] == pytest.approx(100, abs=1.5)


@pytest.mark.parametrize("delay", [0, 3])
@pytest.mark.parametrize("turn", range(4, 20, 3))
@pytest.mark.parametrize("proposed", [proposal(bias=0.3), proposal(ours=130)], ids=["bias", "combination"])
def test_whenever_the_errors_turn_no_more_than_the_allowance_is_lost(proposed, turn, delay):
    outcomes = np.array([130] * turn + [95] * (delay + 2))
    refined = medians(season(proposed, outcomes, delay=delay))
    allowance = trust.ALLOWANCE * (1 if delay else trust.STAKE)
    assert np.abs(refined - outcomes).sum() <= (1 + allowance) * np.abs(100 - outcomes).sum()
    assert turn < 12 or refined[turn] > 100


def test_a_pattern_leaves_the_level_and_a_level_leaves_the_pattern():
    shifts = proposal(ours=np.array([100, 200, 400])).shifts
    assert shifts[Part("combination", "pattern")][:, 0] == pytest.approx(np.log([0.5, 1, 2]), abs=1e-4)
    assert shifts[Part("combination", "whole")][:, 0] == pytest.approx(np.log([1, 2, 4]), abs=1e-4)


def test_a_forecaster_in_another_unit_is_left_alone():
    assert "same unit" in season(proposal(ours=1), [1] * 10)[-1].reason


def test_a_fraction_stays_at_most_one():
    last = season(proposal(theirs=0.8, bias=0.2, ceiling=1), [0.96] * 25)[-1]
    assert last.quantiles[0, 1:] == pytest.approx([0.96, 1])
