"""Rt follows the epidemic, and not the calendar."""

import numpy as np
import pandas as pd
import pytest

import lagcast
from lagcast.core.calendar import holidays, weekday
from lagcast.core.signal import GenerationTime, Settings
from lagcast.sampling import calendar_effects, rt
from tests.harness.triangles import close

GENERATION = GenerationTime(mean=4, sd=2)
WEEKDAYS = np.array([1.3, 1.25, 1.15, 1.1, 1, 0.7, 0.5])
DATES = np.arange("2022-01-20", "2022-06-21", dtype="datetime64[D]")  # with Easter, Ascension and Whit Monday
DAYS = DATES.astype(np.int64)
IS_HOLIDAY = np.isin(DAYS, holidays("DE", DAYS[0], DAYS[-1]))


def history(reproduction, put_off, size=3000, places=3):
    """A holiday has 40% of its cases, and `put_off` is the share of the rest that comes a day later."""
    random, weights, infections = np.random.default_rng(0), rt.generation_weights(GENERATION, 1), [1.0] * 30
    for number in [reproduction[0]] * 40 + list(reproduction):
        infections.append(number * weights @ infections[: -len(weights) - 1 : -1])
    mean = np.array(infections[-len(DAYS) :]) * WEEKDAYS[weekday(DAYS)] * size / infections[-20]
    lost = 0.6 * mean * IS_HOLIDAY
    cases = random.poisson(mean - lost + put_off * np.roll(lost, 1), (places, len(DAYS)))
    delays = 0.65 ** np.arange(12)
    totals = random.multinomial(cases, delays / delays.sum()).cumsum(axis=2)
    place, day, lag = np.indices(totals.shape).reshape(3, -1)
    rows = {"location": place, "reference_date": DATES[day], "report_date": DATES[day] + lag, "value": totals.ravel()}
    return lagcast.read(pd.DataFrame(rows)[day + lag < len(DAYS)], target_lag=14)


def rt_on(source, day, **settings):
    """Its 90% interval and median, by place and date."""
    result = lagcast.nowcast(source, as_of=str(day), generation_time=GENERATION, progress=False, **settings)
    return (
        result.trend([0.05, 0.5, 0.95])
        .rt()
        .pivot(index=["reference_date", "location"], columns="quantile", values="value")
    )


@pytest.mark.parametrize(("truth", "put_off", "country"), [(1.1, 0, None), (0.9, 1, None), (1.1, 1, "DE")])
def test_rt_holds_a_constant_truth_also_in_the_weeks_of_a_holiday(truth, put_off, country):
    source = history([truth] * len(DAYS), put_off)
    days = [*DATES[np.datetime64("2022-05-26") <= DATES][:22:3], np.datetime64("2022-04-28")]
    tables = [rt_on(source, day, country=country).assign(as_of=day).reset_index() for day in days]
    table = pd.concat(tables)
    is_held = (table[0.05] <= truth) & (truth <= table[0.95])
    since = table.reference_date.to_numpy("datetime64[D]")[:, None] - DATES[IS_HOLIDAY]
    is_near = ((since >= np.timedelta64(0)) & (since < np.timedelta64(11, "D"))).any(axis=1)
    is_newest = pd.to_datetime(table.reference_date) == table.as_of
    assert min(is_near.sum(), (~is_near).sum(), 10 * is_newest.sum()) > 150
    assert min(is_held[is_near].mean(), is_held[~is_near].mean(), is_held[is_newest].mean()) >= 0.8
    assert (table[0.95] - table[0.05]).median() < 0.15  # It is not held by being vague.


def test_rt_holds_on_to_a_real_turn_in_the_week_of_a_holiday():
    turn = np.datetime64("2022-06-03")
    source = history(np.where(turn > DATES, 0.85, 1.3), 0)
    corrected, reported = rt_on(source, turn + 8, country="DE").iloc[-3:], source.to_frame(as_of=str(turn + 8))
    incidence = reported.pivot(index="reference_date", columns="location", values="value").to_numpy()
    assert (corrected[0.05] > 1).all()
    assert (rt.by_renewal(incidence, rt.generation_weights(GENERATION, 1), 7, None)[-1] < corrected[0.05]).all()


def adjusted(values, dates=None, **settings):
    values = np.array(values, float)
    dates = np.arange(len(values)) if dates is None else dates
    return calendar_effects.adjusted(values[:, None], dates, Settings(**{"kind": "value"} | settings), 1)


def test_weekdays_and_an_odd_day_are_taken_out_of_steady_growth():
    steady = 1000 * np.exp(0.03 * np.arange(50))
    seen = steady * WEEKDAYS[weekday(np.arange(50))] * np.where(np.arange(50) == 30, 0.5, 1)
    paths, variance = adjusted(seen)
    assert paths[:, 0] == close(steady, rel=0.02)
    assert variance[:24] == close([0.03**2] * 24, rel=0.05)
    assert variance[24:31].min() > 1.3 * 0.03**2  # The weeks that have that day are less sure.


@pytest.mark.parametrize(("days", "last"), [(2, 100), (3, 50)])
def test_a_new_level_is_followed_from_its_third_day(days, last):
    assert adjusted([100] * 40 + [50] * days).paths[-1, 0] == pytest.approx(last, rel=0.01)


def test_a_public_holiday_and_the_next_day_are_set_aside_however_slight():
    values = np.where(IS_HOLIDAY, 92, np.where(np.roll(IS_HOLIDAY, 1), 108, 100))[-45:]
    assert adjusted(values, DAYS[-45:], country="DE").paths[:, 0] == close([100] * 45, rel=0.005)
    assert adjusted(values, DAYS[-45:]).paths[:, 0] == close(values, rel=0.005)


def test_days_that_never_have_cases_are_left_as_they_are():
    values = np.tile([70, 0, 0, 0, 0, 0, 0], 6)
    assert adjusted(values, kind="count").paths[:, 0] == close(values)


def test_a_week_with_a_holiday_is_less_sure_and_scatter_beyond_counting_is_measured():
    sundays = DAYS[weekday(DAYS) == 6][-6:]
    variance = adjusted([100] * 6, sundays, cadence="week", country="DE").variance
    assert variance == close(0.03**2 + (0.5 / 7) ** 2 * np.array([0, 0, 1, 0, 1, 0]))
    logs = np.random.default_rng(0).normal(0.01 * np.arange(5000), 0.2)
    assert calendar_effects.excess_variance(logs, np.full(5000, 0.01), 1) == pytest.approx(0.03, rel=0.1)
