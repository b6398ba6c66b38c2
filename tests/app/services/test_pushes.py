"""What pushes mean together, what their receipts say, and taking them back."""

import gzip
import hashlib
from datetime import date, timedelta

import pytest
import sqlalchemy as sa

from app.services.ingestion import ingest, pushes
from app.store import schema
from app.store.encoding import packing
from lagcast.core.calendar import iso
from lagcast.core.revisions.replay import Replay
from lagcast.evaluation.simulator import Scenario, simulate
from tests.harness.data import as_csv, canonical
from tests.harness.processes import run


def day(number):
    return str(date(2024, 5, 1) + timedelta(number - 1))


def totals(report, **places):
    """Each place's values from the 1st on. `...` is no row, and None a blank."""
    rows = ((place, t, value) for place, values in places.items() for t, value in enumerate(values, 1))
    return canonical(*(f"{p},all,{day(t)},{day(report)},{'' if v is None else v}" for p, t, v in rows if v is not ...))


def cases(*rows):
    """(place, onset) or (place, onset, report)."""
    header = "id,location,onset_date" + ",report_date" * (len(rows[0]) == 3)
    return "\n".join([header, *(",".join([f"patient-{n}", row[0], *map(day, row[1:])]) for n, row in enumerate(rows))])


def standing(service, as_of):
    rows = service.read("/history", as_of=day(as_of))["rows"]
    return {f"{row['location']}{int(row['reference_date'][-2:])}": row["value"] for row in rows if row["value"]}


def state(service):
    view = service.get("/signals/cases").json()
    return service.history(), service.history(replaced=True), view["series"], view["report_dates"]


@pytest.fixture
def api(light_service):
    light_service.create()
    return light_service


@pytest.mark.parametrize(
    "later", [(totals(6, x=[2, ..., 2]), {}), (cases(("x", 1, 6), ("x", 3, 6)), {"form": "line_list"})]
)
def test_a_withdrawal_outlives_a_push_that_spans_its_date(api, later):
    api.push(totals(4, x=[1, 50, 1]))
    assert api.push(totals(5, x=[..., None]))["withdrawn"] == 1
    api.push(later[0], **later[1])
    assert api.history(start=day(2), end=day(2))[-1] == f"x,all,{day(2)},{day(5)},"
    assert standing(api, 6) == {"x1": 2, "x3": 2}


def test_a_whole_line_list_counts_each_case_once_and_moves_corrected_ones(api):
    whole = {"form": "line_list", "snapshot": True}
    api.push(cases(("x", 1), ("x", 2), ("y", 2)), report_date=day(3), **whole)
    receipt = api.push(cases(("x", 2), ("x", 2), ("x", 2), ("x", 4)), report_date=day(4), **whole)
    assert (standing(api, 3), standing(api, 4)) == ({"x1": 1, "x2": 1, "y2": 1}, {"x2": 3, "x4": 1})
    names = "cases", "rows", "added", "changed", "zeroed", "implied_zeros"
    assert [receipt[name] for name in names] == [4, 2, 1, 1, 2, 1]


def test_a_whole_list_that_was_given_its_location_speaks_for_no_other(api):
    for place, report in (("x", 3), ("y", 4)):
        api.push(
            f"id,onset_date\n7,{day(1)}\n", form="line_list", snapshot=True, location=place, report_date=day(report)
        )
    assert standing(api, 4) == {"x1": 1, "y1": 1}


@pytest.mark.parametrize("order", [1, -1])
def test_a_later_export_corrects_its_own_day_and_not_the_past(api, order):
    exports = cases(("x", 1, 3), ("x", 2, 4)), cases(("y", 2, 3), ("x", 2, 4), ("x", 3, 5), ("x", 3, 6))
    for export in exports[::order]:
        api.push(export, form="line_list", snapshot=True)
    assert [standing(api, n) for n in (3, 5, 6)] == [
        {"x1": 1},
        {"x1": 1, "x2": 1, "x3": 1},
        {"x2": 1, "x3": 2, "y2": 1},
    ]


