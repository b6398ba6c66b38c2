"""Whole submissions to made-up hubs, each with the traits of a real one. The histories are simulated."""

import json
import random
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import lagcast
from lagcast.formats.hubs import hub_tasks, quantities, validation
from tests.harness import hubs
from tests.harness.data import csv_of
from tests.harness.hubs import CATEGORIES, each, either, hub, pmf, point, quantiles, samples, task, weeks

ROUND, SATURDAYS, PLACES = "2024-12-14", weeks("2024-11-02", 16), ["US", "01", "02"]
BY_WEEK = {
    "reference_date": either(*SATURDAYS[1:-3]),
    "horizon": either(-1, 0, 1, 2, 3),
    "location": either(*PLACES),
    "target_end_date": either(*SATURDAYS),
}
OF_A_SEASON = BY_WEEK | {"horizon": either(), "target_end_date": either()}
BY_PLACE = {"max_length": 8, "compound_taskid_set": ["reference_date", "location", "target"]}
NATIONAL = hub(
    "reference_date",
    -3,
    task("change", BY_WEEK, pmf(CATEGORIES)),
    task("admissions", BY_WEEK, quantiles() | samples(**BY_PLACE)),
    task("highest", OF_A_SEASON, quantiles(is_required=False), None),
    task("share", BY_WEEK, quantiles(is_required=False, maximum=1), target_units="proportion"),
)
PERCENT = hub("reference_date", 0, task("positive", BY_WEEK, quantiles([0.1, 0.5, 0.9]), target_units="percentage"))
WITH_COMMENTS = PERCENT.replace('"rounds"', '"see": "http://a/b", // as R allows\n /* "no" */ "rounds"')
AGES = {
    "origin_date": either(*weeks("2024-12-01", 4)),
    "horizon": each(1, 2, also=[0, *range(3, 20)]),
    "location": either(*PLACES),
    "age_group": each("all ages", also=["young"]),
}
IN_TWO_TASKS = hub(
    "origin_date",
    100,
    task("inc", AGES | {"target": each("inc")}, quantiles(is_required=None), listed_keys=True),
    task(["inc", "cum"], AGES, samples(type="integer", is_required=True), listed_keys=True),
)
OUTBREAK_IDS = {"day": either("2024-03-05", "2024-04-09"), "location": each("01"), "target": each("cumulative cases")}
ANY_POINT = point("mean") | point("median") | quantiles([0.1, 0.5, 0.9], False)
OUTBREAK = hub("day", 28, task("cumulative cases", OUTBREAK_IDS, ANY_POINT, None))


def on_wednesdays(first_end, ends, day="2024-12-04"):
    ids = {
        "origin_date": either(*weeks(day, 4)),
        "target_end_date": either(*weeks(first_end, ends)),
        "horizon": either(-1, 0, 1, 2),
        "location": either(*PLACES),
    }
    tasks = (task(name, ids | {"target": each(name)}, quantiles() | point("median")) for name in ("ili", "ari"))
    return hub("origin_date", 0, *tasks)


@cache
def history(start="2024-03-02", strata=("all",), days=330, cadence="week", kind="count", places=tuple(PLACES)):
    scenario = {"days": days, "start": start, "cadence": cadence, "kind": kind, "release_weekday": 2, "skipped": 0}
    rows = lagcast.simulate(series=len(places) * len(strata), **scenario).to_frame()
    place, stratum = np.divmod(rows.location.astype(int) - 1, len(strata))
    return rows.assign(location=np.array(places)[place], stratum=np.array(strata)[stratum])


def submitted(tasks, rows=None, **options):
    """A file that the tests' own validator accepts, with its warnings."""
    asked = {"cadence": "week", "method": "ladder", "round": ROUND, "progress": False} | options
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", lagcast.LagcastWarning)
        made = lagcast.submission(history() if rows is None else rows, tasks=tasks and tasks.encode(), **asked)
    assert not tasks or hubs.faults(csv_of(made.table), tasks) == []
    return made, made.to_frame(), " ".join(str(warning.message) for warning in said)


def refusal(*arguments, **options):
    with pytest.raises(lagcast.LagcastError) as error:
        submitted(*arguments, **options)
    return str(error.value)


def calendar(rows):
    return dict(zip(rows.horizon, rows.target_end_date.dt.strftime("%m-%d"), strict=True))


def medians(rows):
    return rows[(rows.output_type == "quantile") & (rows.output_type_id.astype(str) == "0.5")]


