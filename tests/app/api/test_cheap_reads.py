"""A read asks the database little, is never behind it, and holds nothing while it waits."""

import asyncio
import itertools

import pytest
import sqlalchemy as sa

from app.api import parameters, streams
from app.api.bulkheads import DRAWING
from app.api.middleware import nowcast_cache
from app.api.routes import nowcast
from app.services.background import jobs
from app.services.cache import SizedCache
from app.services.reads import charts, nowcasts, rows
from app.store import schema
from app.store.encoding import results
from lagcast.core.errors import Unavailable
from tests.harness.data import canonical
from tests.harness.service import Service, stalled, statements

ROWS = [f"{name},all,2024-01-{day:02},2024-01-{day:02},{day}" for name in "abc" for day in range(1, 10)]


def loaded(service, **settings):
    service.create(target_lag=3, **settings)
    service.push(canonical(*ROWS))
    service.work()
    return service


def reported(body):
    return {series["location"]: [row["reported"] for row in series["rows"]] for series in body["series"]}


def test_a_series_is_read_once_and_another_process_s_changes_are_seen_at_once(service, database_url):
    assert reported(loaded(service).read("/nowcast", location="a", past=4)) == {"a": [5, 6, 7, 8, 9]}
    with statements(service) as asked:
        assert reported(service.read("/nowcast", location="a", past=3, quantiles="0.5")) == {"a": [6, 7, 8, 9]}
        assert reported(service.read("/nowcast", location="b")) == {"b": [7, 8, 9]}
        assert asked == []
    assert reported(service.read("/nowcast", location="a", past=5)) == {"a": [4, 5, 6, 7, 8, 9]}
    with Service(database_url) as other:
        other.push(canonical("a,all,2024-01-05,2024-01-09,", "a,all,2024-01-06,2024-01-09,60"))
        body = service.read("/nowcast", location="a", past=5)
        assert (body["stale"], reported(body)) == (True, {"a": [4, 60, 7, 8, 9]})
        other.delete("/history?signal=cases&location=b")
        other.put("/signals/cases/places", content="location,name\nc,Sea\n")
        other.work()
    body = service.read("/nowcast")
    assert (body["stale"], [series["name"] for series in body["series"]]) == (False, [None, "Sea"])


def test_a_fraction_s_past_is_what_stood_on_the_day(service):
    service.create(target_lag=1, kind="fraction")
    cells = ["01,01,1,4", "01,02,2,4", "02,02,3,4", "03,03,1,8", "01,04,4,4"]
    lines = "".join(f"a,2024-01-{row[:3]}2024-01-{row[3:]}\n" for row in cells)
    service.push("location,reference_date,report_date,numerator,denominator\n" + lines)
    assert reported(service.computed(as_of="2024-01-03", past=9)) == {"a": [0.5, 0.75, 0.125]}


def test_a_cache_keeps_to_its_size_and_keeps_no_failure():
    kept = SizedCache(10_000)
    for number, size in enumerate((4000, 4000, 4000, 20_000)):
        assert kept.get(number, lambda: "made", lambda _, size=size: size) == "made"
    assert [kept.recall(number) for number in range(4)] == [None, "made", "made", None]
    with pytest.raises(ZeroDivisionError):
        kept.get("key", lambda: 1 / 0, int)
    assert kept.get("key", lambda: 1, int) == 1


@pytest.mark.parametrize("ahead", [2**22, 0])
def test_an_answer_outlasts_its_nowcast_or_fails_but_is_never_cut_short(light_service, monkeypatch, ahead):
    runtime = loaded(light_service).runtime
    for name, value in {"CHUNK": 1, "BATCH": 1, "AHEAD_BYTES": ahead}.items():
        monkeypatch.setattr(nowcasts, name, value)
    monkeypatch.setattr(rows, "PAGE", 1)
    chunks = nowcasts.stored(runtime, nowcasts.find(runtime, nowcasts.Wanted("cases")), "cells")
    next(chunks)
    with runtime.database.write() as connection:
        connection.execute(sa.delete(schema.nowcasts))
    if ahead:
        assert [series.key.location for [series] in chunks] == ["b", "c"]
    else:
        with pytest.raises(Unavailable):
            next(chunks)


def test_an_answer_in_many_pieces_is_the_same(light_service, monkeypatch):
    service = loaded(light_service, totals={"location": "sum"})
    asked = [{"format": "csv", "samples": 30, "past": 6}, {"samples": 30}, {"past": 6}, {"format": "csv"}]
    whole = [service.read("/nowcast", **options) for options in asked]
    assert whole[1]["series"][-1]["rows"][-1]["values"] == [27] * 30
    for module, name in ((streams, "SHORT_BYTES"), (nowcast, "TABLE_ROWS"), (charts, "PIECE")):
        monkeypatch.setattr(module, name, 70)
    monkeypatch.setattr(nowcasts, "CHUNK", 3)
    monkeypatch.setattr(nowcasts, "BATCH", 2)
    assert [service.read("/nowcast", signal="cases", seed=0, **options) for options in asked] == whole
    monkeypatch.setattr(charts, "MAX_VALUES", 100)
    assert "less of the `past`" in service.read("/nowcast", samples=31, past=6, status=422)["remedy"]


