"""`lagcast follow`, between a real service and sources that change."""

import json
import os
import random
import re
import time
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import psutil
import pytest
from typer.testing import CliRunner

from app.cli.follow import follower, schedule, sources_file
from app.cli.main import cli
from lagcast import pushing
from lagcast.core.errors import InvalidInput
from lagcast.fetching import cache, downloads
from tests.harness.agencies import (
    Agency,
    Answer,
    Covidcast,
    EpidataV5,
    Repository,
    Socrata,
    as_csv,
    day,
    history_of,
    noon,
    pushed_days,
    release,
    stored,
)
from tests.harness.listening import listening
from tests.harness.processes import ROOT, Installation
from tests.harness.servers import eventually, free_port

pytestmark = pytest.mark.usefixtures("offline")
HOUR, TOKEN = timedelta(hours=1), "s3cret-t0ken"
FRESH, FAILED, OVERDUE, TRY_LATER = 0, 1, 3, 75


def toml(**signals):
    """The simulated releases are old, so none is overdue unless a test says when."""
    lines = ["methods = ['uncorrected']", "overdue_days = 1e6"]
    for name, keys in signals.items():
        lines += [f"[signals.{name}]", *(f"{key} = {json.dumps(value)}" for key, value in keys.items())]
    return "\n".join(lines)


@pytest.fixture
def once(url, tmp_path, monkeypatch):
    """Runs the command on those signals, as cron would, and returns its exit code."""
    monkeypatch.setattr(schedule, "RETRIES", 0)

    def run(text=None, url=url, state="state", **signals):
        (tmp_path / "sources.toml").write_text(text or toml(**signals))
        words = "follow", tmp_path / "sources.toml", "--once", "--url", url, "--data-dir", tmp_path / state
        done = CliRunner().invoke(cli, list(map(str, words)), catch_exceptions=False)
        run.said = done.output
        return done.exit_code

    return run


@pytest.fixture
def away():
    """The address of a service that is down."""
    return f"http://127.0.0.1:{free_port()}"


def test_it_creates_the_signal_and_pushes_each_release_once_dated_by_its_change(once, agency, light_service, tmp_path):
    (tmp_path / "places.csv").write_text("location,name\nP0000,Here\nP0001,There\n")
    cases = {"url": agency.url, "target_lag": 9, "title": "Cases", "places": "places.csv"}
    assert once(cases=cases) == once(cases=cases) == FRESH
    agency.publish(release(2), noon(2))
    assert once(cases=cases) == FRESH
    agency.publish(release(2), noon(3))  # It was saved again, unchanged.
    assert once(cases=cases) == once(cases=cases, state="lost") == FRESH
    assert agency.statuses == [200, 304, 200, 304, 200]
    assert (stored(light_service), pushed_days(light_service)) == (history_of({0: release(0), 2: release(2)}), [0, 2])
    signal = light_service.get("/signals/cases").json()
    assert (signal["settings"]["target_lag"], signal["series"][0]["name"]) == (9, "Here")


def test_a_later_version_of_the_same_day_replaces_the_earlier_even_if_it_goes_back(once, agency, light_service):
    for hours, rows in enumerate((release(0), release(0, places=3), release(0))):
        agency.publish(rows, noon(0) + hours * HOUR)
        assert once(cases={"url": agency.url, "snapshot": True}) == FRESH
        assert stored(light_service) == history_of({0: rows})


def test_releases_wait_on_disk_while_the_service_is_away(once, away, agency, light_service, tmp_path):
    for number in (0, 1):
        agency.publish(release(number), noon(number))
        assert once(cases={"url": f"{agency.url}?key={number}"}, url=away) == TRY_LATER
    agency.always = Answer(500)
    assert once(cases={"url": agency.url}) == TRY_LATER  # Now it is the source that fails.
    assert stored(light_service) == history_of({0: release(0), 1: release(1)})
    assert len([path for path in tmp_path.glob("state/follow/*/*") if len(path.name) == 12]) == 1