def test_a_file_has_every_horizon_and_its_numbers_are_the_forecast_s():
    made, rows, _ = submitted(NATIONAL, target="admissions")
    assert calendar(rows) == {-1: "12-07", 0: "12-14", 1: "12-21", 2: "12-28", 3: "01-04"}
    ours = lagcast.nowcast(history(), cadence="week", method="ladder", as_of="2024-12-11", ahead=24).to_frame()
    ours = ours[ours.reference_date >= "2024-12-07"]
    assert (set(rows.output_type), rows.value.tolist()) == ({"quantile"}, ours.value.tolist())
    assert set(submitted(NATIONAL, target="admissions", ahead=0)[1].horizon) == {-1}
    assert str(made.nowcast.as_of) == "2024-12-11"


def test_the_forecast_reaches_the_last_horizon_from_a_vintage_that_is_weeks_old():
    rows = history()[history().report_date < "2024-12-01"]
    assert set(submitted(NATIONAL, rows, target="admissions")[1].horizon) == {-1, 0, 1, 2, 3}


def test_each_place_s_samples_are_its_joint_paths_under_indices_of_its_own():
    made, rows, _ = submitted(NATIONAL, target="admissions", outputs="all")
    drawn, ours = rows[rows.output_type == "sample"], made.nowcast.samples(20).query("reference_date >= '2024-12-07'")
    assert drawn.value.tolist() == ours.value.tolist()
    assert ((drawn.output_type_id.astype(int) - 1) % 20 + 1).tolist() == ours["sample"].tolist()
    assert drawn.groupby("output_type_id").location.nunique().max() == 1


def test_categories_of_change_are_read_off_the_paths_per_head_of_each_place():
    people = pd.DataFrame({"location": PLACES, "population": [4e6, 1e6, 1e5]})
    rule = {"changes": {0: (1, 3), 2: (2, 6)}, "changes_per": 100_000, "changes_least": 10, "places": people}
    made, rows, _ = submitted(NATIONAL, target="admissions", **rule)
    chances = rows[rows.target == "change"].set_index(["location", "horizon", "output_type_id"]).value
    paths = made.nowcast.samples(1000).pivot(index=["location", "sample"], columns="reference_date", values="value")
    for place, size in zip(PLACES, (40, 10, 1), strict=True):
        change = (paths["2024-12-28"] - paths["2024-12-07"])[place]
        stable, large = max(2 * size, 10), max(6 * size, 10)
        expected = [change >= large, change.between(stable, large, "left"), change.abs() < stable]
        expected += [change.between(-large, -stable, "right"), change <= -large]
        assert chances[place, 2][CATEGORIES].tolist() == pytest.approx(np.mean(expected, axis=1), abs=0.006)
    assert (set(rows[rows.target == "change"].horizon), chances.min()) == ({0, 2}, 0.001)
    assert set(submitted(NATIONAL, target="change", **rule)[1].target) == {"change"}
    assert "population of '01'" in refusal(NATIONAL, target="change", **rule | {"places": people.drop(1)})


def test_a_change_that_reaches_a_bound_is_of_the_larger_category():
    changes = np.array([0] * 5 + [-9, -8, -2, -1, 1, 2, 2, 7, 8, 8], dtype=float)[None, None]
    assert (15 * quantities.change_chances(changes, np.array([[[2, 8]]])))[0, 0] == pytest.approx([3, 2, 3, 4, 3])


@pytest.mark.parametrize(
    ("tasks", "start", "options", "first", "is_remarked"),
    [
        (on_wednesdays("2024-11-17", 7), "2024-03-03", {}, "12-08", False),  # The listed dates tell.
        (on_wednesdays("2024-11-24", 7), "2024-03-03", {}, "12-15", False),
        (on_wednesdays("2024-11-24", 5), "2024-03-03", {}, "12-08", True),  # They do not.
        (on_wednesdays("2024-11-24", 5), "2024-03-03", {"horizon_zero": -3}, "12-15", False),
        (on_wednesdays("2024-11-02", 12, "2024-12-02"), "2024-03-02", {"round": "2024-12-09"}, "12-14", True),
    ],
    ids=range(5),
)
def test_rounds_on_another_weekday_take_their_calendar_from_the_hub_s_dates(tasks, start, options, first, is_remarked):
    _, rows, said = submitted(tasks, history(start), target="ili", **{"round": "2024-12-11"} | options)
    assert (calendar(rows)[1], "horizon 1 is the week to" in said) == (first, is_remarked)