def test_a_whole_list_that_does_not_say_so_is_not_counted_twice(api):
    rows = [("x", t) for t in range(1, 7)]
    assert "snapshot=true" in api.push(cases(*rows), form="line_list", report_date=day(7))["warnings"][0]
    again = {"content": cases(*rows, ("x", 7)), "form": "line_list", "report_date": day(8)}
    assert "snapshot=true" in api.push(**again, status=409)["remedy"]
    assert api.push(**again, snapshot=False)["warnings"] == []


def test_a_corrected_line_list_takes_the_place_of_its_own_and_leaves_another_laboratory_s(api):
    first, second = cases(("x", 1, 5), ("x", 3, 4), ("w", 3, 6)), cases(("x", 2, 5), ("x", 3, 4), ("x", 3, 6))
    for content in (first, cases(("z", 2, 5))):
        api.push(content, form="line_list")
    assert "replace=true" in api.push(second, form="line_list", dry_run=True)["warnings"][0]
    assert api.push(second, form="line_list", replace=True)["dropped"] == 2
    api.push(first, form="line_list")  # A repeat of the old export does not bring its cases back.
    assert standing(api, 6) == {"x2": 1, "x3": 2, "z2": 1}
    assert [series["location"] for series in state(api)[2]] == ["x", "z"]


@pytest.mark.parametrize("order", [1, -1])
def test_an_implied_zero_yields_to_another_file_s_row(api, order):
    for content in (cases(("x", 1, 5), ("x", 3, 5)), cases(("x", 2, 5)))[::order]:
        assert api.push(content, form="line_list")["warnings"] == []
    assert standing(api, 5) == {"x1": 1, "x2": 1, "x3": 1}


def test_the_parts_of_a_snapshot_cover_their_own_dates_whatever_is_repeated(api):
    for content in (totals(8, x=[4, 4, 4]), totals(9, x=[7]), totals(9, x=[..., ..., 7])):
        api.push(content, snapshot=True)
    tag = api.get("/history?signal=cases").headers["etag"]
    api.push(totals(8, x=[4, 4, 4]), snapshot=True)
    assert (standing(api, 9), api.get("/history?signal=cases").headers["etag"]) == ({"x1": 7, "x2": 4, "x3": 7}, tag)


def test_a_corrected_snapshot_drops_the_rows_that_it_no_longer_has(api):
    api.push(totals(8, x=[4, 4]), snapshot=True)
    api.push(totals(9, x=[5, 5, 5, 99], typo=[1]), snapshot=True)
    api.push(totals(9, part=[3]), snapshot=True)
    before = state(api)
    receipt = api.push(totals(9, x=[6, ..., 5]), snapshot=True, replace=True)
    assert standing(api, 9) == {"part1": 3, "x1": 6, "x3": 5}
    assert [receipt[name] for name in ("changed", "unchanged", "withdrawn", "replaced", "dropped")] == [1, 1, 1, 4, 3]
    assert sorted(row["value"] for row in api.read("/history", replaced=True)["rows"]) == [1, 5, 5, 99]
    assert api.delete(f"/pushes/{receipt['push']}").json()["series_restored"] == [
        {"location": "typo", "stratum": "all"}
    ]
    assert state(api) == before


def test_the_receipt_counts_each_row_once(api):
    api.push(totals(8, x=[1, 2, 3, 4]))
    receipt = api.push(totals(9, x=[1, 5, None, ..., 6]), snapshot=True)
    names = "rows", "added", "changed", "unchanged", "withdrawn", "omitted"
    assert [receipt[name] for name in names] == [4, 1, 1, 1, 2, 1]


def test_the_log_shows_each_push_and_keeps_no_row_of_a_line_list(service):
    service.create()
    content = cases(("x", 1, 2), ("x", 1, 2)).encode()
    receipt = service.push(gzip.compress(content), form="line_list", filename="<b>lab</b>.csv")
    assert service.push(content, form="line_list", dry_run=True)["push"] is None
    [entry] = service.read("/pushes")["items"]
    assert service.get(f"/pushes/{receipt['push']}").json() == entry
    assert (entry["filename"], entry["digest"]) == ("<b>lab</b>.csv", hashlib.sha256(content).hexdigest())
    assert (entry["counts"]["cases"], entry["counts"]["added"], entry["undone_at"]) == (2, 1, None)
    with service.runtime.database.read() as connection:
        [page] = connection.scalars(sa.select(schema.pages.c.content))
        assert packing.unpacked(page)[:, 3:].tolist() == [[2]]
        assert "patient" not in str(connection.execute(sa.select(schema.pushes)).all())


