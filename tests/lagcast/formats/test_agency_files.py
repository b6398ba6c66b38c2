"""Files as agencies publish them: each is read rightly, or draws a message that names the option."""

import json
import struct
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

import lagcast
from lagcast.core.calendar import iso, today
from lagcast.core.errors import InvalidInput
from lagcast.messages import in_flags
from tests.harness.data import canonical, lines, messages_of, read, revisions, saved_by_r


def day(number):
    return date(2024, 5, 5) + timedelta(number)  # a Sunday


def test_small_increments_are_not_taken_for_totals_in_silence():
    added = np.random.default_rng(0).poisson(0.9, (30, 5))
    rows = [f"a,all,{day(t)},{day(t + k)},{{}}" for t in range(30) for k in range(5)]
    for is_sparse in (False, True):
        increments = [row.format(n) for row, n in zip(rows, added.flat, strict=True) if n or not is_sparse]
        assert "form=increments" in messages_of(canonical(*increments))
    assert messages_of(canonical(*(row.format(n) for row, n in zip(rows, added.cumsum(1).flat, strict=True)))) == ""


def test_a_day_s_increments_on_top_of_stored_totals_draw_a_warning(light_service):
    light_service.create()
    light_service.push(canonical(*(f"a,all,{day(t)},{day(9)},{40 + t}" for t in range(8))))
    receipt = light_service.push(canonical(*(f"a,all,{day(t)},{day(10)},{9 + 2 * t}" for t in range(8))))
    assert "form=increments" in receipt["warnings"][0]


def test_rates_and_months_name_the_setting_that_they_need():
    rates = canonical(*(f"a,all,{day(t)},{day(9)},{t}.37" for t in range(6)))
    assert ("kind value" in messages_of(rates), messages_of(rates, kind="value")) == (True, "")
    for dates in (["01-01", "02-01", "03-01"], ["01-31", "02-29", "03-31"]):
        assert "cadence to month" in messages_of(canonical(*(f"a,all,2024-{month},2024-04-09,5" for month in dates)))


@pytest.mark.parametrize("name", ["case_id", "PatientID", "age", "Record No"])
def test_what_describes_a_case_is_not_its_count(name):
    content = lines(f"{name},location,onset_date,report_date", f"71,a,{day(0)},{day(1)}", f"72,a,{day(1)},{day(1)}")
    assert "form=line_list" in messages_of(content)
    assert [row[-1] for row in revisions(content, form="line_list")] == ["1", "1"]


@pytest.mark.parametrize(
    ("name", "delays", "options", "last"),
    [
        ("delay", (3, 10), {}, 10),
        ("delay", (1, 2), {}, 14),
        ("delay", (1, 2), {"delay_unit": "day"}, 2),
        ("delay_days", (1, 2), {}, 2),
        ("lag", (7, 14), {"delay_unit": "week"}, 98),
    ],
)
def test_a_delay_s_unit(name, delays, options, last):
    content = lines(f"location,date,{name},value", *(f"a,{day(0)},{delay},{delay}" for delay in delays))
    assert revisions(content, cadence="week", **options)[-1] == f"a,all,{day(0)},{day(last)},{delays[1]}"
    assert ("delay_unit" in messages_of(content, cadence="week", **options)) == (last == 14)


def test_a_file_s_own_date_overrules_its_name():
    content = lines("Data As Of,Date,State,Value", "05/22/2024,05/18/2024,Utah,8")
    assert revisions(content, filename="export_20240630.csv") == ["Utah,all,2024-05-18,2024-05-22,8"]
    assert "columns=report_date:Refreshed" in messages_of(
        content.replace("Data As Of", "Refreshed"), filename="20240630.csv"
    )


def cases(good, *odd):
    return lines("location,onset_date,report_date", *[f"a,{day(0)},{day(2)}"] * good, *odd)


@pytest.mark.parametrize("odd", [f"a,,{day(2)}", f"a,Unknown,{day(2)}", f"a,{day(0)},NA", f"a,{day(9)},{day(2)}"])
def test_a_few_impossible_cases_are_left_out_and_many_are_a_refusal(odd):
    assert revisions(cases(20, odd, odd), form="line_list") == [f"a,all,{day(0)},{day(2)},20"]
    assert messages_of(cases(20, odd, odd), form="line_list").startswith("2 of the rows")
    assert "skip_undated=true" in messages_of(many := cases(5, *[odd] * 5), form="line_list")
    assert revisions(many, form="line_list", skip_undated=True) == [f"a,all,{day(0)},{day(2)},5"]


@pytest.mark.parametrize(("system", "expected"), [("mmwr", {6: 2, 13: 1}), ("iso", {0: 1, 7: 2})])
def test_daily_cases_go_into_their_weeks_even_one_that_has_not_ended(system, expected):
    content = lines("location,onset_date,report_date", *(f"a,{day(t)},{day(8)}" for t in (0, 6, 7)))
    rows = revisions(content, cadence="week", form="line_list", week_system=system)
    assert rows == [f"a,all,{day(end)},{day(8)},{count}" for end, count in expected.items()]
    assert "week_system" in messages_of(content, cadence="week", form="line_list")


def test_a_day_with_no_new_cases_is_a_vintage_that_can_be_taken_back(service):
    service.create()
    service.push(cases(3), form="line_list")
    receipt = service.push(cases(0), form="line_list", report_date=day(5))
    assert service.computed()["as_of"] == str(day(5))
    assert service.delete(f"/pushes/{receipt['push']}").status_code == 200
    assert service.computed()["as_of"] == str(day(2))
    service.push(cases(0), form="line_list", snapshot=True, report_date=day(6), status=422)