def test_weeks_that_end_on_another_day_than_the_hub_s_are_refused():
    assert "by a Sunday, and not a Saturday" in refusal(
        on_wednesdays("2024-11-17", 7), round="2024-12-11", target="ili"
    )
    assert "by a Saturday, and not a Sunday" in refusal(NATIONAL, history("2024-03-03"), target="admissions")


def test_days_serve_a_weekly_hub_by_their_sums_up_to_its_end_dates():
    daily, asked = history("2024-09-01", days=105, cadence="day"), {"cadence": "day", "window": 7, "target_lag": 21}
    made, rows, _ = submitted(on_wednesdays("2024-11-17", 7), daily, round="2024-12-11", target="ari", **asked)
    ours = made.nowcast.to_frame([0.5]).set_index(["location", "reference_date"]).value
    assert calendar(rows) == {-1: "11-24", 0: "12-01", 1: "12-08", 2: "12-15"}
    assert (
        medians(rows).value.tolist()
        == ours[zip(*medians(rows)[["location", "target_end_date"]].T.values, strict=True)].tolist()
    )


def test_a_monthly_hub_may_name_a_month_by_its_last_day():
    ids = {"origin": either("2024-09-30"), "horizon": either(-1, 0, 1), "location": either(*PLACES)}
    ends = {"target_end_date": either("2024-08-31", "2024-09-30", "2024-10-31")}
    monthly = history("2022-01-01", days=1000, cadence="month")
    tasks = hub("origin", 0, task("cases", ids | ends, quantiles(), "month"))
    made, rows, _ = submitted(tasks, monthly, cadence="month", round="2024-09-30", target_lag=120)
    assert calendar(rows) == {-1: "08-31", 0: "09-30", 1: "10-31"}
    assert (
        medians(rows).value.tolist() == made.nowcast.to_frame([0.5]).query("reference_date >= '2024-08'").value.tolist()
    )


def test_a_target_in_two_tasks_gets_both_and_a_long_open_round_sees_nothing_later():
    ages = history(strata=("all ages", "young")).query("location != '02' or stratum == 'young'")
    made, rows, said = submitted(IN_TWO_TASKS, ages, round="2024-12-15", target="inc")
    assert (str(made.nowcast.as_of), set(rows.output_type)) == ("2024-12-11", {"quantile", "sample"})
    assert (set(rows.location), set(rows.horizon)) == ({"US", "01"}, set(range(8)))
    assert all(words in said for words in ("'02/young'", "from 8 on are too far", "week to 2024-12-21"))
    ours = made.nowcast.to_frame([0.5]).query("'2024-12-20' < reference_date < '2024-12-22' and location != '02'")
    assert medians(rows).query("horizon == 1").value.tolist() == ours.value.tolist()


def test_tasks_that_overlap_share_out_the_places_and_repeat_no_row():
    parts = (task("a", BY_WEEK | {"location": either(*some)}, quantiles()) for some in (PLACES[:2], PLACES[1:], ["X"]))
    _, rows, said = submitted(hub("reference_date", -3, *parts))
    assert (len(rows), "left out" in said) == (3 * 5 * 23, False)


def test_a_cumulative_target_is_the_sum_of_each_path_since_a_date():
    ages, asked = history(strata=("all ages",)), {"round": "2024-12-15", "target": "cum"}
    assert "`sum_from`" in refusal(IN_TWO_TASKS, ages, **asked)
    made, rows, _ = submitted(IN_TWO_TASKS, ages, sum_from="2024-09-01", **asked)
    paths = replace(made.nowcast, past=365).samples(20).query("'2024-09-01' <= reference_date <= '2024-12-28'")
    assert rows.query("horizon == 2").value.tolist() == paths.groupby(["location", "sample"]).value.sum().tolist()


def test_a_hub_with_no_dates_gets_one_total_for_each_place():
    daily = history("2024-01-01", days=100, cadence="day", places=("01",))
    asked = {"cadence": "day", "round": "2024-04-09", "target_lag": 28, "outputs": "all"}
    made, rows, said = submitted(OUTBREAK, daily, **asked)
    totals = replace(made.nowcast, past=365).samples(1000).groupby("sample").value.sum()
    assert rows.value.tolist() == pytest.approx([*totals.quantile([0.1, 0.5, 0.9, 0.5]), totals.mean()], rel=1e-3)
    assert "added up from 2024-01-01" in said
    read = lagcast.read(daily)
    vintages = (read.to_frame(day).assign(report_date=pd.Timestamp(day)) for day in read.report_dates[::-3])
    running = pd.concat(vintage.assign(value=vintage.value.cumsum()) for vintage in vintages)
    made, again, said = submitted(OUTBREAK, running, **asked)
    assert (again.value[1], "as it is" in said) == (made.nowcast.to_frame([0.5]).value.iloc[-1], True)