def test_an_undo_refits_to_the_numbers_of_a_history_that_never_had_the_push(service):
    scenario = Scenario(series=2, days=50, max_lag=15, skipped=0)
    push = simulate(scenario)
    service.create(target_lag=10, methods=["ladder"])
    service.push(as_csv(push, scenario.settings(), push.rows.report != push.vintages[-20]))
    before, clean = service.computed(), state(service)

    rows = (f"{place},all,{iso(push.vintages[-21])},{iso(push.vintages[-20])},9000" for place in ("01", "O2"))
    wrong = service.push(canonical(*rows))
    assert service.computed()["series"][0] != before["series"][0]
    spoiled = state(service)
    preview = service.delete(f"/pushes/{wrong['push']}?dry_run=true").json()
    assert state(service) == spoiled
    undone = service.delete(f"/pushes/{wrong['push']}").json()
    for outcome in (preview, undone):
        assert (outcome["series_removed"][0]["location"], outcome["vintages_removed"]) == (
            "O2",
            [iso(push.vintages[-20])],
        )
    assert (service.read("/nowcast")["stale"], undone["job"]["status"]) == (True, "queued")
    assert (service.computed(), state(service)) == (before, clean)
    assert "already" in service.delete(f"/pushes/{wrong['push']}").json()["warnings"][0]
    assert service.delete("/pushes/999").status_code == 404


def test_daily_snapshots_share_their_repeats_and_replay_whole_after_an_undo(api):
    values = [[100 + t + (t >= n - 2) * n for t in range(n)] for n in range(8, 28)]
    ids = [api.push(totals(len(vintage), x=vintage), snapshot=True)["push"] for vintage in values]
    with api.runtime.database.read() as connection:
        assert list(connection.scalars(sa.select(schema.pages.c.depth).order_by("id"))) == [*range(16), *range(4)]
    api.delete(f"/pushes/{ids[0]}")
    assert [list(standing(api, len(vintage)).values()) for vintage in values[1:]] == values[1:]


def test_a_push_and_its_undo_leave_a_later_whole_list_as_it_was_heard(api):
    api.push(cases(("y", 2, 9)), form="line_list")
    api.push(cases(("x", 2, 6), ("x", 2, 9), ("y", 2, 9), ("x", 2, 12)), form="line_list", snapshot=True)
    before = state(api)
    api.delete(f"/pushes/{api.push(cases(('x', 2, 3)), form='line_list')['push']}")
    assert state(api) == before


def test_a_daily_whole_list_replays_only_its_own_day(api, monkeypatch):
    rows, replayed, advance = [("x", t, t + 1) for t in range(1, 13)], [], Replay.advance
    for count in range(1, len(rows)):
        api.push(cases(*rows[:count]), form="line_list", snapshot=True, replace=count == 5)
    monkeypatch.setattr(Replay, "advance", lambda self, day, *rest: replayed.append(day) or advance(self, day, *rest))
    api.push(cases(*rows), form="line_list", snapshot=True)
    assert (list(map(iso, replayed)), sum(standing(api, 13).values())) == ([day(13)], 12)


def reading(service):
    return service.get("/signals/cases").json()["settings"]["reading"]


def test_an_undo_takes_back_the_options_that_its_push_remembered_and_names_who_used_them(api):
    api.patch("/signals/cases", json={"reading": "decimal=point"})
    wrong = api.push(totals(4, x=[10]), form="increments", remember=True)["push"]
    misread = api.push(totals(5, x=[12]), stratum="all", remember=True)["push"]
    api.push(totals(6, x=[13]), form="totals")
    forgotten, used = api.delete(f"/pushes/{wrong}").json()["warnings"]
    assert (reading(api), reading(api) in forgotten) == ("decimal=point&stratum=all", True)
    assert f"to read push {misread}." in used
    api.push(totals(7, x=[14]))
    assert standing(api, 7) == {"x1": 14}


