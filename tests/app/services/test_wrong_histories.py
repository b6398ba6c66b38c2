"""Files that are well formed and still make a wrong history. Each draws a warning, and its ordinary twin draws none."""

import time
from datetime import date, timedelta

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

import lagcast
from lagcast.core.calendar import to_day
from tests.harness.data import canonical


def day(number):
    return date(2024, 5, 1) + timedelta(number)


def cases(onsets, report=None):
    rows = (f"x,{day(onset)}" + f",{day(report or 0)}" * (report is not None) for onset in onsets)
    return "\n".join(["location,onset_date" + ",report_date" * (report is not None), *rows])


def warnings(service, content, **options):
    return " ".join(service.push(content, **options)["warnings"])


def in_the_library(*contents, **options):
    with pytest.warns(lagcast.LagcastWarning) as caught:
        lagcast.read([content.encode() for content in contents], **options)
    return " ".join(str(warning.message) for warning in caught)


@pytest.fixture
def api(light_service):
    light_service.create()
    return light_service


def test_a_whole_list_that_is_stamped_with_its_export_day_is_warned_of_each_day(api):
    exports = [cases([t for t in range(last) for _ in range(1 + t % 3)], last) for last in range(20, 24)]
    said = [warnings(api, export, form="line_list") for export in exports]
    assert ["snapshot=true" in text for text in said] == [False, True, True, True]
    assert "snapshot=True" in in_the_library(*exports, form="line_list")


@pytest.mark.parametrize("rate", [3, 10, 300])
def test_each_day_s_new_cases_draw_no_warning(api, rate):
    random = np.random.default_rng(rate)
    for report in range(20, 45):
        delays = random.poisson(3, 1 + random.poisson(rate * (0.3 if report % 7 == 0 else 1)))
        api.push(cases((report - delays).tolist(), report), form="line_list", strict=True)


def test_a_total_that_falls_below_zero_is_warned_of_however_it_comes_about(api):
    added, taken = (canonical(f"x,all,{day(0)},{day(report)},{count}") for report, count in ((1, 5), (2, -3)))
    first = api.push(added, form="increments", strict=True)
    api.push(taken, form="increments", strict=True)
    assert "to -3 for location 'x'" in api.delete(f"/pushes/{first['push']}").json()["warnings"][0]
    assert "below zero, as to -6" in warnings(api, taken.replace(str(day(2)), str(day(3))), form="increments")
    assert "below zero" in in_the_library(taken, form="increments")
    api.create("change", kind="value")
    api.push(taken, "change", form="increments", strict=True)


def weeks(report, *rows):
    return "location,week,report_date,value\n" + "".join(f"x,{week},{report},{value}\n" for week, value in rows)


@pytest.mark.parametrize(
    ("rows", "is_misfiled"),
    [
        ([("2024-W52", 80), ("2024-W01", 25), ("2025-W01", 50)], True),
        ([("2024-W52", 80), ("2025-W01", 75)], False),
        ([("2024-W01", 91), ("2025-W01", 75)], False),  # a small late revision
        ([*((f"2024-W0{week}", 70) for week in range(1, 5)), ("2025-W01", 75)], False),  # of a whole month
    ],
)
def test_late_december_under_week_1_of_the_old_year_is_warned_of(light_service, rows, is_misfiled):
    light_service.create(cadence="week")
    year = weeks("2025-01-01", *((f"2024-W{week:02}", 90) for week in range(1, 53)))
    light_service.push(year, strict=True)
    said = warnings(light_service, late := weeks("2025-01-08", *rows))
    assert ("week 1 of 2024, which ends on 2024-01-07" in said, bool(said)) == (is_misfiled, is_misfiled)
    if is_misfiled:
        assert "week 1 of 2025" in in_the_library(year, late, cadence="week")


def release(week, report):
    return canonical(*(f"x,all,{day(7 * t)},{day(report)},{50 + t + (t < week)}" for t in range(week + 1)))


def freshness(service):
    """The day from which the data's age counts, and the time from which the last push's does."""
    began, families = time.time(), text_string_to_metric_families(service.get("/metrics").text)
    ages = {
        family.name: family.samples[0].value
        for family in families
        if family.name.endswith("_age_seconds") and family.samples
    }
    data, push = (began - ages[f"lagcast_{name}_age_seconds"] for name in ("data", "push"))
    return round(data / 86_400) - to_day(day(0)), push


def test_a_frozen_feed_is_warned_of_once_a_release_is_due_and_resets_no_age(service):
    service.create(cadence="week")
    for week in range(4):
        service.push(release(week, 7 * week + 4), snapshot=True, strict=True)
    with service.runtime.database.write() as connection:
        connection.exec_driver_sql("UPDATE vintages SET received_at = '2024-06-01 00:00:00'")
    before = freshness(service)
    said = [warnings(service, release(3, report), snapshot=True) for report in (26, 27, 32, 32, 39)]
    assert [f"repeats that of {day(25)}" in text for text in said] == [False, False, True, True, True]
    assert freshness(service) == (25, pytest.approx(before[1], abs=3600))
    service.push(release(5, 40), snapshot=True, strict=True)
    assert freshness(service) == (40, pytest.approx(time.time(), abs=3600))


def test_an_archive_whose_last_vintages_are_frozen_is_as_old_as_its_last_news(light_service):
    light_service.create(cadence="week")
    rows = (release(min(week, 2), 7 * week + 4).partition("\n")[2] for week in range(5))
    assert f"repeats that of {day(18)}" in warnings(light_service, canonical() + "".join(rows))
    assert freshness(light_service)[0] == 18


def test_a_part_of_a_vintage_that_holds_only_settled_dates_is_no_frozen_feed(api):
    for report in (10, 11, 12):
        for dates in (range(5), range(5, report)):
            api.push(canonical(*(f"x,all,{day(t)},{day(report)},9" for t in dates)), strict=True)
    assert freshness(api)[0] == 12


def test_a_file_of_new_cases_that_is_sent_again_is_warned_of_and_a_day_without_cases_is_fresh(api):
    new = {"form": "line_list", "snapshot": False}
    api.push(cases([3, 4, 4, 6]), report_date=day(7), **new, strict=True)
    assert "count twice" in warnings(api, cases([3, 4, 4, 6]), report_date=day(8), **new)
    assert freshness(api)[0] == 7
    api.push(cases([]), report_date=day(9), **new, strict=True)
    assert freshness(api)[0] == 9


@pytest.mark.parametrize(("cases_a_day", "is_frozen"), [(10, True), (1, False)])
def test_a_whole_list_without_a_new_case_is_frozen_only_where_cases_are_common(api, cases_a_day, is_frozen):
    whole = {"form": "line_list", "snapshot": True}
    for last in (30, 31):
        api.push(cases([*range(last)] * cases_a_day), report_date=day(last), **whole, strict=True)
    said = warnings(api, cases([*range(31)] * cases_a_day), report_date=day(32), **whole)
    assert ("still being updated" in said, freshness(api)[0]) == (is_frozen, 31 if is_frozen else 32)


def test_a_whole_list_that_yields_to_another_push_on_its_own_day_says_so(api):
    api.push(cases([1], 5), form="line_list")
    export = cases([1], 5) + f"\nx,{day(2)},{day(3)}\nx,{day(4)},{day(5)}"
    assert "1 of the rows do not count" in warnings(api, export, form="line_list", snapshot=True)
    assert warnings(api, export, form="line_list", snapshot=True, replace=True) == ""