def test_a_value_in_another_unit_is_refused_and_never_clipped():
    percent, asked = history(kind="value"), {"kind": "value", "target": "share"}
    quiet = percent.assign(value=percent.value * np.where(percent.reference_date < "2024-08-01", 1, 0.01))
    assert all("at most 1" in refusal(NATIONAL, rows, **asked) for rows in (percent, quiet))
    assert "at most 1, and the quantile rows" in refusal(NATIONAL, percent, scale=1, **asked)
    made, rows, _ = submitted(NATIONAL, percent, scale=0.01, **asked)
    ours = made.nowcast.to_frame().query("reference_date >= '2024-12-07'").value
    assert rows.value.tolist() == pytest.approx((ours / 100).tolist())


def test_a_fraction_is_given_as_a_percentage_where_the_hub_takes_those():
    made, rows, said = submitted(WITH_COMMENTS, history(kind="fraction"), kind="fraction")
    ours = made.nowcast.to_frame([0.1, 0.5, 0.9]).query("reference_date >= '2024-12-07'").value
    assert (rows.value.tolist(), "multiplied by 100" in said) == (pytest.approx((100 * ours).tolist()), True)
    assert "whole numbers" in refusal(NATIONAL, history(kind="fraction"), kind="fraction", target="admissions")


@pytest.mark.parametrize("tasks", [NATIONAL, None], ids=["tasks", "none"])
def test_a_series_that_has_gone_silent_is_left_out_or_named(tasks):
    gone, asked = history().query("location != '02' or report_date < '2024-11-15'"), {"target": "admissions"}
    _, rows, said = submitted(tasks, gone, **asked)
    assert (set(rows.location), "gone silent, so they were left out: '02'" in said) == ({"US", "01"}, True)
    _, rows, said = submitted(tasks, gone, keep_silent=True, **asked)
    assert (set(rows.location), "rest on older reports: '02'" in said) == ({*PLACES}, True)
    required = hub("reference_date", -3, task("admissions", BY_WEEK | {"location": each(*PLACES)}, quantiles()))
    assert "It has gone silent" in refusal(required, gone, **asked)


def one_task(outputs, name="a", **ids):
    return hub("reference_date", -3, task(name, BY_WEEK | ids, outputs))


@pytest.mark.parametrize(
    ("tasks", "options", "reason"),
    [
        (NATIONAL, {"target": "highest"}, "of a whole season"),
        (hub("reference_date", 0, task("peak size", OF_A_SEASON, quantiles(), None)), {}, "of a whole season"),
        (NATIONAL, {"target": "change"}, "keyword `changes`"),
        (NATIONAL, {"target": "change", "changes": "0:5"}, "does not fit the 5 categories"),
        (NATIONAL, {"target": "change", "changes": "0:5:3"}, "that are above 0 and rise"),
        (NATIONAL, {"target": "admissions", "outputs": "mean"}, "takes no means"),
        (NATIONAL, {"target": "admissions", "horizons": [3, 4]}, "takes the horizons [-1, 0, 1, 2, 3]"),
        (PERCENT, {"changes": "0:1:2"}, "categories of change are none"),
        (one_task(quantiles([0.001, 0.5])), {}, "levels beyond"),
        (one_task(quantiles(["half"])), {}, "not numbers"),
        (one_task(quantiles(), horizon=each(0, 12), target_end_date=either()), {}, "requires [0, 12]"),
        (one_task(quantiles(), target_end_date=either("2025-06-07")), {}, "covers []"),
        (one_task(quantiles(), target=each("a", "b")), {"target": "a"}, "requires target 'b'"),
        (one_task(quantiles(), location=either("X")), {}, "takes the location 'X'"),
        (None, {"outputs": "all"}, "needs the hub's tasks.json"),
    ],
    ids=range(15),
)
def test_what_cannot_be_given_is_refused_with_the_reason(tasks, options, reason):
    assert reason in refusal(tasks, method="uncorrected", **options)


