"""Paths, totals and weekly sums that run on through forecasts."""

from dataclasses import asdict, replace

import numpy as np
import pytest

from lagcast.core.quantiles import LEVELS, MASS, MEDIAN
from lagcast.core.results.joint import Dependence
from lagcast.core.results.trend import Trend
from lagcast.core.signal import Settings, Totals
from lagcast.evaluation.backtest import replay
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.pipeline.task import Task
from lagcast.sampling import amounts, copula, past, totals
from lagcast.sampling.copula import Copula
from lagcast.sampling.paths import Paths, of_all
from tests.harness.triangles import close
from tests.lagcast.sampling.handmade import COUNT, NAN, NORMAL, VALUE, by_key, forecasting, key, series

WEEKLY = Settings(kind="value", cadence="week")
WHITE = (1, 0, 0, 0, 0)
INDEPENDENT = Dependence(0, 0, WHITE, WHITE)


def standard(name, rows, later, *, spread=1, unreported=0, dependence=INDEPENDENT, **onward):
    """Normal around 100, so that a draw shows its score. Its last rows may have no report."""
    reported = [100] * (len(rows) - unreported) + [NAN] * unreported
    nowcast = series(name, [100] * len(rows), spread, shape=NORMAL, dates=rows, reported=reported)
    nowcast = replace(nowcast, basis=replace(nowcast.basis, dependence=dependence))
    return forecasting(nowcast, later, [100] * len(later), 1, shape=NORMAL, **onward)


def draw(nowcast, settings=VALUE, as_of=20, count=10_000):
    return Copula(settings, as_of, count, 0).draw(nowcast.with_forecast(1000))


def test_dates_after_the_origin_keep_their_quantiles():
    nowcast = standard("a", range(10, 21), range(21, 49), spread=np.arange(11.0), unreported=2, dependence=Dependence())
    below = draw(nowcast)[9:, None] <= nowcast.with_forecast(48).quantiles[9:, :-1, None]
    assert below.mean(axis=2) == close([LEVELS[:-1]] * 30, abs=0.02)


def test_the_course_is_a_walk_whose_weekly_steps_are_correlated_by_a_half():
    weeks = np.array([[1, 0, 0], [1, 1, 0], [1, 1, 1]])
    covariance = weeks @ [[1, 0.5, 0.25], [0.5, 1, 0.5], [0.25, 0.5, 1]] @ weeks.T
    expected = covariance / np.sqrt(np.outer(*[covariance.diagonal()] * 2))
    factor = copula.persistent_walk(np.eye(3, dtype=np.float32), copula.PERSISTENCE["week"])
    assert factor @ factor.T == close(expected, abs=1e-6)
    drawn = draw(standard("a", [14], [21, 28, 35], shares=(0, 1)), WEEKLY)
    assert np.corrcoef(drawn[1:]) == close(expected, abs=0.015)
    steps = copula.PERSISTENCE["day"] ** np.abs(np.arange(7)[:, None] - np.arange(14))
    assert steps[:, 7:].sum() / steps[:, :7].sum() == pytest.approx(0.5, abs=0.01)


def test_the_start_is_the_week_up_to_the_origin_by_relative_width():
    """Of the eight days, the first is before the week, and only two others are uncertain."""
    spread = np.array([9, 0, 3, 0, 0, 0, 0, 4.0])
    drawn = draw(standard("a", range(13, 21), [21], spread=spread, shares=(0.64, 0)))
    assert np.corrcoef(drawn[[8, 0, 2, 7]])[0, 1:] == close([0, 0.8 * 3 / 5, 0.8 * 4 / 5], abs=0.025)
    drawn = draw(standard("a", range(13, 21), [21], spread=spread, shares=(0.64, 0), start_days=1))
    assert np.corrcoef(drawn[[8, 0, 2, 7]])[0, 1:] == close([0, 0, 0.8], abs=0.025)