def test_a_stale_copy_changes_no_day(once, agency, light_service):
    for rows, when in ((release(0), noon(0) - HOUR), (release(0, places=3), noon(0)), (release(1, places=3), noon(1))):
        agency.publish(rows, when)
        once(cases={"url": agency.url})
    before = stored(light_service)
    agency.publish(release(0), noon(0) - HOUR)
    assert once(cases={"url": agency.url}) == TRY_LATER
    assert (stored(light_service), pushed_days(light_service)) == (before, [0, 0, 1])


@pytest.mark.parametrize("between", [release(0), b"<html>Back soon</html>"], ids=["", "after an apology"])
def test_a_source_whose_date_stands_still_is_dated_by_the_download(once, agency, light_service, between):
    for key, (rows, when) in enumerate([(release(0), noon(0)), (between, None), (release(0, places=3), noon(0))]):
        agency.publish(rows, when)
        once(cases={"url": f"{agency.url}?key={key}"})
    assert pushed_days(light_service)[1] >= (datetime.now(UTC).date() - day(0)).days - 1
    assert [row for row in stored(light_service) if row[2] == str(day(0))] == history_of({0: release(0)})


def test_a_table_that_the_source_itself_cut_short_is_held_back_until_someone_says(once, agency, light_service):
    once(cases={"url": agency.url})
    agency.publish(release(1, places=1), noon(1))
    assert once(cases={"url": agency.url}) == once(cases={"url": agency.url}) == FAILED
    assert "seems to be cut short" in once.said
    agency.publish(release(2), noon(2))
    assert (once(cases={"url": agency.url}), "cut short" in once.said) == (FRESH, False)
    assert stored(light_service) == history_of({0: release(0), 2: release(2)})
    assert once(cases={"url": agency.url, "snapshot": True}) == FRESH
    assert pushed_days(light_service) == [0, 2, 1]


def test_a_table_without_its_newest_dates_does_not_displace_the_day_s_whole_one(once, away, agency, light_service):
    once(cases={"url": agency.url})
    for rows, when in (
        (release(1), noon(1)),
        ([row for row in release(1) if row["date"] < str(day(-3))], noon(1) + HOUR),
    ):
        agency.publish(rows, when)
        once(cases={"url": agency.url}, url=away)
    assert (once(cases={"url": agency.url}), stored(light_service)) == (
        FAILED,
        history_of({0: release(0), 1: release(1)}),
    )


def test_a_later_version_of_a_history_table_does_not_restate_older_vintages_unasked(once, agency, light_service):
    for hours, first in enumerate((101, 106)):
        table = f"location,date,report_date,value\na,2025-02-27,2025-02-28,{first}\na,2025-02-27,2025-03-01,110\n"
        agency.publish(table.encode(), noon(0) + hours * HOUR)
        assert once(cases={"url": agency.url}) == (FAILED if hours else FRESH)
    assert [value for *_, value in stored(light_service)] == [101, 110]


def test_places_and_a_prior_that_cannot_be_had_do_not_hold_up_the_data(once, agency, light_service):
    with Agency() as gone:
        gone.always = Answer(404)
        assert once(cases={"url": agency.url, "places": gone.url, "delay_prior": gone.url}) == FRESH
    assert (pushed_days(light_service), re.findall(r"The key (\w+) was not set", once.said)) == (
        [0],
        ["delay_prior", "places"],
    )


def test_a_page_of_apology_does_not_hide_the_older_table_behind_it(once, agency, light_service):
    agency.always = lambda answer: Answer(304) if "if-modified-since" in agency.requests[-1].headers else answer
    agency.publish(b"<html>Back soon</html>", noon(0) + HOUR)
    assert once(cases={"url": agency.url}) == FAILED
    agency.publish(release(0), noon(0))
    assert (once(cases={"url": agency.url}), stored(light_service)) == (FRESH, history_of({0: release(0)}))