def test_slow_readers_hold_no_thread_or_connection_and_only_a_few_hold_paths(light_service, monkeypatch):
    service = loaded(light_service)
    monkeypatch.setattr(streams, "QUEUE_SECONDS", 0.01)
    plain, paths = "signal=cases&format=csv&samples=2000", "signal=cases&format=csv&samples=4000"

    async def read():
        held = [await stalled(service, query) for query in [plain] * 4 + [paths] * 4]
        assert [status for _, status in held] == [200] * 7 + [429]
        assert (service.runtime.database.engine.pool.checkedout(), DRAWING.limiter.borrowed_tokens) == (0, 0)
        held[4][0].cancel()
        await asyncio.wait([held[4][0]])
        monkeypatch.setattr(streams, "STALL_SECONDS", 0.01)
        for _ in range(2):  # One slot is free, and is free again when its reader is cut off.
            task, status = await stalled(service, paths)
            assert (status, await asyncio.wait_for(task, 60)) == (200, None)

    asyncio.run(read())


def test_requests_that_wait_share_their_queries(light_service):
    service = light_service
    service.create()
    [job] = jobs.get(service.runtime, [service.push(canonical(ROWS[0]))["job"]["id"]])

    async def wait():
        with statements(service) as asked:
            waiting = [asyncio.create_task(parameters.waited(service.runtime, [job], 60)) for _ in range(20)]
            while len(asked) < 6:
                await asyncio.sleep(0.001)
        assert not any("job_needs" in sql for sql in asked)
        await asyncio.to_thread(service.work)
        return {view.status for [view] in await asyncio.gather(*waiting)}

    assert asyncio.run(wait()) == {"succeeded"}


VARYING = ("x-request-id", "content-length", "date")
SHORT_READS = [
    "/nowcast?location=a",
    "/nowcast?location=a&ahead=2",
    "/nowcast?location=a&ahead=1&quantiles=0.3&quantiles=0.5&start=2024-01-08",
    "/nowcast?location=b&location=sum&format=csv&details=true&end=2024-01-08",
    "/trend?location=a",
    "/nowcast?location=%61",
    "/nowcast?location=a&version=9",
    "/nowcast?location=a&quantiles=2",
    "/nowcast?location=a&ahead=1&ahead=2",
    "/nowcast?location=a&ahead=many",
]


@pytest.mark.parametrize("encoding", ["gzip", "identity"])
@pytest.mark.parametrize("is_stale", [False, True])
def test_a_short_read_from_memory_is_the_route_s_own_answer(light_service, monkeypatch, encoding, is_stale):
    service = loaded(light_service, ahead=2, totals={"location": "sum"})
    if is_stale:
        service.push(canonical("a,all,2024-01-10,2024-01-10,1"))
    monkeypatch.setattr(nowcasts, "STALE_SECONDS", 600)

    def answers(wait):
        """`wait=0` and `wait=0.0` mean the same, but the cache of whole answers does not know that."""
        for path in SHORT_READS:
            answer = service.get(f"{path}&signal=cases&wait={wait}", headers={"Accept-Encoding": encoding})
            headers = {name: text for name, text in answer.headers.items() if name not in VARYING}
            yield answer.status_code, headers, answer.content

    with monkeypatch.context() as patch:
        patch.setattr(nowcasts, "MAX_INLINE_SERIES", 0)
        by_route = list(answers("0"))
    assert [status for status, *_ in by_route] == [200] * 6 + [404, 422, 422, 422]
    assert ("content-encoding" in by_route[0][1]) == (encoding == "gzip")
    monkeypatch.delattr(nowcasts, "stored")
    assert list(answers("0.0")) == by_route
    monkeypatch.delattr(results, "decode")
    assert list(answers("0.00")) == by_route


def test_a_series_in_memory_is_waited_for_when_asked_and_gives_way_to_the_next_nowcast(light_service, monkeypatch):
    service = loaded(light_service)
    monkeypatch.setattr(nowcasts, "STALE_SECONDS", 600)
    service.push(canonical("a,all,2024-01-09,2024-01-10,90"))
    for level in (0.1, 0.2):  # The first is from the database, and the second from memory.
        assert reported(service.read("/nowcast", location="a", quantiles=level)) == {"a": [7, 8, 9]}

    async def work(*_):
        await asyncio.to_thread(service.work)

    monkeypatch.setattr(parameters.ResultOptions, "hold", work)
    for level in (0.3, 0.4):
        assert reported(service.read("/nowcast", location="a", quantiles=level, wait=9))["a"][:2] == [8, 90]


def test_a_stale_answer_from_memory_is_kept_no_longer_than_any_other(light_service, monkeypatch):
    """Or else nothing would order the newer nowcast again, once its job had been dropped."""
    service = loaded(light_service)
    service.push(canonical("a,all,2024-01-09,2024-01-10,90"))
    monkeypatch.setattr(nowcasts, "STALE_SECONDS", 600)
    monkeypatch.setattr(nowcast_cache, "STALE_SECONDS", -1)
    service.read("/nowcast", location="a", quantiles=0.1)
    looked_up, recall = [], nowcasts.recall
    monkeypatch.setattr(nowcasts, "recall", lambda *arguments: looked_up.append(1) or recall(*arguments))
    assert [service.read("/nowcast", location="a")["stale"] for _ in range(3)] == [True] * 3
    assert len(looked_up) == 3


def test_a_total_in_memory_counts_with_the_names_of_its_parts(light_service):
    service = light_service
    service.create(target_lag=3, totals={"location": "sum"})
    service.push(canonical(*(f"{n},all,2024-01-01,2024-01-01,1" for n in range(100))))
    service.work()
    service.runtime.decoded = SizedCache(30_000)
    for location, level in itertools.product(("7", "sum"), (0.1, 0.2)):
        service.read("/nowcast", location=location, quantiles=level)
    assert [series.key.location for series, _ in service.runtime.decoded._entries.values()] == ["7"]
