"""A plain address, a Socrata table and Epidata's archive, on servers that misbehave as the real ones do."""

import gzip
import json
import logging
import time
import warnings
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import httpx
import pytest

import lagcast
from lagcast.core.errors import Forbidden, InvalidInput, NotFound, TooLarge, Unavailable
from lagcast.fetching import transport, web
from tests.harness.agencies import (
    Agency,
    Answer,
    Covidcast,
    EpidataV5,
    Socrata,
    as_csv,
    day,
    history_of,
    in_frame,
    noon,
    only_this_machine,
    release,
)
from tests.harness.data import zipped

pytestmark = pytest.mark.usefixtures("offline")
TOKEN = "s3cret-t0ken"
LONG = release(0, places=50, dates=50)  # 2,500 rows
ARCHIVE = history_of({number: release(number) for number in range(9)})


def served(kind, rows, when=None):
    with kind() as agency:
        agency.publish(rows, when)
        yield agency


@pytest.fixture
def socrata():
    yield from served(Socrata, LONG, noon(0))


@pytest.fixture
def v5():
    yield from served(EpidataV5, ARCHIVE)


@pytest.fixture
def classic():
    yield from served(Covidcast, ARCHIVE)


@pytest.fixture
def pauses(monkeypatch):
    seconds = []
    monkeypatch.setattr(web.time, "sleep", seconds.append)
    return seconds


def read(url, **options):
    with warnings.catch_warnings(action="ignore", category=lagcast.LagcastWarning):
        return in_frame(lagcast.read(url, **options).to_frame())


def test_a_download_is_a_snapshot_of_the_day_on_which_the_source_changed(agency):
    source = lagcast.read(agency.url)
    assert (in_frame(source.to_frame()), source.read_as.snapshot, source.name) == (
        history_of({0: release(0)}),
        True,
        "cases",
    )
    agency.publish(release(1), noon(1) + timedelta(hours=9))
    assert lagcast.read(agency.url).report_dates == [day(1)]
    assert lagcast.read(agency.url, time_zone="Asia/Tokyo").report_dates == [day(2)]
    assert lagcast.read(agency.url, report_date=day(4)).report_dates == [day(4)]
    assert lagcast.read(f"{agency.origin}/cases-2025-03-06.csv").report_dates == [day(5)]


@pytest.mark.parametrize("when", [None, datetime.now(UTC) + timedelta(days=30)], ids=["silent", "in the future"])
def test_without_a_usable_date_it_is_of_today(agency, when):
    agency.publish(release(0), when)
    before = datetime.now(UTC).date()
    assert lagcast.read(agency.url).report_dates[0] in (before, datetime.now(UTC).date())


def test_an_unchanged_file_is_not_downloaded_again(agency, tmp_path):
    assert read(agency.url) == read(agency.url) == history_of({0: release(0)})
    assert agency.statuses == [200, 304]
    assert agency.requests[1].headers.keys() >= {"if-none-match", "if-modified-since"}
    agency.publish(release(1), noon(1))
    assert read(agency.url) == history_of({1: release(1)})
    [kept] = (path for path in (tmp_path / "cache").glob("download-*/*") if len(path.name) == 12)
    kept.write_bytes(kept.read_bytes()[:-30])  # A damaged copy is not trusted for a 304.
    assert (read(agency.url), agency.statuses[-1]) == (history_of({1: release(1)}), 200)


def test_an_address_serves_wherever_a_file_does(agency):
    agency.publish(zipped({f"cases-{day(number)}.csv": as_csv(release(number)) for number in (0, 1)}))
    with Agency() as places, Agency() as prior:
        places.publish(b"location,name\nP0000,Here\n")
        prior.publish(b"lag,share\n1,0.5\n9,1\n")
        with pytest.warns(lagcast.LagcastWarning, match="delay_prior"):
            result = lagcast.nowcast(agency.url, places=places.url, delay_prior=prior.url, target_lag=9)
    assert (result.as_of, result.summary().name[0]) == (day(1), "Here")


def packed(answer):
    return replace(answer, body=gzip.compress(answer.body)[:-9], headers={"Content-Encoding": "gzip"})


