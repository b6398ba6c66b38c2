"""The rules of the history, on both databases."""

import itertools
import json
from datetime import date, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.harness.data import canonical


def day(number):
    return date(2024, 1, 1) + timedelta(number)


statements = st.dictionaries(
    st.tuples(st.sampled_from(["06", "39"]), st.integers(0, 2), st.integers(2, 6)), st.integers(0, 2), min_size=1
)


def lines(cells):
    return [f"{place},all,{day(reference)},{day(report)},{value}" for (place, reference, report), value in cells]


def changes(stated):
    """What the history must hold: each cell's first value, and each that differs from the one before."""
    by_cell = itertools.groupby(sorted(stated.items()), lambda item: item[0][:2])
    return lines(next(run) for _, rows in by_cell for _, run in itertools.groupby(rows, lambda item: item[1]))


def test_order_of_arrival_and_repeats_change_nothing(service):
    names = (f"signal-{number}" for number in itertools.count())

    @settings(max_examples=25)
    @given(statements, st.randoms(use_true_random=False))
    def check(stated, random):
        name = next(names)
        service.create(name)
        cells = list(stated.items())
        random.shuffle(cells)
        pushes = [cells[start::4] for start in range(min(4, len(cells)))]
        for push in [*pushes, random.choice(pushes)]:
            receipt = service.push(canonical(*lines(push)), name)
        assert receipt["unchanged"] == receipt["rows"]
        assert service.history(signal=name) == changes(stated)

    check()


def test_later_vintages_never_change_an_earlier_read(service):
    names = (f"signal-{number}" for number in itertools.count())

    @settings(max_examples=15)
    @given(statements, st.integers(2, 5))
    def check(stated, cut):
        name = next(names)
        service.create(name)
        early = [("01", 0, 2), 1], *(item for item in stated.items() if item[0][2] <= cut)
        service.push(canonical(*lines(early)), name)
        before = service.history(signal=name, as_of=day(cut))
        service.push(canonical(*lines([*stated.items(), (("01", 0, 6), 5)])), name)
        assert service.history(signal=name, as_of=day(cut)) == before

    check()


def test_a_late_vintage_between_two_equal_values_brings_the_second_back(service):
    service.create()
    service.push(canonical("06,all,2024-01-01,2024-01-02,5", "06,all,2024-01-01,2024-01-04,5"))
    assert len(service.history()) == 1
    service.push(canonical("06,all,2024-01-01,2024-01-03,9"))
    assert [row.rpartition(",")[2] for row in service.history()] == ["5", "9", "5"]


def test_the_receipt_counts_added_changed_and_unchanged_rows(service):
    service.create()
    service.push(canonical("06,all,2024-01-01,2024-01-02,5", "06,all,2024-01-02,2024-01-02,1"))
    rows = "06,all,2024-01-01,2024-01-03,5", "06,all,2024-01-02,2024-01-03,0", "06,all,2024-01-03,2024-01-03,-2"
    receipt = service.push(canonical(*rows))
    assert [receipt[name] for name in ("added", "changed", "unchanged")] == [1, 1, 1]
    assert "below zero" in receipt["warnings"][0]
    assert service.history(as_of="2024-01-03")[-1].endswith(",-2")


def test_a_vintage_that_changes_nothing_is_still_a_vintage(service):
    service.create()
    for report in ("2024-01-02", "2024-01-05"):
        service.push(canonical(f"06,all,2024-01-01,{report},5"))
    assert service.get("/signals/cases").json()["report_dates"] == ["2024-01-02", "2024-01-05"]


def test_a_contradiction_is_refused_whole_until_it_says_replace(service):
    service.create()
    service.push(canonical("06,all,2024-01-01,2024-01-02,5", "06,all,2024-01-01,2024-01-03,5"))
    before = service.history(), service.get("/signals/cases").json()
    other = canonical("06,all,2024-01-01,2024-01-03,7", "39,all,2024-01-01,2024-01-04,1")
    problem = service.push(other, status=409)
    assert "has 5, not 7" in problem["detail"]
    assert "replace=true" in problem["remedy"]
    assert (service.history(), service.get("/signals/cases").json()) == before

    assert service.push(other, replace=True)["replaced"] == 1
    assert "06,all,2024-01-01,2024-01-03,7" in service.history()
    assert [row["value"] for row in service.read("/history", replaced=True)["rows"]] == [5]


def test_a_dry_run_stores_nothing(service):
    service.create()
    assert service.push(canonical("06,all,2024-01-01,2024-01-02,5"), dry_run=True)["added"] == 1
    assert service.history() == []
    assert service.get("/signals/cases").json()["series"] == []


def test_json_is_read_like_csv(service):
    service.create()
    service.push(json.dumps([{"location": "06", "reference_date": "2024-01-01", "value": 5}]), report_date="2024-01-02")
    assert service.history() == ["06,all,2024-01-01,2024-01-02,5"]


def test_text_stays_text(service):
    service.create()
    names = ["06", "NA", "'; DROP TABLE revisions; --", 'São "Paulo", SP', "=1+1"]
    rows = [{"location": name, "reference_date": "2024-01-01", "value": 1} for name in names]
    service.push(json.dumps(rows), report_date="2024-01-02")
    assert [row["location"] for row in service.read("/history")["rows"]] == sorted(names)
    assert service.history(location="=1+1")[0].startswith("'=1+1,")


@pytest.mark.parametrize(
    ("row", "named"),
    [
        ("06,all,2024-02-30,2024-03-02,5", "2024-02-30"),
        ("06,all,2024-01-01,2024-01-03,many", "many"),
        ("06,all,2024-01-01,2024-01-03,inf", "inf"),
        ("06,all,2024-01-09,2024-01-03,5", "before its reference date"),
        ("06,all,2024-01-01,2024-01-02,6", "twice"),
        (",all,2024-01-01,2024-01-03,5", "location"),
    ],
)
def test_a_bad_row_is_named_and_nothing_is_stored(light_service, row, named):
    light_service.create()
    problem = light_service.push(canonical("06,all,2024-01-01,2024-01-02,5", row), status=422)
    assert named in problem["detail"]
    assert "ine 3" in problem["detail"]
    assert light_service.history() == []


def test_a_weekly_signal_keeps_to_one_weekday(light_service):
    light_service.create(cadence="week")
    light_service.push(canonical("06,all,2024-01-06,2024-01-03,5"))
    problem = light_service.push(canonical("06,all,2024-01-07,2024-01-10,5"), status=422)
    assert "Saturday" in problem["detail"]
