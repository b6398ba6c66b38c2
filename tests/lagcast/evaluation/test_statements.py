"""Scores of directions and levels."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import lagcast
from lagcast.core.results.levels import Thresholds
from lagcast.core.results.trend import Trend
from lagcast.evaluation import statements
from lagcast.evaluation.scores import Targets
from tests.harness.epidemics import weekly
from tests.lagcast.sampling.handmade import series

FINALS = {
    "up": [9, 10, 10, 5, 10, 11, 9, 9],  # Its newest week fell, and the five around it slope upward.
    "down": [9, 10, 100, 50, 1, 61, 9, 9],  # Its values slope upward, and their logs down.
    "level": [7] * 8,
}
SOURCE = lagcast.read(weekly(FINALS, vintages=8), cadence="week", target_lag=11)
END = int(SOURCE.history.rows.reference.min()) + 21


def said(name, chance, end=END, newest=None):
    thresholds = Thresholds(("low", "high"), (7,))
    trend = Trend(
        end, end, quantiles=np.full((4, 23), newest or 0.0), p_growing=chance, thresholds=newest and thresholds
    )
    return replace(series(name, []), trend=trend)


def scored(*nowcasts):
    return statements.score(Targets(SOURCE.history, SOURCE.settings, 1), nowcasts, {}).means()


def test_a_direction_is_scored_against_the_slope_of_five_weeks_logs():
    result = scored(said("up", 0.9), said("down", 0.95), said("down", 0.2), said("level", 0.6), said("up", None))
    brier = (0.1**2 + 0.95**2 + 0.2**2 + 0.1**2) / 4
    expected = {"directions": 4, "brier": brier, "firm": 2, "firm_right": 0.5, "likely": 1, "likely_right": 1}
    assert result == pytest.approx(expected | {"levels": 0, "level_right": None})


def test_a_level_is_scored_against_the_newest_week_s_target():
    result = scored(said("up", None, newest=8.0), said("down", None, newest=8.0), said("level", None, newest=8.0))
    assert (result["levels"], result["level_right"]) == (3, pytest.approx(2 / 3))


def test_nothing_is_scored_before_all_five_targets_are_in_nor_for_a_derived_total():
    assert scored(said("up", 0.9, END + 7))["directions"] == 1
    assert scored(said("up", 0.9, END + 14), said("total", 0.9)) is None


def test_a_backtest_compares_medians_with_reports_and_names_where_correcting_hurt():
    rows = weekly({"steady": [1000] * 60, "m": [100] * 60}, vintages=60, first_share=0.7)
    rows["value"] = rows.value.mask((rows.location == "m") & (rows.reference_date >= "2024-10-05"), 100)
    places = pd.DataFrame({"location": ["m"], "name": ["Mended"]})
    result = lagcast.backtest(rows, cadence="week", target_lag=11, method="ladder", dates=["2024-10-09"], places=places)
    score = result.scores().iloc[0]
    assert f"off by {score.median_error:.4g} on average, against {score.uncorrected_error:.4g}" in repr(result)
    assert "Correcting added over 5% to the error in 1 of 2 series: Mended." in repr(result)