def test_a_certain_start_is_still_one_standard_error_for_all_later_dates():
    drawn = draw(standard("a", [20], [21, 22], spread=0, shares=(0.7, 0)))
    assert np.cov(drawn[1:]) == close([[0.96, 0.67], [0.67, 0.96]], abs=0.04)  # No draw lies beyond 1% and 99%.


def test_series_and_strata_share_the_course_of_each_date_whatever_their_origins():
    options = {"dependence": Dependence(0, 0.5, WHITE, WHITE), "shares": (0, 0.8), "common": 0.4}
    ax, ay, bx = (draw(standard(name, [7], [14, 21, 28], **options), WEEKLY) for name in ("a/x", "a/y", "b/x"))
    assert np.corrcoef([ax[3], ay[3], bx[3]])[0, 1:] == close([0.8 * (0.4 + 0.6 * 0.5), 0.8 * 0.4], abs=0.03)
    drawn = [draw(standard("a", [day], range(day + 7, 29, 7), shares=(0, 1), common=1), WEEKLY) for day in (7, 14, 21)]
    last_shock = (0.75 / np.array([3, 5.5])) ** 0.5  # Walks of two and three steps have those variances.
    shared = [np.corrcoef(drawn[0][h], drawn[h - 1][1])[0, 1] for h in (2, 3)]
    assert shared == close(last_shock, abs=0.03)


def test_a_date_s_draws_depend_neither_on_ahead_nor_on_the_other_series():
    rows, later = [*range(5, 12), *range(13, 21)], [2, 12, *range(21, 49)]
    a, b = (standard(name, rows, later, unreported=2, dependence=Dependence()) for name in "ab")
    [[_, whole]] = of_all([a, b], VALUE, 20, 2000, 0, ahead=28)
    for ahead in (0, 1, 9):
        [[drawn]] = of_all([b], VALUE, 20, 2000, 0, ahead=ahead)
        assert len(drawn.references) == (17 + ahead if ahead else 15)
        assert np.array_equal(drawn.quantiles, whole.quantiles[np.isin(whole.references, drawn.references)])


def test_dates_up_to_the_origin_are_drawn_as_they_are_with_no_forecast():
    nowcast = standard("a", range(21), range(21, 30), unreported=2, dependence=Dependence())
    plain = replace(nowcast, forecast=None, basis=replace(nowcast.basis, onward=None))
    assert np.array_equal(draw(nowcast)[:19], draw(plain)[:19])
    assert not np.array_equal(draw(nowcast)[19], draw(plain)[19])


def test_a_part_of_a_series_is_drawn_as_in_the_whole_if_it_has_the_start():
    merged = standard("a", range(21), range(21, 30), dependence=Dependence()).with_forecast(29)
    whole = draw(merged)
    assert draw(merged.between(14, 25)) == close(whole[14:26], abs=0.0012)  # a step of the table
    for first in (18, 23):
        assert draw(merged.between(first, None)).std(axis=1) == close(whole[first:].std(axis=1), abs=0.03)


def part(name, kind, size, rows=range(12, 21), mean=None):
    """Flat, and forecast for the other dates from 12 to 26. A fraction's `size` is its denominator."""
    later, mean = np.setdiff1d(range(12, 27), rows), mean or (0.3 if kind == "fraction" else size)
    sizes = np.full((2, len(rows) + 1), size) if kind == "fraction" else None
    nowcast = series(name, [mean] * len(rows), mean / 10, dates=[11, *rows], settled=[mean], sizes=sizes)
    ahead = [size] * len(later) if kind == "fraction" else None
    return forecasting(nowcast, later, [mean] * len(later), mean / 4, sizes=ahead)


