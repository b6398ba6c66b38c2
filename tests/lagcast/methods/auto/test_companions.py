"""`auto` gains from a companion that knows what its newest report lacks, and loses next to nothing by any other."""

import numpy as np
import pytest

import lagcast
from tests.harness import sites


@pytest.fixture(scope="module")
def error_ratios():
    return sites.error_ratios()


def test_the_number_of_reporting_sites_cuts_the_newest_week_s_error_by_a_quarter(error_ratios):
    assert error_ratios["sites"] <= 0.75


def test_a_faster_feed_of_the_same_cases_cuts_it_by_a_tenth(error_ratios):
    assert error_ratios["faster"] <= 0.9


def test_a_companion_of_pure_noise_costs_under_two_percent(error_ratios):
    assert error_ratios["noise"] < 1.02


@pytest.mark.parametrize("companion", ["sites", "faster"])
def test_a_companion_s_later_vintages_do_not_change_an_earlier_nowcast(companion):
    table = sites.signals(series=4, weeks=60, seed=1)
    day = table.report_date.drop_duplicates().nlargest(6).min()
    is_later = (table.signal == companion) & (table.report_date > day)
    scrambled = table.assign(
        value=table.value * np.where(is_later, np.random.default_rng(0).integers(2, 9, len(table)), 1)
    )

    def quantiles(rows, *companions):
        made = lagcast.nowcast(sites.admissions(rows, *companions), as_of=str(day.date()), progress=False)
        return np.concatenate([one.quantiles for one in made.series])

    at_the_time = quantiles(table[table.report_date <= day], companion)
    np.testing.assert_array_equal(quantiles(scrambled, companion), at_the_time)
    assert not np.array_equal(quantiles(table), at_the_time), "The companion was not read at all."