AT_A_LINE = as_csv(release(0)).index(b"P0001")
BROKEN = {
    "short of its length": lambda answer: replace(answer, cut=AT_A_LINE),
    "without its last chunk": lambda answer: replace(answer, framing="chunked", cut=AT_A_LINE),
    "no length, within a line": lambda answer: replace(answer, framing="none", cut=AT_A_LINE - 2),
    "compressed": packed,
    "a failing server": Answer(503),
    "still at work": Answer(202, b"location,date,value\n"),
}


@pytest.mark.parametrize("fault", BROKEN)
def test_a_broken_download_is_tried_again_and_never_used(agency, fault):
    agency.always = BROKEN[fault]
    with pytest.raises(Unavailable, match="Nothing of it was used"):
        read(agency.url)
    agency.always = None
    agency.next_is(BROKEN[fault], BROKEN[fault])
    assert read(agency.url) == history_of({0: release(0)})


def test_a_download_with_no_length_counts_only_if_a_second_agrees(agency):
    agency.always = lambda answer: replace(answer, framing="none")
    agency.next_is(lambda answer: replace(answer, framing="none", cut=AT_A_LINE))
    assert (read(agency.url), len(agency.requests)) == (history_of({0: release(0)}), 4)


@pytest.mark.parametrize(
    ("status", "error"), [(404, NotFound), (403, Forbidden), (206, InvalidInput), (304, InvalidInput)]
)
def test_a_refusal_and_a_part_are_errors_at_once(agency, status, error):
    agency.always = Answer(status, b"" if status == 304 else as_csv(release(0)))
    with pytest.raises(error, match=f"{agency.url} answered {status}"):
        read(agency.url)
    assert len(agency.requests) == 1


def test_retry_after_is_heeded_in_seconds_and_as_a_date(agency, pauses):
    soon = format_datetime(datetime.fromtimestamp(time.time() + 40, UTC), usegmt=True)
    agency.next_is(Answer(429, headers={"Retry-After": 17}), Answer(503, headers={"Retry-After": soon}))
    assert read(agency.url) == history_of({0: release(0)})
    assert (pauses[0], 30 < pauses[1] <= 40) == (17, True)
    agency.next_is(Answer(429, headers={"Retry-After": 3000}))
    with pytest.raises(Unavailable, match=r"429 Too Many Requests.*in 3000 s"):
        read(agency.url)
    assert len(pauses) == 2
    agency.next_is(Answer(429, headers={"Retry-After": 10**12}))
    with pytest.raises(Unavailable, match="in 86400 s"):
        read(agency.url)


@pytest.mark.parametrize("how", ["length", "chunked", "gzip", "pages"])
def test_the_size_limit_holds(agency, socrata, monkeypatch, how):
    monkeypatch.setenv("LAGCAST_MAX_EXPANDED_MB", "1")
    large = b"location,date,value\n" + b"P0000,2025-03-01,1\n" * 60_000
    agency.always = Answer(body=gzip.compress(large), headers={"Content-Encoding": "gzip"})
    if how in ("length", "chunked"):
        agency.always = Answer(body=large, framing=how)
    socrata.most = 1000
    socrata.publish([row | {"note": "x" * 500} for row in LONG], noon(0))
    with pytest.raises(TooLarge, match="LAGCAST_MAX_EXPANDED_MB"):
        read(socrata.url if how == "pages" else agency.url)


@pytest.mark.parametrize("suffix", [".csv", ".json", ".csv?$limit=10&$offset=5&$order=date"])
@pytest.mark.parametrize("most", [1000, 1250, 50_000])
def test_a_socrata_table_is_paged_to_its_end_whatever_the_server_cuts_it_at(socrata, suffix, most):
    socrata.most = most
    assert len(httpx.get(socrata.url, trust_env=False).text.splitlines()) == 1 + 1000  # the silent cut
    assert read(socrata.url.replace(".csv", suffix)) == history_of({0: LONG})


def test_a_line_break_within_a_cell_does_not_shift_the_pages(socrata):
    socrata.most = 1000
    socrata.publish([row | {"note": "one\ntwo"} for row in LONG], noon(0))
    assert read(socrata.url) == history_of({0: LONG})