def reconciled(kind, *nowcasts):
    """The series, and their paths as amounts by date. On the way, it checks that `ahead` changes nothing else."""
    settings = Settings(kind=kind, totals=Totals(location="N", stratum="all"))
    parents = {"a": "S", "b": "S"} if any(nowcast.key.location == "c" for nowcast in nowcasts) else {}
    result = by_key(*totals.reconciled(nowcasts, settings, 1, 20, parents))
    plain = by_key(*totals.reconciled([replace(own, forecast=None) for own in nowcasts], settings, 1, 20, parents))
    paths, plain_paths = Paths(result, settings, 20, 1000, ahead=6), Paths(plain, settings, 20, 1000)
    by_date = {}
    for name, nowcast in result.items():
        np.testing.assert_equal(*(asdict(replace(one, forecast=None, own=None)) for one in (nowcast, plain[name])))
        merged, drawn = paths.nowcasts[name], paths.of(name)
        assert drawn[~merged.is_forecast(merged.references)] == close(plain_paths.of(name), rel=1e-12)
        if nowcast.total and (nowcast.total.parts or nowcast.total.fitted_to):
            assert merged.quantiles == close(np.sort(drawn)[:, (LEVELS * 1000).astype(int)], rel=1e-6)
            assert merged.total.weeks == close(past.open_weeks(merged, drawn, settings))
        by_date[name] = dict(zip(merged.references, drawn * amounts.sizes(merged)[1, 1:, None], strict=True))
    return result, by_date


def assert_adds_up(by_date, whole, parts, dates):
    for date in dates:
        summed = sum(by_date[key(name)][date] for name in parts.split())
        np.testing.assert_allclose(by_date[key(whole)][date], summed, rtol=1e-9)


@pytest.mark.parametrize("kind", ["count", "value", "fraction"])
@pytest.mark.parametrize("is_pushed", [False, True])
def test_totals_add_up_through_forecasts_though_their_parts_end_on_different_dates(kind, is_pushed):
    ragged = [12, 13, 15, 16, 17, 18] if kind != "count" else range(12, 22)
    parts = part("a", kind, 100), part("b", kind, 200, ragged), part("c", kind, 400)
    pushed = [part("N", kind, 700, [day for day in ragged if day < 18 or kind == "count"])] if is_pushed else []
    result, by_date = reconciled(kind, *parts, *pushed)
    for whole, names in ("S", "a b"), ("N", "S c"):
        merged = result[key(whole)].with_forecast(26)
        assert merged.references.tolist() == list(range(12, 27))
        assert_adds_up(by_date, whole, names, result[key(whole)].forecast.references)


@pytest.mark.parametrize("kind", ["count", "value", "fraction"])
def test_a_second_division_adds_up_through_forecasts_and_keeps_its_rows(kind):
    """The first stratum has a row on day 21, and the second has none on day 20 unless it is a count."""
    x = part("N/x", kind, 120, range(12, 22))
    y = part("N/y", kind, 180, range(12, 21 if kind == "count" else 20))
    whole = [part("N", kind, 300, range(12, 20))] if kind == "fraction" else []
    a, b = (part(name, kind, size, range(12, 20 if whole else 21)) for name, size in (("a", 100), ("b", 200)))
    result, by_date = reconciled(kind, a, b, x, y, *whole)
    assert result[key("N")].total.adjusted == (x.key, y.key)
    for names in ("a b", "N/x N/y"):
        assert_adds_up(by_date, "N", names, range(20 if whole else 21, 27))


@pytest.mark.parametrize(("size", "own", "expected"), [(102, 500, 204), (120, 230, 230), (120, 150, 200)])
def test_a_small_remainder_goes_on_in_proportion_and_a_material_one_by_the_total_s_own_forecast(size, own, expected):
    a = forecasting(part("a", "count", 100), [21, 22], [100, 200], 5)
    whole = forecasting(part("N", "count", size), [21, 22], [size, own], 5)
    merged = reconciled("count", a, whole)[0][key("N")].with_forecast(22)
    assert merged.quantiles[-3:] @ MASS == close([size, size, expected], abs=0.6)