def test_an_undo_leaves_reading_options_that_were_set_since(api):
    receipt = api.push(totals(4, x=[10]), form="increments", remember=True)
    api.patch("/signals/cases", json={"reading": "form=increments"})
    api.delete(f"/pushes/{receipt['push']}")
    assert reading(api) == "form=increments"


def test_a_push_is_refused_if_the_options_that_it_was_read_with_have_gone_meanwhile(api, monkeypatch):
    wrong, store = api.push(totals(4, x=[10]), form="increments", remember=True)["push"], ingest.store
    monkeypatch.setattr(
        ingest, "store", lambda *given, **named: pushes.undo(api.runtime, wrong) and store(*given, **named)
    )
    assert "changed during the push" in api.push(totals(5, x=[12]), status=409)["detail"]


def test_an_undo_names_a_repeat_that_still_stands(api):
    first, second = (api.push(totals(4, x=[1]))["push"] for _ in range(2))
    assert f"push {second}" in api.delete(f"/pushes/{first}").json()["warnings"][0]
    assert standing(api, 4) == {"x1": 1}


def test_the_jobs_of_an_undone_push_end_quietly(api):
    api.delete(f"/pushes/{api.push(totals(4, x=[1]))['push']}")
    api.work()
    assert [job["status"] for job in api.read("/jobs")["items"]] == ["succeeded"]
    assert "no data yet" in api.read("/nowcast", status=404)["detail"]
    assert api.patch("/signals/cases", json={"cadence": "week"}).is_success


def test_a_removal_says_what_it_removed_and_can_be_taken_back_or_pushed_over(api):
    api.push(totals(4, x=[1], y=[1]))
    api.push(totals(5, x=[2], y=[2]))
    api.work()
    before, tag = state(api), api.get("/nowcast?signal=cases").headers["etag"]
    assert [
        api.delete(f"/history?signal=cases{more}").status_code
        for more in ("", "&location=q", "&report_date=2024-05-09")
    ] == [422, 404, 404]
    series = api.delete("/history?signal=cases&location=y").json()
    assert (series["revisions_removed"], series["series_removed"]) == (2, [{"location": "y", "stratum": "all"}])
    assert api.get("/nowcast?signal=cases", headers={"If-None-Match": tag}).status_code == 200
    vintage = api.delete(f"/history?signal=cases&report_date={day(5)}").json()
    assert (vintage["vintages_removed"], api.computed()["as_of"]) == ([day(5)], day(4))
    assert api.read("/pushes")["items"][0]["removal"]["removed"]["revisions_removed"] == 1
    again = api.push(totals(5, x=[3]))
    assert standing(api, 5) == {"x1": 3}
    for entry in (again, series, vintage):
        api.delete(f"/pushes/{entry['push']}")
    assert state(api) == before


def test_an_undo_that_would_mix_two_weekdays_is_refused(light_service):
    light_service.create(cadence="week")
    light_service.push(totals(9, x=[1]))
    removal = light_service.delete("/history?signal=cases&location=x").json()
    light_service.push(totals(9, x=[..., 2]))
    assert "names its weeks" in light_service.delete(f"/pushes/{removal['push']}").json()["detail"]
    assert standing(light_service, 9) == {"x2": 2}


def test_patch_changes_only_what_it_names(api):
    api.patch("/signals/cases", json={"target_lag": 9, "country": "DE"})
    settings = api.patch("/signals/cases", json={"retrain_days": 7, "country": None}).json()["settings"]
    assert [settings[name] for name in ("target_lag", "retrain_days", "country", "methods")] == [
        9,
        7,
        None,
        ["uncorrected"],
    ]
    api.push(totals(4, x=[1]))
    changes = {"cadence": "week"}, {"target_lag": 0}, {"lag": 3}, {"country": "XX"}, {"methods": ["magic"]}
    assert [api.patch("/signals/cases", json=change).status_code for change in changes] == [409, 422, 422, 422, 422]
    assert api.patch("/signals/other", json={}).status_code == 404