def test_several_columns_make_one_stratum_and_a_refusal_says_so():
    content = lines("location,date,as_of,age_group,sex,value", *(f"a,{day(0)},{day(1)},65+,{s},4" for s in "fm"))
    assert "columns=stratum:age_group,stratum:sex" in messages_of(content[:-2] + "5")
    rows = revisions(content, columns="stratum:age_group,stratum:sex")
    assert rows == [f"a,65+ / {sex},{day(0)},{day(1)},4" for sex in "fm"]


@pytest.mark.parametrize("mark", ["X", "Suppressed", "*", "**", "Unreliable", "1-9", "(s)", ".."])
def test_a_mark_is_neither_a_zero_nor_a_withdrawal(mark):
    content = canonical(f"a,all,{day(0)},{day(1)},12", f"a,all,{day(0)},{day(2)},{mark}")
    assert (revisions(content), "suppressed" in messages_of(content)) == ([f"a,all,{day(0)},{day(1)},12"], True)


def test_json_may_leave_out_its_null_keys():
    rows = [{"date": str(day(0)), "as_of": str(day(3))}, {"date": str(day(1)), "as_of": str(day(3)), "value": "7"}]
    assert revisions(json.dumps(rows), location="a") == [f"a,all,{day(1)},{day(3)},7"]


def test_vintages_may_be_named_in_headers_and_a_filter_may_hold_commas():
    content = lines("date,kind,n_2024-05-07,n_2024-05-08", f'{day(0)},"a, b",1,2', f"{day(0)},c,8,9")
    rows = revisions(content, location="x", where='kind:"a, b"')
    assert rows == [f"x,all,{day(0)},{day(2)},1", f"x,all,{day(0)},{day(3)},2"]


def test_of_two_versions_in_a_day_the_later_counts_whatever_their_order_and_zone():
    rows = [f"ny,{day(0)},{day(2)}T{time},{n}" for time, n in (("13:00:00Z", 1), ("09:00-05:00", 2), ("08:00:00Z", 3))]
    for order in (rows, rows[::-1]):
        assert revisions(lines("geo_value,reference_time,report_time,value", *order)) == [f"ny,all,{day(0)},{day(2)},2"]
    repeated = canonical(f"a,all,{day(0)},{day(1)},9", f"a,all,{day(0)},{day(1)},4")
    assert ("repeats=last" in messages_of(repeated), revisions(repeated, repeats="last")[0][-1]) == (True, "4")


def test_this_week_s_issue_is_out_before_its_saturday():
    content = lines("geo_value,time_value,issue,value", "pa,202418,202419,3")
    assert revisions(content, cadence="week", report_date=day(3)) == [f"pa,all,{day(-1)},{day(3)},3"]
    assert revisions(content, cadence="week") == [f"pa,all,{day(-1)},{day(6)},3"]
    from epiweeks import Week

    week = Week.fromdate(date.fromisoformat(iso(today())))
    current = read(lines("geo_value,time_value,issue,value", f"pa,{week - 1},{week},3"), cadence="week")
    assert (current.push.vintages[-1] <= today(), current.warnings) == (True, [])


def test_r_s_dates_are_read_and_nothing_in_its_file_is_run():
    import rdata

    frame = pd.DataFrame({"date": [19848.0], "as_of": [19850.0], "value": [3.0]})
    tree = rdata.conversion.convert_python_to_r_data(frame)
    for column in tree.object.value[:2]:
        column.attributes = rdata.conversion.to_r.ConverterFromPythonToR().convert_to_r_attributes({"class": "Date"})
        column.info.attributes = column.info.object = True
    assert revisions(rdata.unparser.unparse_data(tree), location="a") == [f"a,all,{day(0)},{day(2)},3"]
    start = saved_by_r(frame)[:23]
    assert "compiled code" in messages_of(start + struct.pack(">ii", 21, 1))
    assert "no data frame" in messages_of(saved_by_r("system('ls')"))
    assert "`sheet`" in messages_of(two := saved_by_r({"a": frame, "b": frame}, "rda"))
    assert revisions(two, sheet="b", location="a") == [f"a,all,{day(0)},{day(2)},3"]  # They have lost their class.


ODD = lines("Kreis,Tag,Stand,Anzahl", *(f"K{n % 2},{day(n)},{day(9)},{n + 3}" for n in range(6)))


def test_a_refusal_lists_the_columns_and_suggests_all_that_would_read_the_file():
    with pytest.raises(InvalidInput) as refusal:
        read(ODD)
    error = refusal.value
    assert error.details["columns"] == ["Kreis", "Tag", "Stand", "Anzahl"]
    assert revisions(ODD, **error.details["suggestion"])[0] == f"K0,all,{day(0)},{day(9)},3"
    assert "\n  lagcast nowcast 'a b.csv' --columns " in in_flags(error.remedy, ["lagcast", "nowcast", "a b.csv"])
    with pytest.raises(InvalidInput, match='"reference_date": "Tag"'):
        lagcast.read(ODD.encode())


def test_a_signal_remembers_how_to_read_only_if_asked_and_only_from_a_stored_push(light_service):
    light_service.create()
    options = light_service.push(ODD, status=422)["suggestion"]
    for more in ({}, {"remember": True, "dry_run": True}):
        light_service.push(ODD, **options, **more)
        light_service.push(ODD, status=422)
    light_service.push(ODD, **options, remember=True)
    assert light_service.push(ODD.replace(str(day(9)), str(day(10))))["unchanged"] == 6
    assert light_service.patch("/signals/cases", json={"reading": "form=nonsense"}).status_code == 422