def test_an_undo_stands_and_a_push_by_hand_is_not_replaced_unasked(once, agency, light_service):
    once(cases={"url": agency.url})
    light_service.delete("/pushes/1")
    assert (once(cases={"url": agency.url}), stored(light_service)) == (OVERDUE, [])
    light_service.push(as_csv(by_hand := release(1, places=3)[::-1][:7]), report_date=str(day(1)))
    agency.publish([row | {"value": 1} for row in by_hand], noon(1))
    assert (once(cases={"url": agency.url}), stored(light_service)) == (FAILED, history_of({1: by_hand}))
    assert once(cases={"url": agency.url, "replace": True}) == FRESH
    assert {value for *_, value in stored(light_service)} == {1}


def test_a_push_whose_answer_was_lost_is_not_sent_again(once, agency, light_service, monkeypatch):
    def unanswered(*given, once=False):
        receipt = ingest(*given, once=once)
        if not receipt["dry_run"]:
            raise OSError("killed")
        return receipt

    ingest = follower.ingest
    with monkeypatch.context() as patch:
        patch.setattr(follower, "ingest", unanswered)
        assert once(cases={"url": agency.url}) == FAILED
    assert (once(cases={"url": agency.url}), pushed_days(light_service)) == (FRESH, [0])


def test_a_source_that_asks_for_a_long_pause_gets_it_across_runs(once, agency):
    agency.next_is(Answer(429, headers={"Retry-After": 3000}))
    assert once(cases={"url": agency.url}) == once(cases={"url": agency.url}) == TRY_LATER
    assert len(agency.requests) == 1


def test_one_bad_source_does_not_hold_up_the_others(once, agency, light_service):
    with Agency() as hanging, Agency() as gone:
        hanging.always = lambda _: eventually(lambda: stored(light_service), 30) and Answer(503)
        gone.always = Answer(404)
        assert once(first={"url": hanging.url}, second={"url": gone.url}, cases={"url": agency.url}) == FAILED
    assert (hanging.statuses[0], stored(light_service)) == (503, history_of({0: release(0)}))
    assert re.search(r"second: http.* answered 404", once.said)


def test_a_second_follower_leaves_the_first_alone(once, agency, tmp_path):
    once(cases={"url": agency.url})
    with cache.locked(next(tmp_path.glob("state/follow/*"))):
        assert (once(cases={"url": agency.url}), len(agency.requests)) == (TRY_LATER, 1)


def test_a_source_is_overdue_by_its_own_schedule_and_a_new_file_with_no_news_is_no_release(once, agency):
    text, today = f"[signals.cases]\nurl = '{agency.url}'\nmethods = ['uncorrected']", (date.today() - day(0)).days
    for days_ago in (9, 8, 7):
        agency.publish(release(-days_ago, dates=20), noon(today - days_ago))
        assert once(text) == (FRESH if days_ago > 7 else OVERDUE)
    agency.publish(release(-7, dates=20)[::-1], noon(today - 1))
    assert once(text) == OVERDUE
    assert "It is overdue" in once.said
    assert once(f"{text}\noverdue_days = 9") == FRESH
    assert [follower.overdue_after(days, 1) for days in ([0, 1, 2, 5], [0, 7, 14, 28], [0, 30, 61], [0])] == [
        4,
        10.5,
        45.75,
        10.5,
    ]


def test_a_socrata_table_that_breaks_off_withdraws_nothing(once, light_service, monkeypatch):
    monkeypatch.setenv("OUR_TOKEN", TOKEN)
    first, second = (release(number, places=30, dates=50) for number in (0, 1))
    with Socrata() as socrata:
        cases, socrata.most = {"url": f"{socrata.url}?$$app_token={TOKEN}", "token_variable": "OUR_TOKEN"}, 1000
        socrata.publish(first, noon(0))
        assert once(cases=cases) == FRESH
        socrata.publish(second, noon(1))
        socrata.always = lambda answer: (
            answer if socrata.requests[-1].query["$offset"] == "0" else replace(answer, cut=99)
        )
        assert (once(cases=cases), stored(light_service)) == (TRY_LATER, history_of({0: first}))
        said, socrata.always = once.said, None
        assert (once(cases=cases), stored(light_service)) == (FRESH, history_of({0: first, 1: second}))
    assert socrata.requests[0].headers["x-app-token"] == TOKEN
    assert TOKEN not in said + once.said + light_service.get("/pushes").text + light_service.get("/signals").text