def test_a_deleted_signal_leaves_nothing_behind_and_its_successor_has_other_etags(service):
    seen = []
    for value in (1, 2):
        service.create(target_lag=5)
        service.push(totals(4, x=[value]))
        service.work()
        answers = [service.get(f"/{route}?signal=cases") for route in ("history", "nowcast")]
        assert answers[1].json()["series"][0]["rows"][1]["reported"] == value
        seen += [answer.headers["etag"] for answer in answers]
        assert service.delete("/signals/cases?confirm=case").status_code == 422
        gone = service.delete("/signals/cases?confirm=cases").json()
        assert [gone[name] for name in ("series", "vintages", "revisions", "pushes", "nowcasts")] == [1] * 5
        service.read("/nowcast", status=404)
    assert len(set(seen)) == 4
    with service.runtime.database.read() as connection:
        filled = {name for name, table in schema.metadata.tables.items() if connection.execute(table.select()).first()}
    assert filled == {"deleted_signals", "workers"}


USUAL = {"06": [410, 380, 450, 300], "39": [90, 85, 70, 60]}


def scaled(report, factor):
    return totals(report, **{place: [value * factor for value in values] for place, values in USUAL.items()})


@pytest.mark.parametrize(
    ("content", "options", "warning"),
    [
        (totals(13, **{"06": USUAL["06"]}), {"snapshot": True}, "withdraws 4 of the 8 values"),
        (scaled(44, 2), {}, "32 days after"),
        (scaled(13, 1).replace("2024", "2023"), {}, "before the first"),
        (scaled(13, 1000), {}, "1,000 times"),
        (scaled(13, 0.1), {}, "1/10 of"),
        (totals(13, **{"06": [..., ..., ..., ..., 41_000]}), {}, "times those before"),
        (totals(13, O6=[410]), {}, "'06' beside 'O6'"),
    ],
)
def test_a_suspect_push_is_warned_of_and_refused_under_strict(api, content, options, warning):
    for report in (10, 11, 12):
        assert api.push(scaled(report, 1), strict=True, **options)["warnings"] == []
    before = state(api), api.read("/pushes")
    assert warning in api.push(content, status=409, strict=True, **options)["detail"]
    assert (state(api), api.read("/pushes")) == before
    [said] = api.push(content, **options)["warnings"]
    assert (warning in said, api.read("/pushes")["items"][0]["warnings"]) == (True, [said])


def test_ordinary_vintages_draw_no_warning(api):
    api.create(target_lag=20)
    scenario = Scenario(days=40, max_lag=20, mean_delay=12, outages=(range(20, 27),), backlogs=(range(30, 33),))
    push = simulate(scenario)
    for report in push.vintages:
        api.push(as_csv(push, scenario.settings(), push.rows.report == report), snapshot=True, strict=True)


def test_the_commands_put_a_wrong_file_right(embedded, tmp_path):
    embedded.serve(write_keys="k")

    def lagcast(*words, key="k"):
        result = run(*words, url=embedded.url, key=key)
        return result.returncode, result.stdout + result.stderr

    assert "Created" in lagcast("signal", "set", "cases", "--methods", "uncorrected", "--windows", "1,7")[1]
    assert '"target_lag": 9, "windows": [1, 7]' in lagcast("signal", "set", "cases", "--target-lag", 9)[1]
    for name, content in (("a.csv", scaled(10, 1)), ("b.csv", scaled(11, 100))):
        (tmp_path / name).write_text(content)
    assert "(push 2)" in lagcast("push", tmp_path / "a.csv", tmp_path / "b.csv", "--signal", "cases")[1]
    assert lagcast("undo", 2, key="other")[0] == 1
    assert "vintages removed: 2024-05-11" in lagcast("undo", "--signal", "cases")[1]
    assert "series removed: 39/all" in lagcast("remove", "--signal", "cases", "--location", "39")[1]
    assert (
        "b.csv: 0 added, 8 changed, 0 unchanged, 0 withdrawn; published 2024-05-11 (taken back)" in lagcast("pushes")[1]
    )
    assert "cases: count by day, 1 vintages" in lagcast("signal", "list")[1]
    assert "4 revisions" in lagcast("signal", "delete", "cases", "--confirm", "cases")[1]
