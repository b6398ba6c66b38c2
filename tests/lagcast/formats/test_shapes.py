"""The layouts that other tools write, and what an absent row means in each."""

import json
from datetime import date, timedelta

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lagcast.core.errors import InvalidInput
from tests.harness.data import canonical, read, revisions

DAYS = 4


def day(number):
    return date(2024, 1, 1) + timedelta(number)


def table(names, rows):
    return "\n".join(",".join(map(str, row)) for row in (names, *rows))


def in_every_shape(added):
    """`added[t, r]` is what the report of day `r` added to day `t`."""
    total = {(t, r): sum(added[t, earlier] for earlier in range(t, r + 1)) for t, r in added}
    every = [(day(t), day(r), value) for (t, r), value in total.items()]
    changes = [(day(t), day(r), value) for (t, r), value in total.items() if t == r or added[t, r]]
    days = range(DAYS)
    epidata = [
        {
            "geo_value": "06",
            "time_value": int(f"{t:%Y%m%d}"),
            "issue": int(f"{r:%Y%m%d}"),
            "value": value,
            "missing_value": 0,
        }
        for t, r, value in changes
    ]
    by_delay = [(day(t), *(added.get((t, t + k), "") for k in days)) for t in days]
    expected = [f"06,all,{t},{r},{value}" for t, r, value in changes]
    return expected, {
        "hubverse": (table(["target_end_date", "as_of", "observation"], every), {}),
        "epidata": (json.dumps({"epidata": epidata, "result": 1}), {}),
        "epiprocess": (table(["time_value", "version", "cases_seen"], changes), {}),
        "epinowcast": (table(["reference_date", "report_date", "confirm"], [*every, (day(1), day(9), "NA")]), {}),
        "by delay": (
            table(["reference_date", "delay", "count"], [(day(t), r - t, n) for (t, r), n in added.items()]),
            {"form": "increments"},
        ),
        "sparse increments": (
            table(["date", "report_date", "count"], [(day(t), day(r), n) for (t, r), n in added.items() if n]),
            {"form": "increments"},
        ),
        "KIT": (table(["date", *(f"value_{k}d" for k in days)], by_delay), {}),
        "numbered delays": (table(["", *days], by_delay), {"form": "increments"}),
        "matrix": (
            table(["collected", *map(day, days)], [(day(r), *(total.get((t, r), "") for t in days)) for r in days]),
            {},
        ),
        "matrix turned": (
            table(["date", *map(day, days)], [(day(t), *(total.get((t, r), 0) for r in days)) for t in days]),
            {},
        ),
        "line list": (
            table(["onset_date", "report_date"], [(day(t), day(r)) for (t, r), n in added.items() for _ in range(n)]),
            {"form": "line_list"},
        ),
    }


CELLS = [(t, r) for t in range(DAYS) for r in range(t, DAYS)]


@settings(max_examples=25)
@given(st.fixed_dictionaries({(t, r): st.integers(t == 0 or t == DAYS - 1, 3) for t, r in CELLS}))
def test_a_history_written_in_every_shape_reads_back_the_same(added):
    expected, shapes = in_every_shape(dict(sorted(added.items())))
    for shape, (content, options) in shapes.items():
        assert (shape, revisions(content, location="06", **options)) == (shape, expected)


def test_kit_s_weeks_come_out_four_days_after_their_sunday():
    header = "location,age_group,date,value_-1w,value_0w,value_1w,value_>1w\n"
    content = header + "DE,00+,2024-01-07,2,3,-1,9\nDE,00+,2024-01-14,4,,,"
    expected = [
        "2024-01-07,2024-01-04,2",
        "2024-01-07,2024-01-11,5",
        "2024-01-07,2024-01-18,4",
        "2024-01-14,2024-01-11,4",
    ]
    assert revisions(content, cadence="week") == [f"DE,00+,{line}" for line in expected]
    assert "value_>1w" in read(content, cadence="week").warnings[0]


def test_a_weekly_delay_counts_weeks():
    content = "reference_date,delay,count\n2024-01-06,0,5\n2024-01-06,2,1"
    assert revisions(content, cadence="week", location="a")[-1] == "a,all,2024-01-06,2024-01-20,6"


def test_epidata_s_weeks_deletions_and_truncation():
    def row(issue, value, missing):
        return {
            "geo_value": "ny",
            "time_type": "week",
            "time_value": 202053,
            "issue": issue,
            "value": value,
            "missing_value": missing,
        }

    reply = json.dumps({"epidata": [row(202101, 2.5, 0), row(202102, None, 5), row(202103, None, 4)], "result": 2})
    assert revisions(reply, "value", "week") == ["ny,all,2021-01-02,2021-01-09,2.5", "ny,all,2021-01-02,2021-01-23,"]
    assert "truncated" in read(reply, "value", "week").warnings[0]