def test_lists_of_one_and_keys_with_several_values_are_read_as_r_writes_them():
    rules = json.loads(one_task(quantiles(), location={"required": "US", "optional": None}))
    [only] = rules["rounds"][0]["model_tasks"]
    only["target_metadata"][0] |= {"target_keys": {"target": ["a", "b"]}, "target_units": None}
    terms = hub_tasks.read(json.dumps(rules).encode()).terms("b", "", None)
    assert (terms.task.choice("location").needed, terms.target.time_unit) == (["US"], "week")


def with_junk(tasks, chance):
    """With one of its parts replaced, or gone."""
    junk = [None, [], {}, "NA", "x", 0, -1, 2.5, 10**6, True, [0.5], ["2024-12-14"], [None], [1, "a"], "2024-02-30"]
    node = rules = json.loads(tasks)
    while True:
        key = chance.choice(list(node) if isinstance(node, dict) else range(len(node)))
        if not (isinstance(node[key], dict | list) and node[key]) and key in ("round_id", "round_id_from_variable"):
            continue
        if not (isinstance(node[key], dict | list) and node[key]) or chance.random() < 0.1:
            break
        node = node[key]
    node.pop(key) if chance.random() < 0.3 else node.__setitem__(key, chance.choice(junk))
    return json.dumps(rules).encode()


@pytest.mark.filterwarnings("ignore::lagcast.LagcastWarning")
def test_a_damaged_hub_gets_a_file_or_a_refusal_and_never_a_crash():
    read, chance, outcomes = (
        lagcast.read(history().query("'2024-10' < report_date"), cadence="week"),
        random.Random(0),
        [],
    )
    asked = {"round": ROUND, "target": "admissions", "method": "uncorrected", "outputs": "all", "changes": "0:5:20"}
    for _ in range(150):
        try:
            outcomes.append(len(lagcast.submission(read, tasks=with_junk(STRICT, chance), **asked).table) > 0)
        except lagcast.LagcastError:
            outcomes.append(None)
    assert {*outcomes} == {True, None}


def spoilt(column, where, value):
    return lambda rows: rows.assign(**{column: rows[column].mask(rows.eval(where), value)})


@cache
def whole_file():
    return submitted(STRICT, target="admissions", outputs="all", changes="0:5:20,1:5:20", method="ladder")[0].table


STRICT = hub(
    "reference_date",
    -3,
    task(
        "admissions",
        BY_WEEK | {"horizon": each(0, 1), "location": each("US", also=PLACES[1:])},
        quantiles() | samples(**BY_PLACE),
    ),
    task("change", BY_WEEK, pmf(CATEGORIES)),
)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda rows: rows[:0], "no rows"),
        (lambda rows: pd.concat([rows, rows[:23]]), "a key twice"),
        (lambda rows: rows[1:], "they lack '0.01'"),
        (lambda rows: rows.query("horizon != 1 or location != '01'"), "requires target 'admissions', horizon '1'"),
        (lambda rows: rows.query("location != 'US'"), "location 'US', which"),
        (lambda rows: rows.query("output_type != 'quantile'"), "requires a quantile"),
        (lambda rows: rows.query("output_type_id != '7'"), "does not take 19 samples"),
        (spoilt("output_type_id", "output_type_id == '7' and horizon == 1", "x"), "different samples"),
        (spoilt("output_type_id", "output_type_id == '7'", "123456789"), "longer than 8"),
        (spoilt("location", "location == '01'", "03"), "takes no quantile for"),
        (spoilt("value", "output_type_id == '0.5'", 0), "fall as the level rises"),
        (spoilt("value", "output_type_id == '0.01'", -1), "at least 0"),
        (spoilt("value", "output_type_id == '7'", 0.5), "of the type integer"),
        (spoilt("value", "output_type_id == 'stable'", 0), "add up to 1"),
    ],
    ids=range(14),
)
def test_the_last_check_refuses_each_fault_that_a_hub_would(spoil, reason):
    rules = hub_tasks.read(STRICT.encode())
    round = rules.in_round(rules.terms("admissions", "", None, 20068).round)
    validation.check([whole_file()], round)
    table = pa.Table.from_pandas(spoil(whole_file().to_pandas()), whole_file().schema, preserve_index=False)
    with pytest.raises(lagcast.LagcastError, match=reason):
        validation.check([table], round)
    assert not len(table) or hubs.faults(csv_of(table), STRICT) or "'US'" in reason