@pytest.mark.parametrize("server", [EpidataV5, Covidcast])
def test_an_archive_is_asked_only_for_what_is_new(once, light_service, server):
    def until(last, places=2):
        return history_of({number: release(number, places if number == last else 2) for number in range(last + 1)})

    with server() as archive:
        for rows in (until(2), until(2), until(2, places=3), until(2, places=3)):
            archive.publish(rows)
            assert (once(cases={"url": archive.url}), stored(light_service)) == (FRESH, rows)
        archive.publish(rows := sorted({*rows, *until(4)}))
        assert (once(cases={"url": archive.url}), stored(light_service)) == (FRESH, rows)
    assert pushed_days(light_service) == [2, 2, 3, 4]
    asked = archive.requests[-1].query
    assert asked.get("report_time_query") == ">2025-03-01" or asked["issues"].startswith("20250303-")


def test_an_archive_is_loaded_whole_for_another_query_and_after_an_undo(once, agency, light_service):
    agency.publish(release(2), noon(2))
    once(cases={"url": agency.url})
    with EpidataV5() as archive:
        for places, query in ((2, "&key=1"), (2, "&key=2"), (3, "&more")):
            archive.publish(rows := history_of({number: release(number, places) for number in range(3)}))
            assert (once(cases={"url": archive.url + query}), stored(light_service)) == (FRESH, rows)
        assert pushed_days(light_service) == [2, 2, 2]
        for push in (1, 2, 3):
            light_service.delete(f"/pushes/{push}")
        archive.publish(rows := sorted([*rows, ("P0000", str(day(2)), str(day(3)), 7)]))
        assert (once(cases={"url": archive.url + query}), stored(light_service)) == (FRESH, rows)


def test_an_archive_s_days_are_those_of_the_time_zone_and_a_bad_one_holds_up_no_other(once, light_service):
    times = ["01T20:00:00Z", "02T02:00:00Z", "03T20:00:00Z", "04T20:00:00Z"]
    rows = [
        ("ny", "2025-02-27", f"2025-03-{when}", value) for when, value in zip(times, (1, 2, "many", 4), strict=True)
    ]
    with EpidataV5() as archive:
        for count in (1, 2, 4):
            archive.publish(rows[:count])
            assert once(cases={"url": archive.url, "time_zone": "America/New_York"}) == FRESH
    assert "2025-03-03/epidata was skipped" in once.said
    assert [row[2:] for row in stored(light_service)] == [("2025-03-01", 2), ("2025-03-04", 4)]


def test_a_file_on_disk_is_dated_by_its_time_and_not_read_while_it_is_written(
    once, light_service, tmp_path, monkeypatch
):
    (file := tmp_path / "today 2020-01-01.csv").write_bytes(as_csv(release(0)))
    os.utime(file, (noon(0).timestamp(),) * 2)
    assert (once(cases={"path": file.name}), stored(light_service)) == (FRESH, history_of({0: release(0)}))
    file.write_bytes(as_csv(release(1)[:12]))
    monkeypatch.setattr(
        downloads.disk, "read", lambda path: (path.read_bytes(), file.write_bytes(as_csv(release(1))))[0]
    )
    assert (once(cases={"path": file.name}), pushed_days(light_service)) == (TRY_LATER, [0])


def test_a_git_history_is_loaded_and_then_kept_up(once, light_service, tmp_path, monkeypatch):
    monkeypatch.setattr(pushing, "PAGE", 2)
    monkeypatch.setattr(pushing, "CATCH_UP", 3)
    repository, releases = Repository(tmp_path / "agency"), {number: release(number) for number in (0, 1, 3, 4)}
    for number in range(5):
        repository.commit(releases.get(number, b"<html>"), noon(number))
    cases = {"git": repository.url, "path": "data/cases.csv"}
    assert (once(cases=cases), once.said.count("was skipped")) == (FRESH, 1)
    assert {job["arguments"]["as_of"] for job in light_service.get("/jobs").json()["items"]} == {str(day(4))}
    assert (once(cases=cases), once.said) == (FRESH, "")
    repository.git("mv", "data/cases.csv", "renamed.csv")
    repository.commit(release(4), noon(4) + HOUR, "renamed.csv")
    repository.commit(release(4, places=3), noon(4) + 2 * HOUR, "renamed.csv")
    assert (once(cases=cases), stored(light_service)) == (FRESH, history_of(releases | {4: release(4, places=3)}))
    repository.commit(b"", noon(5), "renamed.csv")
    assert (once(cases=cases), pushed_days(light_service)) == (FAILED, [0, 1, 3, 4, 4])