def test_delphi_s_parquet_gives_fractions():
    rows = {"geo_value": ["06"], "time_value": [day(0)], "issue_date": [day(3)], "lag": [3], "num": [2.0], "den": [9.0]}
    assert revisions(pd.DataFrame(rows).to_parquet(), "fraction") == ["06,all,2024-01-01,2024-01-04,2,9"]


def test_a_row_for_each_place_and_a_column_for_each_date_is_one_vintage():
    rows = revisions("fips,1/13/24,1/14/24\n06,1,2\nTotal,1,2", report_date="2024-01-15")
    assert rows == ["06,all,2024-01-13,2024-01-15,1", "06,all,2024-01-14,2024-01-15,2"]


def test_a_snapshot_withdraws_what_it_omits_within_its_span_from_its_date_on(service):
    service.create()
    first = table(["date", "location", "value"], [(day(t), place, 5) for t in range(3) for place in ("06", "39")])
    second = table(["date", "location", "value"], [(day(1), "06", 6), (day(2), "06", 5), (day(2), "39", 5)])
    service.push(second, filename="cases-2024-01-09.csv")
    upload = service.post("/ingest?signal=cases", files={"file": ("cases_20240105.csv", first)}).json()
    assert (upload["read_as"]["snapshot"], upload["read_as"]["dated_by"], upload["withdrawn"]) == (True, "name", 1)
    assert len(service.history(as_of="2024-01-08")) == 6
    assert [line.split(",")[2] for line in service.history(as_of="2024-01-09", location="39")] == [
        "2024-01-01",
        "2024-01-03",
    ]


def test_increments_add_to_what_is_stored_in_any_order(service):
    service.create()
    for report, added in ((3, 4), (1, 10), (2, -1), (1, 10)):
        service.push(canonical(f"06,all,{day(0)},{day(report)},{added}"), form="increments")
    assert [line.rpartition(",")[2] for line in service.history()] == ["10", "9", "13"]


@pytest.mark.parametrize("format", ["csv", "json", "parquet"])
def test_a_history_that_was_read_out_can_be_pushed_back(light_service, format):
    for name in ("cases", "copy"):
        light_service.create(name)
    light_service.push(
        canonical(
            "=1+1,all,2024-01-01,2024-01-02,5", "=1+1,all,2024-01-01,2024-01-03,", "06,-x,2024-01-01,2024-01-03,0.5"
        )
    )
    light_service.push(light_service.get(f"/history?signal=cases&format={format}").content, "copy")
    assert light_service.history(signal="copy") == light_service.history()
    assert len(light_service.history()) == 3


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ([f"06,all,2024-01-01,2024-01-0{n},{10 - n}" for n in range(2, 7)], "form=increments"),
        (["6,all,2024-01-01,2024-01-02,1"], "'06' beside '6'"),
        (["39,old,2024-01-01,2024-01-02,1", "39,Old,2024-01-01,2024-01-02,1"], "'Old' beside 'old'"),
        (["06,all,2024-01-01,2924-01-02,1"], "2924-01-02 is in the future"),
        (["06,all,2024-01-01,2024-01-02,<5", "39,all,2024-01-01,2024-01-02,7"], "suppressed"),
        (["06,all,2024-01-01,2024-01-02,NA"], "withdraws"),
        ([f"06,all,{day(7 * week)},2024-03-01,1" for week in range(5)], "cadence to week"),
    ],
)
def test_the_receipt_warns_of_what_looks_wrong(light_service, rows, warning):
    light_service.create()
    assert light_service.push(canonical("06,all,2024-01-01,2024-01-01,1"))["warnings"] == []
    assert warning in " ".join(light_service.push(canonical(*rows), dry_run=True)["warnings"])


def test_a_vintage_from_the_future_is_not_the_newest(light_service):
    light_service.create()
    light_service.push(canonical("06,all,2024-01-01,2024-01-02,1", "06,all,2024-01-01,2924-01-03,2"))
    assert light_service.computed()["as_of"] == "2024-01-02"


def test_daily_data_for_a_weekly_signal_is_named_as_that():
    with pytest.raises(InvalidInput, match="days, and the signal is weekly"):
        read(canonical(*(f"a,all,2024-01-0{day},2024-01-09,1" for day in range(1, 8))), cadence="week")
