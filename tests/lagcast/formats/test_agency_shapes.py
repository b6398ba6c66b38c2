"""Places across the top, rows to add up, headers of two rows, rows of totals, stamps, and folders of two tables."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lagcast
from lagcast.core.errors import InvalidInput
from tests.harness.data import canonical, lines, messages_of, read, revisions, workbook, zipped
from tests.harness.processes import run

ON = {"report_date": "2025-03-05"}
TWO_PLACES = [
    "North,all,2025-03-01,2025-03-05,4",
    "North,all,2025-03-02,2025-03-05,3",
    "South Bay,all,2025-03-01,2025-03-05,6",
    "South Bay,all,2025-03-02,2025-03-05,5",
]


def day(number):
    return date(2025, 3, 2) + timedelta(number)  # a Sunday


# A column for each place


def wide(header, *more):
    return lines(f"date;{header}", "2025-03-01;4;6" + ";1" * len(more), "2025-03-02;3;5" + ";0" * len(more))


@pytest.mark.parametrize(
    "pattern", ["{}", "cases_{}", "new_cases_{}", "{}_cases", "Fälle {}", "{} (cases)", "Cases ({})", "x:{}", "{}.n"]
)
def test_a_column_for_each_place_loses_the_prefix_or_suffix_that_all_share(pattern):
    content = wide(";".join(map(pattern.format, ["North", "South Bay"])))
    assert revisions(content, form="by_location", **ON) == TWO_PLACES
    assert read(content, form="by_location", **ON).read_as.columns["value"] == pattern.format("*")


@pytest.mark.parametrize(
    "names",
    [["North Dakota", "North Carolina"], ["Kings County", "Queens County"], ["New_York", "New_Jersey"], ["01", "06"]],
)
def test_places_that_only_begin_or_end_alike_keep_their_names(names):
    push = read(wide(";".join(names)), form="by_location", **ON).push
    assert [key.location for key in push.series] == sorted(names)


@pytest.mark.parametrize("measures", [("cases", "deaths"), ("ILI", "SARI")])
def test_two_measures_of_each_place_are_a_question(measures):
    content = wide(";".join(f"{what}_{place}" for what in measures for place in ("North", "South Bay")), 1, 2)
    with pytest.raises(InvalidInput, match="several sets of columns"):
        read(content, form="by_location", **ON)
    for options in ({"columns": f"value:{measures[0]}_*"}, {"columns": f"value:{measures[0]}", "form": "by_location"}):
        assert revisions(content, **options, **ON) == TWO_PLACES


def test_weeks_notes_marks_and_a_row_of_totals_are_no_places():
    content = lines(
        "id,year,week,note,North,South", "1,2025,8,,4,<5", "2,2025,9,late,3,6", "3,2025,10,,,1", ",Yhteensä,,,7,7"
    )
    found = revisions(content, cadence="week", form="by_location", week_system="iso", report_date="2025-03-10")
    assert [row.replace(",all,2025-", " ").replace(",2025-03-10,", " ") for row in found] == [
        "North 02-23 4",
        "North 03-02 3",
        "South 03-02 6",
        "South 03-09 1",
    ]
    assert "Line 3, column South: 'six'" in messages_of(
        content.replace(",6", ",six"), cadence="week", form="by_location", week_system="iso", **ON
    )


def test_columns_may_hold_increments_or_the_strata_of_a_place():
    content = lines("date,as_of,a,b", f"{day(0)},{day(1)},4,1", f"{day(0)},{day(2)},2,0")
    assert revisions(content, form="increments", columns="value:*")[1] == f"a,all,{day(0)},{day(2)},6"
    by_age = lines("location,date,n_0-4,n_65+", f"x,{day(0)},4,1")
    assert [row[:5] for row in revisions(by_age, columns="value:n_*", **ON)] == ["x,0-4", "x,65+"]
    assert "already has a column" in messages_of(by_age, form="by_location", **ON)


def test_known_places_are_suggested_and_others_are_asked_about():
    with pytest.raises(InvalidInput) as refusal:
        read(wide("Bayern;Hessen"), **ON)
    assert refusal.value.details["suggestion"] == {"form": "by_location"}
    assert "a column for each place, set form=by_location" in messages_of(wide("Harbour;Old Mill"), **ON)


# Rows to add up


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from(["totals", "snapshots", "increments"]))
def test_the_sum_of_the_parts_is_the_sum_of_their_histories(seed, way):
    chance = np.random.default_rng(seed)
    rows = pd.MultiIndex.from_product([["a", "b"], [101, 102, 103], range(3), range(3, 7)]).to_frame(index=False)
    rows = rows.set_axis(["location", "site", "date", "as_of"], axis=1).assign(
        value=chance.poisson(4, len(rows)) * 7 % 11
    )
    is_kept = (chance.random(len(rows)) < 0.6) | (rows.site == 101)
    rows = rows[is_kept].assign(date=rows.date.map(day), as_of=rows.as_of.map(day)).sample(frac=1, random_state=seed)
    options = {"snapshot": True} if way == "snapshots" else {"form": way}
    whole = read(rows.to_csv(index=False), sum_over="site", **options).push.history()
    parts = read(rows.to_csv(index=False), columns="stratum:site", **options).push.history()
    for vintage in parts.vintages:
        ours, theirs = whole.rows.standing(vintage), parts.rows.standing(vintage)
        places = [parts.series[number].location for number in theirs.series]
        sums = pd.Series(theirs.values[:, 0]).groupby([places, theirs.reference]).sum()
        assert ours.values[:, 0].tolist() == sums.tolist()


def test_a_column_that_is_summed_over_loses_its_role_and_fractions_add_both_parts():
    content = lines("state,county,age_group,date,num,den", *(f"x,{c},{a},{day(0)},1,4" for c in "pq" for a in "yo"))
    history = lagcast.read(content.encode(), kind="fraction", sum_over=["county", "age_group"], **ON)
    assert history.to_frame()[["location", "stratum", "numerator", "denominator"]].values.tolist() == [
        ["x", "all", 4, 16]
    ]
    assert history.read_as.summed_over == ["county", "age_group"]


@pytest.mark.parametrize("name", ["Total", "alle", "00+", "kaikki"])
def test_a_category_that_holds_the_others_is_not_added_to_them(name):
    rows = [f"a,{day(t)},{group},{n * (t + 1)}" for t in range(3) for group, n in (("f", 2), ("m", 3), (name, 5))]
    assert f"where=sex:{name}" in messages_of(lines("location,date,sex,value", *rows), sum_over="sex", **ON)


def test_a_sum_with_a_suppressed_part_is_not_known_and_a_part_given_twice_is_refused():
    rows = [f"a,{day(0)},1,4", f"a,{day(0)},2,<5", f"a,{day(1)},1,4", f"a,{day(1)},2,7"]
    content = lines("location,date,site,value", *rows)
    assert revisions(content, sum_over="site", **ON) == [f"a,all,{day(1)},2025-03-05,11"]
    assert "given twice" in messages_of(content + f"a,{day(1)},2,8\n", sum_over="site", **ON)
    assert "no column 'sites'" in messages_of(content, sum_over="sites", **ON)


@pytest.mark.parametrize("renamed", ["St. Anne", ""])
def test_a_part_that_may_count_twice_under_two_names_draws_a_warning(renamed):
    rows = [f"St Anne,{day(0)},{day(1)},40", f"General,{day(0)},{day(1)},7", f"General,{day(1)},{day(2)},3"]
    content = lines("site,date,as_of,value", *rows, f"{renamed},{day(0)},{day(2)},41")
    options = {"sum_over": "site", "location": "a"}
    assert "The last totals of site 'St Anne' still count" in messages_of(content, **options)
    assert messages_of(content, snapshot=True, **options) == ""
    assert messages_of(content + f"St Anne,{day(1)},{day(2)},2\n", **options) == ""  # Then the other was only late.
    assert messages_of(content + f"St Anne,{day(0)},{day(2)},0\n", **options) == ""


def daily(days):
    return canonical(*(f"a,all,{day(t)},{day(40)},{t + 1}" for t in days))


@pytest.mark.parametrize(("system", "sums"), [("mmwr", {6: 9, 13: 8}), ("iso", {0: 1, 7: 16})])
def test_daily_increments_go_into_their_weeks(system, sums):
    found = revisions(daily([0, 2, 4, 7]), cadence="week", form="increments", week_system=system)
    assert found == [f"a,all,{day(end)},{day(40)},{value}" for end, value in sums.items()]


def test_daily_totals_are_added_up_only_if_asked_and_a_week_that_is_cut_off_is_left_out():
    options = {"cadence": "week", "sum_over": "reference_date", "week_system": "mmwr"}
    assert "sum_over=reference_date" in messages_of(daily(range(14)), cadence="week", week_system="mmwr")
    assert [row[-2:] for row in revisions(daily(range(14)), **options)] == ["28", "77"]
    assert revisions(daily(range(3, 14)), **options) == [f"a,all,{day(13)},{day(40)},77"]
    assert "in the middle of a week" in messages_of(daily(range(3, 14)), **options)
    with pytest.raises(InvalidInput, match="do not add up"):
        read(daily([3]), **options)
    months = revisions(daily(range(-1, 32)), cadence="month", sum_over="reference_date")
    assert [row[6:16] + row[27:] for row in months] == ["2025-03-01,465", "2025-04-01,63"]


# Headers of two rows, and rows of totals

RELEASES = [["", date(2024, 5, 28), date(2024, 8, 29)], ["time", "2024q2", "2024q3"]]
QUARTERS = [["2023-10-01", 100, 101], ["2024-01-01", 103, 104]]


def as_csv(rows):
    return lines(*(",".join(map(str, row)) for row in rows))


@pytest.mark.parametrize("saved", [as_csv, lambda rows: workbook(("a", rows))], ids=["csv", "xlsx"])
@pytest.mark.parametrize(
    "rows",
    [
        [["Output"], [], *RELEASES, *QUARTERS],
        [["quarter", *RELEASES[1][1:]], RELEASES[0], *QUARTERS],
        [["", *RELEASES[0]], ["location", "date", *RELEASES[1][1:]], *(["a", *row] for row in QUARTERS)],
    ],
    ids=["days above", "days below", "known names below"],
)
def test_the_days_of_releases_count_whichever_row_has_them(rows, saved):
    found = revisions(saved(rows), cadence="quarter", kind="value", location="a")
    assert found[:2] == ["a,all,2023-10-01,2024-05-28,100", "a,all,2023-10-01,2024-08-29,101"]


@pytest.mark.parametrize("first", [("", "date"), ("Date", "")])
def test_places_may_span_their_measures(first):
    header = [[first[0], "North", "", "South Bay", ""], [first[1], *["cases", "deaths"] * 2]]
    content = workbook(("a", [*header, ["2025-03-01", 4, 0, 6, 1], ["2025-03-02", 3, 1, 5, 0]]))
    assert revisions(content, columns="value:*_cases", **ON) == TWO_PLACES


def test_years_may_span_their_months():
    content = lines(",2024,,2025", "location,Nov,Dec,Jan", "a,1,2,3")
    assert [row[6:13] for row in revisions(content, cadence="month", **ON)] == ["2024-11", "2024-12", "2025-01"]


@pytest.mark.parametrize("word", ["I alt", "Samtals", "Kopā", "รวม", ""])
def test_a_row_that_is_the_sum_of_the_others_is_left_out_in_any_language(word):
    rows = ["2025-03-01;1.200;0,4", "2025-03-02;34;0,1"]
    for table in ([*rows, f"{word};1.234;0,3"], [f"{word};1.234;0,3", *rows]):
        reading = read(lines("date;value;rate", *table), location="a", decimal="comma", **ON)
        assert (reading.push.rows.values.sum(), "notes or totals" in reading.warnings[0]) == (1234, True)


def test_sums_of_groups_are_left_out_and_a_row_that_is_no_sum_is_refused():
    rows = ["a,2025-03-01,4", "a,2025-03-02,3", "a,alls,7", "b,2025-03-01,1", "b,2025-03-02,1", "b,alls,2", ",allt,9"]
    assert len(revisions(lines("location,date,value", *rows), **ON)) == 4
    assert "'alls' is not a date" in messages_of(lines("location,date,value", *rows[:2], "a,alls,8"), **ON)


# Stamps


@pytest.mark.parametrize(
    "pattern",
    ["%Y-%m-%d_%H-%M-%S", "%Y%m%d_%H%M%S", "%Y%m%d%H%M%S", "%Y%m%d%H%M", "%Y-%m-%dT%H-%M-%SZ", "v%Y.%m.%d %Hh%M"],
)
def test_a_version_may_be_stamped_with_its_time_and_the_later_counts(pattern):
    stamps = [pd.Timestamp(f"2025-03-05 {time}").strftime(pattern) for time in ("17:05", "07:48:17")]
    content = lines("location,date,value,version", f"a,{day(0)},5,{stamps[0]}", f"a,{day(0)},4,{stamps[1]}")
    assert revisions(content) == [f"a,all,{day(0)},2025-03-05,5"]
    named = lines("location,date,value", f"a,{day(0)},5")
    assert revisions(named, filename=f"cases_{stamps[0]}.csv") == revisions(content)


def test_a_version_that_is_no_date_gives_way_to_the_option():
    content = lines("location,date,value,version", f"a,{day(0)},5,v3")
    assert (revisions(content, **ON), "is not a date" in messages_of(content)) == (
        [f"a,all,{day(0)},2025-03-05,5"],
        True,
    )


# Folders


def release(number, size=100, place="a"):
    return lines("location,date,value", *(f"{place},{day(t)},{size + t + number}" for t in range(number + 6)))


def folder(path, files):
    path.mkdir()
    for name, content in files.items():
        (path / name).write_text(content)
    return path


def named(kind, numbers, **how):
    return {f"{kind}_{day(number + 6)}.csv": release(number, **how) for number in numbers}


@pytest.mark.parametrize("others", [range(4), [1], [5, 6]], ids=["the same days", "between", "later"])
def test_a_folder_or_a_zip_of_two_tables_is_refused(tmp_path, others):
    files = named("admissions", [0, 2, 3]) | named("deaths", others, size=3)
    (tmp_path / "all.zip").write_bytes(zipped(files))
    for source in (folder(tmp_path / "all", files), tmp_path / "all.zip"):
        with pytest.raises(InvalidInput, match=r"two tables: .*'admissions_\*'"):
            lagcast.read(source)


def test_a_table_that_was_renamed_or_split_is_one_table(tmp_path):
    renamed = folder(tmp_path / "renamed", named("old", [0, 1, 3]) | named("new", [2, 4]))
    assert len(lagcast.read(renamed).report_dates) == 5
    split = folder(tmp_path / "split", named("a", [0, 1]) | named("b", [0, 1], size=3, place="b"))
    assert len(lagcast.read(split, snapshot=False).to_frame().location.unique()) == 2


def test_files_that_date_their_own_rows_may_revise_each_other_but_not_on_one_day(tmp_path):
    def reported(on, size):
        return canonical(*(f"a,all,{day(t)},{day(on)},{size + t}" for t in range(6)))

    later = folder(tmp_path / "later", {"monday.csv": reported(8, 100), "friday.csv": reported(12, 200)})
    assert len(lagcast.read(later).report_dates) == 2
    with pytest.raises(InvalidInput, match="two tables"):
        lagcast.read(folder(tmp_path / "same", {"cases.csv": reported(8, 200), "admissions.csv": reported(8, 100)}))


def test_files_that_are_named_one_by_one_draw_a_warning_and_a_stray_file_is_pointed_out(tmp_path):
    mixed = folder(tmp_path / "mixed", named("admissions", [0, 2]) | named("deaths", [1], size=3))
    with pytest.warns(lagcast.LagcastWarning, match="two tables"):
        lagcast.read(sorted(mixed.iterdir()))
    stray = folder(tmp_path / "stray", named("cases", [0, 1]) | {"places.csv": "location,name\na,Town\n"})
    with pytest.raises(InvalidInput, match=r"2 named 'cases_\*', 1 named 'places'"):
        lagcast.read(stray)


def test_of_a_day_s_snapshots_the_last_is_read(tmp_path):
    files = {f"cases_{day(9)}_{time}.csv": release(0, size) for time, size in (("07-48-17", 100), ("17-05-00", 200))}
    with pytest.warns(lagcast.LagcastWarning, match="a later one of the same day"):
        assert lagcast.read(folder(tmp_path / "all", files)).to_frame().value.min() == 200


def test_push_stores_nothing_of_a_folder_of_two_tables(embedded, tmp_path):
    mixed = folder(tmp_path / "mixed", named("admissions", [0, 2]) | named("deaths", [1], size=3))
    embedded.serve(methods="uncorrected")
    with lagcast.Client(embedded.url) as client:
        client.set_signal("cases")
        with pytest.raises(InvalidInput, match="two tables"):
            client.push_all("cases", mixed)
        result = run("push", mixed, "--signal", "cases", "--url", embedded.url)
        assert (result.returncode, "two tables" in result.stderr, client.pushes("cases")) == (1, True, [])