def test_a_rewritten_branch_replaces_no_vintage_and_repeats_none(once, light_service, tmp_path):
    repository = Repository(tmp_path / "agency")
    cases = {"git": str(repository.folder), "path": "data/cases.csv"}
    for number in (0, 2):
        repository.commit(release(number), noon(number))
    once(cases=cases)
    repository.git("commit", "--amend", "--message=Reworded", when=noon(2))
    assert (once(cases=cases), pushed_days(light_service)) == (FRESH, [0, 2])
    repository.git("reset", "--hard", "HEAD~")
    repository.commit(release(1), noon(1))
    repository.commit([row | {"value": 1} for row in release(2)], noon(2))
    assert (once(cases=cases), "rewritten its history" in once.said) == (FAILED, True)
    assert stored(light_service) == history_of({number: release(number) for number in range(3)})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[signals.cases", "is not TOML"),
        ("url = 'http://127.0.0.1/a'", "a table for each signal"),
        ("[signals.cases]\ncadence = 'week'", "It needs one source"),
        ("[signals.cases]\npath = 'a'\nurl = 'http://127.0.0.1/a'", "It needs one source"),
        ("[signals.cases]\npath = 'http://127.0.0.1/a'", "Give it as url"),
        ("[signals.cases]\nurl = 'ftp://127.0.0.1/a'", "The address cannot be used"),
        ("[signals.cases]\npath = 'a'\ncadance = 'week'", "no key 'cadance' here. Did you mean cadence"),
        ("[signals.cases]\npath = 'a'\ncadence = 'weekly'", "signal 'cases': The key cadence cannot be 'weekly'"),
        ("[signals.cases]\npath = 'a'\nevery_minutes = 0", "The key every_minutes cannot be 0"),
        ("[signals.cases]\npath = 'a'\nreport_date = 2025-01-01", "the same for every release"),
        ("[signals.cases]\npath = 'a'\ndelay_prior = 'none.csv'", "delay_prior cannot be read"),
        ("[signals.cases]\npath = 'a'\ntime_zone = 'Mars/Olympus'", "time zone"),
        ("[signals.'../cases']\npath = 'a'", "cannot be a signal's name"),
    ],
)
def test_a_mistake_in_the_file_is_explained_before_anything_is_done(tmp_path, text, words):
    (tmp_path / "sources.toml").write_text(text)
    with pytest.raises(InvalidInput, match=words):
        sources_file.read([tmp_path / "sources.toml"])


def test_the_ready_files_read_tables_of_their_sources_shapes(once, light_service, tmp_path, agency):
    """Only the addresses differ. The numbers are made up."""
    repository, when = Repository(tmp_path / "agency"), noon(4)
    flusight = b'"date","location","location_name","value","weekly_rate"\n2025-03-01,"06","California",19,0.05\n'
    repository.commit(flusight, when, "target-data/target-hospital-admissions.csv")
    erviss = b"survtype,countryname,yearweek,indicator,age,value\nSARI syndromic,Austria,2025-W09,SARIrate,0-4,19\n"
    repository.commit(erviss, when, "data/SARIRates.csv")
    agency.publish(b"abbreviation,location,location_name,population\nCA,06,California,39000000\n")
    row = {"weekendingdate": "2025-03-01T00:00:00.000", "jurisdiction": "CA", "numinptbeds": 5}
    with Socrata() as socrata:
        socrata.publish([row | {f"totalconf{name}newadm": 19 for name in ("flu", "c19", "rsv")}], when)
        local = {r"github\.com/[^\"]*": repository.url, r"raw\.[^\"]*": agency.url, r"data\.cdc\.gov": socrata.origin}
        for path in sorted((ROOT / "sources").glob("*.toml")):
            text = path.read_text()
            assert "could not be reached in testing" in text
            for address, stand_in in local.items():
                text = re.sub(f"https://{address}", stand_in, text)
            assert once(text) == OVERDUE, once.said
    names = [signal["name"] for signal in light_service.get("/signals").json()["items"]]
    assert [value for name in names for *_, value in stored(light_service, name)] == [19] * 5