def stale(answer):
    old = as_csv([row | {"value": 1} for row in LONG[:1000]])
    return replace(answer, body=old, headers=answer.headers | {"X-SODA2-Data-Out-Of-Date": "true"})


@pytest.mark.parametrize("page", [0, 1])
def test_a_stale_replica_is_not_believed(socrata, page):
    socrata.most = 1000
    socrata.next_is(*[None] * page, stale)
    assert read(socrata.url) == history_of({0: LONG})
    socrata.always = stale
    with pytest.raises(Unavailable, match="out of date"):
        read(socrata.url + "?again")


@pytest.mark.parametrize("page", [1, 2, 3])
@pytest.mark.parametrize("is_stamped", [True, False])
def test_a_table_that_changes_between_pages_is_read_again(socrata, page, is_stamped):
    socrata.most, new = 1000, release(1, places=50, dates=50)
    socrata.publish(LONG, noon(0) if is_stamped else None)
    socrata.next_is(
        *[None] * (page - 1), lambda answer: socrata.publish(new, noon(1) if is_stamped else None) or answer
    )
    assert read(socrata.url, **{} if is_stamped else {"report_date": day(1)}) == history_of({1: new})


def test_a_table_that_never_holds_still_is_refused(socrata):
    socrata.most = 1000
    socrata.always = lambda answer: socrata.publish(LONG, noon(len(socrata.requests))) or answer
    with pytest.raises(Unavailable, match="changed while it was being read"):
        read(socrata.url)


@pytest.mark.parametrize("fault", [Answer(500), Answer(body=b'[{"location": "P'), Answer(body=b'{"error": true}')])
def test_a_page_that_fails_fails_the_table(socrata, fault):
    socrata.most = 1000
    socrata.next_is(None, *[fault] * web.ATTEMPTS)
    with pytest.raises(Unavailable):
        read(socrata.url.replace(".csv", ".json"))


def test_a_server_that_ignores_the_offset_is_refused(socrata):
    socrata.always = Answer(body=as_csv(LONG[:1000]))
    with pytest.raises(InvalidInput, match="the same rows for every page"):
        read(socrata.url)


def test_a_304_for_the_first_page_does_not_hide_a_change_on_a_later_one(socrata):
    socrata.most = 1000
    read(socrata.url)
    assert (read(socrata.url), socrata.statuses[4:]) == (history_of({0: LONG}), [304])
    socrata.publish(changed := [*LONG[:-1], LONG[-1] | {"value": 1}], noon(1))
    assert read(socrata.url) == history_of({1: changed})


def test_epidata_s_archive_is_a_history_and_no_snapshot(v5):
    v5.publish(
        [*ARCHIVE, ("P0000", "2025-03-01", "2025-03-10 08:00:00", 1), ("P0000", "2025-03-01", "2025-03-10 19:00:00", 2)]
    )
    v5.next_is(lambda answer: replace(answer, cut=answer.body.index(b"P0001")))
    assert read(v5.url + "&limit=5") == sorted([*ARCHIVE, ("P0000", "2025-03-01", "2025-03-10", 2)])
    assert v5.requests[-1].query == {"source": "made", "signal": "up", "geo_type": "state"}


@pytest.mark.parametrize("more", ["", "&issues=20250301-20250320", "&format=csv"])
def test_a_truncated_reply_of_the_classic_api_is_asked_for_in_parts(classic, more):
    classic.most = 45
    assert read(classic.url + more) == ARCHIVE
    assert 1 < len(classic.requests) < 20


def test_weekly_issues_are_split_by_week_across_a_new_year(classic):
    rows = [("ny", "202450", issue, value) for value, issue in enumerate(("202451", "202452", "202501", "202502"), 1)]
    classic.publish(rows)
    classic.most = 1
    history = read(classic.url.replace("=day", "=week"), cadence="week")
    assert [(report, value) for *_, report, value in history] == [
        ("2024-12-21", 1),
        ("2024-12-28", 2),
        ("2025-01-04", 3),
        ("2025-01-11", 4),
    ]


