"""Files that would pass for something else. Each is read rightly, or is refused with its true cause."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from app.services.ingestion import ingest
from lagcast.core.errors import InvalidInput
from lagcast.formats.cells import grid
from tests.harness.data import canonical, frame, lines, messages_of, read, revisions, saved_by_r_with_times

DAY = date(2025, 3, 1)


def standing(content, **options):
    """The last value that is not zero, by reference date."""
    return {row.split(",")[2]: row.split(",")[4] for row in revisions(content, **options) if row[-2:] != ",0"}


# Lists that are counted up


@pytest.mark.parametrize("name", ["n", "Count", "AnzahlFall", "num_casos", "Number of cases", "NbCas", "件数"])
def test_a_list_with_a_column_of_counts_is_not_read_as_single_cases(name):
    content = lines(f"id,location,onset,report_date,{name}", f"x,a,{DAY},{DAY},40", f"y,a,{DAY},{DAY},35")
    with pytest.raises(InvalidInput, match="several cases") as refusal:
        read(content, form="line_list")
    assert standing(content, form="line_list", **refusal.value.details["suggestion"]) == {str(DAY): "75"}
    assert (read(content, form="line_list", columns="value:").warnings, "75" in refusal.value.remedy) == ([], True)
    assert standing(content, form="line_list", columns="value:") == {str(DAY): "2"}


def listed(name, is_grouped):
    chance = np.random.default_rng(0)
    cases = pd.DataFrame({"onset": chance.integers(0, 20, 900), "sex": chance.choice(["f", "m"], 900)})
    cases = cases.assign(location=chance.choice(["a", "b", "c"], 900), report_date=DAY + timedelta(30))
    cases["onset"] = [DAY + timedelta(int(days)) for days in cases.onset]
    if is_grouped:
        return cases.value_counts().rename(name).reset_index().to_csv(index=False)
    return cases.assign(**{name: chance.poisson(3, 900)}).to_csv(index=False)


@pytest.mark.parametrize("name", ["x", "idadi", "n_contacts"])
def test_counts_are_known_by_rows_that_never_repeat_and_a_case_s_own_number_is_left_alone(name):
    assert f"which {name!r} counts" in messages_of(listed(name, is_grouped=True), form="line_list")
    reading = read(listed(name, is_grouped=False), form="line_list")
    assert (reading.push.rows.values.sum(), reading.warnings) == (900, [])


def test_a_short_list_with_a_doubtful_column_draws_a_warning():
    content = lines("location,onset,report_date,x", f"a,{DAY},{DAY},40", f"b,{DAY},{DAY},35")
    assert "columns=value:x" in messages_of(content, form="line_list")
    for name in ("age", "zip code"):
        assert messages_of(content.replace(",x", f",{name}"), form="line_list") == ""


# Units


@pytest.mark.parametrize(
    ("header", "cadence", "last", "is_warned"),
    [
        ("0,7,14", "week", "2025-03-15", False),
        ("d4,d11,d18", "week", "2025-03-19", False),
        ("0,1,2", "week", "2025-03-15", True),
        ("0 days,1 days,2 days", "week", "2025-03-03", False),
        ("lag_0,lag_1,lag_2", "week", "2025-03-15", True),
        ("30,60,90", "month", "2025-05-30", False),
        ("1,2,3", "month", "2025-06-01", True),
    ],
)
def test_delays_in_headers_have_their_unit_checked(header, cadence, last, is_warned):
    content, options = lines(f"date,{header}", f"{DAY},10,18,20"), {"form": "totals", "location": "a"}
    assert revisions(content, cadence=cadence, **options)[-1] == f"a,all,{DAY},{last},20"
    assert ("delay_unit" in messages_of(content, cadence=cadence, **options)) == is_warned


def periods(numbers, report):
    return canonical(*(f"a,all,{number},{report(number)},5" for number in numbers)).replace("reference_date", "period")


def next_month(number):
    return date(number // 100, number % 100, 5) + timedelta(31)


@pytest.mark.parametrize("cadence", ["day", "week"])
@pytest.mark.parametrize(
    "content",
    [periods([202311, 202312, 202401], lambda _: "2024-09-01"), periods(range(202301, 202309), next_month)],
    ids=["past December", "reported monthly"],
)
def test_months_are_not_steered_into_weeks(content, cadence):
    with pytest.raises(InvalidInput, match="are months") as refusal:
        read(content, cadence=cadence)
    assert refusal.value.details["suggestion"] == {"cadence": "month"}
    assert all(day.endswith("-01") for day in standing(content, cadence="month"))


def test_weeks_stay_weeks_and_a_doubt_is_told():
    early, late = (periods([202301, 202302, 202303], lambda _, day=day: day) for day in ("2023-01-25", "2023-09-01"))
    assert (messages_of(early, cadence="week"), max(standing(early, cadence="week"))) == ("", "2023-01-21")
    assert "could be months" in messages_of(late, cadence="week")
    assert messages_of(late, cadence="week", week_system="mmwr") == ""
    assert "cadence=week|month" in messages_of(late)
    assert "cadence to week" in messages_of(periods(range(202301, 202320), lambda _: "2024-01-01"), cadence="month")


# Numbers that are dates


def numbered(first, unit, day):
    numbers = [((day + timedelta(n)) - first).days * unit for n in (0, 1, 4)]
    return canonical(f"a,all,{numbers[0]},{numbers[2]},3", f"a,all,{numbers[1]},{numbers[2]},4")


NUMBERED = {
    "SPSS": (date(1582, 10, 14), 86_400, None),
    "Unix": (date(1970, 1, 1), 86_400, None),
    "microseconds": (date(1970, 1, 1), 86_400 * 10**6, None),
    "nanoseconds": (date(1970, 1, 1), 86_400 * 10**9, None),
    "SAS days": (date(1960, 1, 1), 1, "sas"),
    "SAS seconds": (date(1960, 1, 1), 86_400, "sas"),
    "Stata's clock": (date(1960, 1, 1), 86_400_000, "stata"),
    "R days": (date(1970, 1, 1), 1, "r"),
}


@pytest.mark.parametrize("way", NUMBERED)
def test_a_number_is_read_as_its_date_or_its_origin_is_asked(way):
    day = date.today() - timedelta(30)  # Ten years on, a wrong origin would no longer give a date in the future.
    content, origin = numbered(*NUMBERED[way][:2], day), NUMBERED[way][2]
    if origin:
        with pytest.raises(InvalidInput, match="plain numbers") as refusal:
            read(content)
        assert origin in refusal.value.details["suggestion"]["date_origin"].split("|")
    assert standing(content, date_origin=origin) == {str(day): "3", str(day + timedelta(1)): "4"}


def test_a_column_has_one_unit_even_around_1970():
    table = pd.DataFrame({"date": pd.date_range("1969-07-01", periods=12, freq="QS"), "value": 1.5})
    content = table.assign(date=table.date.dt.as_unit("ms").astype("int64")).to_csv(index=False)
    found = standing(content, cadence="quarter", kind="value", location="a", report_date="2020-01-01")
    assert list(found) == list(table.date.dt.strftime("%Y-%m-%d"))


@pytest.mark.parametrize(
    ("dates", "report"),
    [
        (["1970-01-21T03:33:07", "1970-01-21T03:34:33"], "1970-01-21T03:38:52"),
        (["1970-01-01 00:00:00.020250301", "1970-01-01 00:00:00.020250302"], "2025-03-05"),
        (["1960-01-01", "1960-01-01"], "2025-03-05"),
    ],
)
def test_dates_that_all_fall_at_the_start_of_a_program_s_time_are_refused(dates, report):
    content = lines("location,onset,report_date", *(f"a,{day},{report}" for day in dates))
    assert "converted wrongly" in messages_of(content, form="line_list")


def test_the_codes_of_counties_are_not_taken_for_excel_s_dates():
    assert "form=by_location" in messages_of(lines("date,36061,36047", f"{DAY},4,5"), location="a")
    assert revisions(lines("date,36061,36047", f"{DAY},4,5"), form="by_location", report_date=DAY)[0][:5] == "36047"


def test_values_that_never_change_within_a_series_draw_a_warning():
    rows = [f"{place},{DAY + timedelta(t)},{size}" for place, size in (("a", 8400), ("b", 1200)) for t in range(9)]
    assert "a code or a population" in messages_of(lines("location,date,value", *rows), report_date="2025-04-01")


# Midnight


def midnights(zone, hour=0):
    days = [datetime(2025, month, 3, hour, tzinfo=ZoneInfo(zone)) for month in (3, 5)]  # in winter and in summer
    return {"date": days, "report_date": [day + timedelta(2) for day in days]}


SPRING = ["a,all,2025-03-03,2025-03-05,1", "a,all,2025-05-03,2025-05-05,2"]


@pytest.mark.parametrize(
    "zone", ["Europe/Berlin", "Europe/London", "America/Sao_Paulo", "Asia/Kolkata", "Australia/Sydney", "UTC"]
)
def test_r_s_local_midnight_is_the_day_that_was_meant(zone):
    content = saved_by_r_with_times(midnights(zone), value=[1.0, 2.0])
    assert revisions(content, location="a") == revisions(content, location="a", time_zone=zone) == SPRING
    assert "time_zone" not in messages_of(content, location="a", time_zone=zone)


def test_local_times_that_could_be_of_two_days_are_asked_about_or_warned_of():
    for zone, hour in (("Pacific/Auckland", 0), ("Europe/London", 12)):
        content = saved_by_r_with_times(midnights(zone, hour), value=[1.0, 2.0])
        with pytest.raises(InvalidInput, match="time_zone"):
            read(content, location="a")
        assert revisions(content, location="a", time_zone=zone) == SPRING
    uneven = {name: [days[0], days[1] + timedelta(minutes=7)] for name, days in midnights("Asia/Tokyo").items()}
    assert "dated by UTC" in messages_of(saved_by_r_with_times(uneven, value=[1.0, 2.0]), location="a")


@pytest.mark.parametrize("written", ["{:%Y-%m-%dT%H:%M:%SZ}".format, lambda time: int(time.timestamp() * 1000)])
def test_midnights_that_were_written_in_utc_draw_a_warning_that_the_zone_settles(written):
    times = [[written(time.astimezone(UTC)) for time in column] for column in midnights("Europe/Berlin").values()]
    content = canonical(*(f"a,all,{a},{b},{n}" for n, (a, b) in enumerate(zip(*times, strict=True), 1)))
    assert ("time_zone" in messages_of(content), min(standing(content))) == (True, "2025-03-02")
    assert revisions(content, time_zone="Europe/Berlin") == SPRING
    assert "is not known" in messages_of(content, time_zone="Berlin")


def test_of_two_versions_on_one_local_day_the_later_counts():
    content = canonical(f"a,all,{DAY},2025-03-04T23:30:00Z,1", f"a,all,{DAY},2025-03-05T01:00:00Z,2")
    assert revisions(content, time_zone="Europe/Berlin") == [f"a,all,{DAY},2025-03-05,2"]


# Names


@pytest.mark.parametrize("name", ["New\xa0York", "New\u202fYork", "New  York", "New \u200bYork", "New Yo\xadrk"])
def test_a_space_that_cannot_be_seen_makes_no_second_series(name):
    content = canonical(f"New York,all,{DAY},2025-03-02,1", f"{name},all,{DAY},2025-03-03,2")
    assert revisions(content) == [f"New York,all,{DAY},2025-03-02,1", f"New York,all,{DAY},2025-03-03,2"]
    assert len(revisions(content, where=f"location:{name}")) == 2


def test_a_series_that_was_stored_with_such_a_space_goes_on(light_service, monkeypatch):
    light_service.create()
    with monkeypatch.context() as as_in_0_2:
        for module in (grid, ingest):
            as_in_0_2.setattr(module, "as_it_looks", str)
        light_service.push(canonical(f"New\xa0York,all,{DAY},2025-03-02,1"))
    for day, name in enumerate(["New\xa0York", "New York"], 3):
        assert light_service.push(canonical(f"{name},all,{DAY},2025-03-0{day},{day}"))["changed"] == 1
    assert frame(light_service.read("/history", format="csv")).location.tolist() == ["New\xa0York"] * 3


# Bad rows


def cases(*odd, good=20):
    return lines("location,onset,report_date", *[f"a,{DAY},2025-03-03"] * good, *odd)


@pytest.mark.parametrize(
    "odd",
    [
        "a,1900-01-01,2025-03-03",
        "a,1957-06-14,2025-03-03",
        "a,0000-00-00,2025-03-03",
        "a,2025-02-30,2025-03-03",
        "a,99999,2025-03-03",
        "a,early March,2025-03-03",
        "a,2052-03-01,2025-03-03",
        f"a,{DAY},9999-12-31",
        f"a,{DAY},2999-12-31",
        f",{DAY},2025-03-03",
        f"a, b,{DAY},2025-03-03",
    ],
)
def test_one_bad_row_does_not_refuse_a_list_and_many_do(odd):
    reading = read(cases(odd), form="line_list")
    assert revisions(cases(odd), form="line_list") == [f"a,all,{DAY},2025-03-03,20"]
    assert ["left out" in warning and "line 22" in warning.lower() for warning in reading.warnings] == [True]
    with pytest.raises(InvalidInput):
        read(cases(*[odd] * 8), form="line_list")


@pytest.mark.parametrize("place", ["0", "z"])
def test_a_place_whose_only_case_is_left_out_is_no_series(place):
    content = cases(f"{place},2025-03-09,2025-03-03")
    assert read(content, form="line_list").push.series == (("a", "all"),)
    assert revisions(content, form="line_list") == [f"a,all,{DAY},2025-03-03,20"]


def test_faults_of_several_kinds_are_all_left_out_and_totals_lose_rows_only_if_asked():
    assert standing(cases("a,1900-01-01,2025-03-03", "a,soon,2025-03-03"), form="line_list") == {str(DAY): "20"}
    assert standing(cases(*["a,soon,2025-03-03"] * 30), form="line_list", skip_undated=True) == {str(DAY): "20"}
    totals = canonical(f"a,all,{DAY},2025-03-03,4", "a,all,2025-02-30,2025-03-03,5")
    assert "February 2025 has no day 30" in messages_of(totals)
    assert standing(totals, skip_undated=True) == {str(DAY): "4"}
    assert "is not a number" in messages_of(
        totals.replace("02-30,2025-03-03,5", "03-02,2025-03-03,v"), skip_undated=True
    )


def test_a_lone_case_of_years_before_is_kept_with_a_warning():
    assert "Check their years" in messages_of(cases("a,2021-05-05,2025-03-03"), form="line_list")


def test_a_list_with_both_orders_of_day_and_month_is_not_read_in_one():
    content = cases(*["a,13/02/2025,2025-03-03", "a,02/14/2025,2025-03-03", "a,01/02/2025,2025-03-03"])
    assert "in both ways" in messages_of(content, form="line_list")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2025-W53", "2025 has 52 weeks in the ISO system, and no week 53. Check its year and its number."),
        ("202653", "2026 has 52 weeks in the MMWR system"),
        ("202653", "set week_system=iso"),
        ("202400", "no week 0"),
        ("2024-13-01", "there is no month 13"),
        ("31.04.2024", "April 2024 has no day 31"),
        ("0224-03-02", "its year is not between"),
    ],
)
def test_a_refusal_names_why_a_date_is_none(text, cause):
    content = canonical("a,all,2024-03-02,2027-03-03,4", f"a,all,{text},2027-03-03,5")
    assert cause in messages_of(content, cadence="week")