def test_every_release_is_stored_once_through_kills_and_restarts_of_either_side(agency, tmp_path, light_service):
    """The follower is killed while it is idle, and then at some moment after it has fetched a release."""
    (tmp_path / "sources.toml").write_text(toml(cases={"url": agency.url, "every_minutes": 0.001}))
    port, chance = free_port(), random.Random(0)

    def publish(number):
        asked = len(agency.statuses)
        agency.publish(release(number), noon(number))
        eventually(lambda: 200 in agency.statuses[asked:])

    def on_disk(number):
        return any(
            str(noon(number).date()) in path.read_text() for path in tmp_path.glob("data/follow/*/downloads.json")
        )

    with Installation(tmp_path, url=f"http://127.0.0.1:{port}") as installation:
        with listening(light_service.app, port):
            process = installation.start("follow", "sources.toml")
            eventually(lambda: pushed_days(light_service) == [0])
            installation.kill(process)
            agency.publish(release(1), noon(1))
            for number in (2, 3):
                process = installation.start("follow", "sources.toml")
                eventually(lambda: number - 1 in pushed_days(light_service))  # noqa: B023
                publish(number)
                time.sleep(chance.uniform(0, 0.15))
                installation.kill(process)
            process = installation.start("follow", "sources.toml")
            eventually(lambda: 3 in pushed_days(light_service))
        for number in (4, 5):  # Now the service is away, and these two are overwritten before it is back.
            agency.publish(release(number), noon(number))
            eventually(lambda: on_disk(number))  # noqa: B023
        installation.kill(process)
        agency.publish(release(6), noon(6))
        process = installation.start("follow", "sources.toml")
        with listening(light_service.app, port):
            eventually(lambda: 6 in pushed_days(light_service))
            asked = len(agency.requests)
            eventually(lambda: len(agency.requests) > asked + 3)
            process.terminate()
            assert process.wait() == 0
    assert pushed_days(light_service) == list(range(7))
    assert stored(light_service) == history_of({number: release(number) for number in range(7)})


def test_serve_follows_beside_itself_and_the_first_download_is_nowcast_from_a_prior(agency, tmp_path):
    (tmp_path / "delays.csv").write_text("lag,share\n1,0.5\n9,1\n")
    cases = {
        "url": agency.url,
        "methods": ["ladder"],
        "target_lag": 9,
        "delay_prior": "delays.csv",
        "every_minutes": 0.01,
    }
    (tmp_path / "sources.toml").write_text(toml(cases=cases))
    with Installation(tmp_path, workers=1, write_keys=TOKEN) as installation:
        server, client = installation.serve("--follow", "sources.toml"), installation.client
        eventually(lambda: pushed_days(client) == [0])
        series = client.get("/nowcast?signal=cases&wait=120&quantiles=0.5").json()["series"][0]
        [newest] = (row for row in series["rows"] if row["lag"] == 1)
        assert (series["status"], newest["values"][0] > 1.5 * newest["reported"]) == ("cold_start", True)

        def following():
            children = psutil.Process(server.pid).children()
            return [child for child in children if any("in-use" in file.path for file in child.open_files())]

        eventually(following)[0].kill()
        agency.publish(release(1), noon(1))
        eventually(lambda: pushed_days(client) == [0, 1])
        [child] = following()
        server.kill()
        eventually(lambda: not child.is_running() or child.status() == psutil.STATUS_ZOMBIE)
    assert TOKEN not in installation.log.read_text()