def test_one_issue_that_does_not_fit_a_reply_is_refused(classic):
    classic.most = 20
    with pytest.raises(InvalidInput, match="would be cut short"):
        read(classic.url)


@pytest.mark.parametrize(
    ("server", "variable", "header", "lead"),
    [
        ("socrata", "SOCRATA_APP_TOKEN", "x-app-token", ""),
        ("v5", "DELPHI_EPIDATA_KEY", "token", ""),
        ("classic", "DELPHI_EPIDATA_KEY", "authorization", "Bearer "),
    ],
)
def test_a_token_goes_to_its_own_origin_and_nowhere_else(
    request, monkeypatch, caplog, tmp_path, server, variable, header, lead
):
    moved, direct = request.getfixturevalue(server), read(request.getfixturevalue(server).url)
    monkeypatch.setenv(variable, TOKEN)
    caplog.set_level(logging.DEBUG)
    with Agency() as front:

        def redirected(_):
            asked = front.requests[-1]
            there = moved.origin if asked.path.startswith("/again") else "/again"
            return Answer(
                302, headers={"Location": str(httpx.URL(there + asked.path.removeprefix("/again"), params=asked.query))}
            )

        front.always = redirected
        assert read(moved.url.replace(moved.origin, front.origin)) == direct
        assert {asked.headers[header] for asked in front.requests} == {lead + TOKEN}
        assert TOKEN not in repr(moved.requests)
        front.always = Answer(400, json.dumps({"message": f"Bad token {TOKEN} or key k3y"}).encode())
        url = httpx.URL(moved.url.replace(moved.origin, front.origin)).copy_add_param("api_key", "k3y")
        with pytest.raises(InvalidInput, match=r"Bad token \*\*\* or key \*\*\*") as refusal:
            read(str(url))
    kept = b"".join(path.read_bytes() + bytes(path) for path in (tmp_path / "cache").rglob("*") if path.is_file())
    assert TOKEN not in caplog.text + str(refusal.value) + kept.decode()
    assert "k3y" not in str(refusal.value) + kept.decode()


def test_a_plain_address_gets_no_token_and_its_password_stays_with_it(agency, monkeypatch):
    monkeypatch.setenv("SOCRATA_APP_TOKEN", TOKEN)
    with Agency() as front:
        front.always = Answer(307, headers={"Location": agency.url})
        assert read(front.url.replace("//", "//me:hunter2@")) == history_of({0: release(0)})
    assert "authorization" in front.requests[0].headers
    assert "authorization" not in agency.requests[0].headers
    assert TOKEN not in repr(front.requests)


def test_a_token_is_not_sent_unencrypted_or_shown_when_it_cannot_be_sent(socrata, monkeypatch):
    monkeypatch.setenv("SOCRATA_APP_TOKEN", f"{TOKEN}\nmore")
    with pytest.raises(Forbidden, match="cannot be sent") as refusal:
        read(socrata.url)
    assert TOKEN not in str(refusal.value)
    monkeypatch.setattr(transport, "_is_this_machine", lambda _: False)
    with pytest.raises(Forbidden, match="unencrypted"):
        read(socrata.url)
    assert socrata.requests == []


@pytest.mark.parametrize(("location", "words"), [("/data/cases.csv", "without end"), ("file:///none", "not https")])
def test_a_redirect_that_leads_nowhere_is_refused(agency, location, words):
    agency.always = Answer(302, headers={"Location": location})
    with pytest.raises(InvalidInput, match=words):
        read(agency.url)


def test_these_tests_would_notice_a_call_to_another_host(monkeypatch):
    with only_this_machine(monkeypatch) as strays, pytest.raises(Forbidden):
        read("http://agency.invalid/cases.csv")  # Only the proxy on loopback is asked for it.
    assert [request.headers["host"] for request in strays] == ["agency.invalid"]


def test_without_a_cache_that_can_be_written_it_still_works(agency, tmp_path, monkeypatch):
    (tmp_path / "a file").touch()
    monkeypatch.setenv("LAGCAST_CACHE_DIR", str(tmp_path / "a file" / "cache"))
    assert read(agency.url) == history_of({0: release(0)})