def test_a_remainder_that_is_material_only_on_the_newest_date_goes_on_from_there():
    whole = series("N", [100] * 9 + [130], dates=range(11, 21))
    whole = forecasting(replace(whole.between(12, None), basis=part("N", "count", 100).basis), [21], [135])
    result, _ = reconciled("count", part("a", "count", 100), whole)
    assert result[key("N")].total.remainder < totals.MATERIAL_REMAINDER
    assert result[key("N")].forecast.quantiles @ MASS == close([135], abs=1)


def test_a_remainder_is_what_a_part_that_is_itself_a_total_leaves_as_it_is_served():
    """The state's own nowcast says 900, but it is served as its parts' 300."""
    state = replace(part("S", "value", 900), reported=np.full(9, 300.0), basis=part("S", "value", 300).basis)
    parts = [part(name, "value", size) for name, size in (("a", 100), ("b", 200), ("c", 400))]
    result, _ = reconciled("value", *parts, state, part("N", "value", 1000, range(12, 19)))
    assert result[key("N")].forecast.rest[:2] == close([300, 300])


@pytest.mark.parametrize(("size", "share"), [(102, 0.304), (150, 0.5)])
def test_a_fraction_with_a_remainder_goes_on_without_a_jump(size, share):
    result, _ = reconciled("fraction", part("a", "fraction", 100), part("N", "fraction", size, mean=share))
    assert result[key("N")].with_forecast(26).quantiles[:, MEDIAN] == close([share] * 15, rel=0.011)


@pytest.mark.parametrize(("size", "dates"), [(0.1, 6), (50, 0)])
def test_a_count_with_no_forecast_is_missed_only_if_it_is_material(size, dates):
    result, _ = reconciled("count", part("a", "count", 100), replace(part("b", "count", size), forecast=None))
    assert len(result[key("N")].forecast.references) == dates


@pytest.mark.parametrize("settings", [COUNT, VALUE])
def test_weeks_run_on_through_a_forecast_and_those_of_the_rows_stay(settings):
    nowcast = forecasting(series("a", [1, 2, 8], dates=[6, 7, 9]), [8, 10], [4, 16])
    nowcast = replace(nowcast, trend=Trend(3, 9, (15, 0), np.full((4, 23), 15.0)))
    settled = past.Settled(np.arange(6), np.ones((6, 1)))

    def weekly(nowcast):
        return past.by_week(nowcast, past.open_weeks(nowcast, nowcast.quantiles, settings), settled, settings)

    weeks, days = weekly(nowcast.with_forecast(10)), 1 if settings is COUNT else 7
    assert weeks.quantiles[:, MEDIAN] == close([7 / days, 8 / days, 11 / days, 15, 33 / days], rel=1e-6)
    assert np.isnan(weeks.reported).tolist() == [False, False, True, False, True]
    rows = replace(nowcast, trend=None)
    assert weekly(rows.with_forecast(10)).quantiles[[0, 1, 3]] == close(weekly(rows).quantiles)


def test_simulated_forecasts_err_together_over_weeks_and_series_and_a_high_path_stays_high():
    scenario = Scenario(series=6, days=120, max_lag=20)
    settings, history = scenario.settings(target_lag=14, ahead=28), simulate(scenario).history()
    [(day, nowcasts)] = replay(Task(settings, "ladder", 1), history, history.vintages[-1:])
    paths = Paths(by_key(*nowcasts), settings, day, 2000, ahead=28)
    drawn = np.log1p([paths.of(nowcast.key)[-35:] for nowcast in nowcasts])  # (series, a week and the forecast, paths)
    days = np.expm1(drawn[:, 7:])
    weeks = days.reshape(6, 4, 7, -1).sum(axis=2)
    for terms in (weeks[0], weeks[:, 2]):
        assert terms.sum(axis=0).var() > 1.2 * terms.var(axis=1).sum()
    start, first = drawn[:, :7].sum(axis=1), drawn[:, 7:14].sum(axis=1)
    assert min(np.corrcoef(*pair)[0, 1] for pair in zip(start, first, strict=True)) > 0.1
