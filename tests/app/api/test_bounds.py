"""What readers and uploads can take of the service. Some caps are lowered, to be reached quickly."""

import asyncio
import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.api import bulkheads, streams, uploads
from app.api.routes import history
from app.services import places
from app.services.cache import Unmade
from app.store import forecasts
from lagcast.core.errors import Busy
from lagcast.formats.hubs import forecasts as forecast_files
from lagcast.formats.hubs import hub_tasks
from tests.harness.data import canonical, frame
from tests.harness.service import stalled, statements

MAP = "/signals/cases/places"


def geojson(*sizes):
    """A ring of so many points for each place. One of no points has no shape."""
    rings = ([[n / 1000, place + 0.5] for n in range(size)] for place, size in enumerate(sizes))
    features = [
        {"type": "Feature", "properties": {"location": f"{n}", "name": 'a "b" c'}, "geometry": shape}
        for n, shape in enumerate({"type": "MultiPolygon", "coordinates": [[ring]]} if ring else None for ring in rings)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def test_a_map_comes_back_whole_and_its_304_reads_no_shape(service):
    service.create()
    url, tags = f"{MAP}?format=geojson", set()
    assert service.get(url).json()["features"] == []
    for content in (geojson(30_000, 0, 4), geojson(5)):
        service.put(MAP, content=content)
        answer = service.get(url)
        shown = [(feature["properties"]["name"], feature["geometry"]) for feature in answer.json()["features"]]
        assert shown == [
            (feature["properties"]["name"], feature["geometry"]) for feature in json.loads(content)["features"]
        ]
        tags.add(tag := answer.headers["etag"])
        service.push(canonical("0,all,2024-01-01,2024-01-01,1"))
        with statements(service) as asked:
            assert service.get(url, headers={"If-None-Match": tag}).status_code == 304
        assert not any("FROM places" in sql for sql in asked)
    assert (len(tags), service.get(url.replace("cases", "other"), headers={"If-None-Match": "*"}).status_code) == (
        2,
        404,
    )


def test_readers_of_a_map_share_one_copy_and_it_goes_with_the_last(light_service):
    service = light_service
    service.create()
    service.put(MAP, content=geojson(60_000))

    async def read():
        with statements(service) as asked:
            held = [await stalled(service, "format=geojson", MAP) for _ in range(5)]
        assert ({status for _, status in held}, sum("CAST(places.geometry" in sql for sql in asked)) == ({200}, 1)
        assert (len(places._being_read), service.runtime.database.engine.pool.checkedout()) == (1, 0)

    asyncio.run(read())
    assert len(places._being_read) == 0


@pytest.mark.parametrize(("path", "query"), [("/history", "signal=cases"), ("/signals/cases", "")])
def test_only_so_many_long_answers_wait_for_their_readers(light_service, monkeypatch, path, query):
    service = light_service
    service.create()
    service.push(canonical(*(f"{place},all,2024-01-01,2024-01-01,1" for place in range(9))))
    whole = service.get(f"{path}?{query}").text
    monkeypatch.setattr(streams, "SHORT_BYTES", 200)
    monkeypatch.setattr(streams, "MAX_DOWNLOADS", 2)
    assert service.get(f"{path}?{query}").text == whole

    async def read():
        held = [await stalled(service, query, path) for _ in range(3)]
        held[0][0].cancel()
        await asyncio.wait([held[0][0]])
        return [status for _, status in (*held, await stalled(service, query, path))]

    assert asyncio.run(read()) == [200, 200, 429, 200]


@pytest.mark.parametrize(("offset", "limit"), [(0, 4), (3, 4), (5, 4), (6, 4), (20, 4)])
def test_a_page_that_is_too_long_to_hold_is_the_same_page(light_service, monkeypatch, offset, limit):
    light_service.create()
    light_service.push(canonical(*(f"{place},all,2024-01-0{t},2024-01-03,1" for place in "abc" for t in (1, 2, 3))))
    every = light_service.read("/history")["rows"]
    monkeypatch.setattr("app.services.reads.history.PIECE_ROWS", 2)
    for most in (history.HELD_ROWS, 3):
        monkeypatch.setattr(history, "HELD_ROWS", most)
        page, end = light_service.read("/history", offset=offset, limit=limit), offset + limit
        assert (page["rows"], page["next_offset"]) == (every[offset:end], end if end < len(every) else None)


def forecast(model, more="", level="0.5", horizon="0"):
    header = "model_id," * bool(model) + "reference_date,horizon,location,output_type,output_type_id,value"
    row = f"{model}," * bool(model) + f"2024-01-01,{horizon},a,quantile,{level},5"
    return f"{header}{more and ',note'}\n{row}{more and ',' + more}\n"


def test_refined_forecasts_are_read_one_at_a_time_into_one_table(light_service, monkeypatch):
    service = light_service
    service.create()
    service.push(canonical("a,all,2023-12-01,2023-12-01,1"))
    for name, content in (("one", forecast("")), ("two", forecast("two", "late")), ("three", forecast(""))):
        service.post("/forecasts", params={"signal": "cases", "model": name}, content=content).raise_for_status()
    table = frame(service.computed("/refined", format="csv")).fillna("")
    assert table[["model_id", "value", "note"]].values.tolist() == [
        ["one", 5, ""],
        ["three", 5, ""],
        ["two", 5, "late"],
    ]

    loaded, load = [], forecasts.load
    monkeypatch.setattr(forecasts, "load", lambda connection, listed: loaded.append(listed) or load(connection, listed))
    monkeypatch.setattr(streams.Stream.make, "__defaults__", (100,))

    async def read():
        _, status = await stalled(service, "signal=cases", "/refined")
        await asyncio.sleep(0.2)
        return status, len(loaded)

    assert asyncio.run(read()) == (200, 1)


def test_a_hub_is_parsed_once_for_all_of_its_readers(light_service, monkeypatch):
    light_service.create()
    light_service.put("/signals/cases/hub", content=hub(["2024-01-01"])).raise_for_status()
    parsed, read = [], hub_tasks.read
    monkeypatch.setattr(hub_tasks, "read", lambda content: parsed.append(1) or read(content))
    assert {light_service.get("/signals/cases/hub").json()["last_round"] for _ in range(3)} == {"2024-01-01"}
    assert len(parsed) == 1
    light_service.put("/signals/cases/hub", content=hub(["2024-01-08"]))
    assert light_service.get("/signals/cases/hub").json()["last_round"] == "2024-01-08"


def hub(rounds):
    task = {
        "task_ids": {"reference_date": {"required": None, "optional": rounds}},
        "output_type": {"quantile": {"output_type_id": {"required": [0.5]}, "value": {"type": "double"}}},
    }
    return json.dumps(
        {"rounds": [{"round_id_from_variable": True, "round_id": "reference_date", "model_tasks": [task]}]}
    )


def test_kept_reports_count_by_their_size(light_service, monkeypatch):
    monkeypatch.setattr("app.services.runtime.REPORT_BYTES", 100)
    runtime = light_service.runtime

    def kept():
        return [key for key in "abcd" if runtime._reports.recall(key)]

    for key, size in zip("abc", (10, 10, 3050), strict=True):  # They count as 1, 1 and 31, and 32 are kept.
        runtime.report(key, lambda size=size: "x" * size)
    assert kept() == ["b", "c"]
    runtime.report("d", lambda: "x" * 10_000)
    assert kept() == ["d"]
    assert runtime.report("d", str, only_kept=True) == "x" * 10_000
    with pytest.raises(Unmade):
        runtime.report("a", str, only_kept=True)


def test_reports_are_made_one_at_a_time(light_service):
    runtime, both_inside = light_service.runtime, threading.Barrier(2, timeout=0.2)
    with ThreadPoolExecutor(2) as pool:
        reports = [pool.submit(runtime.report, key, both_inside.wait) for key in "ab"]
    assert [type(report.exception()) for report in reports] == [threading.BrokenBarrierError] * 2


def test_whoever_has_waited_too_long_at_a_bulkhead_is_told_to_come_back():
    bulkhead, is_free = bulkheads.Bulkhead("reports", 1, patience=0.01), threading.Event()

    async def queue():
        first = asyncio.create_task(bulkhead.run(is_free.wait))
        await asyncio.sleep(0)
        with pytest.raises(Busy, match="Other reports are ahead"):
            await bulkhead.run(int)
        is_free.set()
        return await first, await bulkhead.run(int)

    assert asyncio.run(queue()) == (True, 0)


@pytest.mark.parametrize("path", ["/signals/cases", MAP, "/models", "/pushes"])
def test_only_three_descriptions_are_made_at_a_time(light_service, monkeypatch, path):
    light_service.create()
    monkeypatch.setattr(bulkheads.DESCRIPTIONS, "patience", 0.05)

    async def read():
        async with bulkheads.DESCRIPTIONS.place(), bulkheads.DESCRIPTIONS.place():
            held = [await stalled(light_service, "", path) for _ in range(2)]  # A slow reader keeps no slot.
            async with bulkheads.DESCRIPTIONS.place():
                held.append(await stalled(light_service, "", path))
        return [status for _, status in held]

    assert asyncio.run(read()) == [200, 200, 429]


def test_only_so_many_bytes_of_uploads_are_spooled(light_service, monkeypatch):
    light_service.create()
    content = canonical("a,all,2024-01-01,2024-01-01,1")
    monkeypatch.setattr(uploads, "BODIES", 1.5 * len(content) / (light_service.runtime.config.max_body_mb * 2**20))
    assert "Too many uploads" in light_service.push(content * 2, status=429)["detail"]
    for _ in range(2):  # Each frees its bytes.
        light_service.push(content)


async def trickle():
    await asyncio.sleep(0.01)
    return {"type": "http.request", "body": b"a", "more_body": True}


def test_an_upload_that_keeps_trickling_is_cut_off(light_service, monkeypatch):
    monkeypatch.setattr(uploads, "LONGEST_UPLOAD", 0.1)
    scope = {"type": "http", "method": "POST", "path": "/preview", "query_string": b"", "http_version": "1.1"}
    scope |= {"headers": [(b"host", b"127.0.0.1")], "server": ("127.0.0.1", 80)}
    sent = []

    async def send(message):
        sent.append(message)

    asyncio.run(asyncio.wait_for(light_service.app(scope, trickle, send), 60))
    assert sent[0]["status"] == 408


PARENTS = "location,parent\n" + "".join(f"{n},{n + 1}\n" for n in range(8))
TOO_MUCH = {
    "a hub's size": ("PUT", "/signals/cases/hub", lambda: " " * (hub_tasks.MAX_BYTES + 1), 413, "over 8 MB"),
    "a hub's rounds": ("PUT", "/signals/cases/hub", lambda: hub(["2024-01-01"] * 140_000), 413, "too many rounds"),
    "parents": ("PUT", MAP, lambda: PARENTS, 422, "8 levels deep"),
    "places": ("PUT", MAP, lambda: "location,name\n" + "".join(f"{n},a\n" for n in range(40_002)), 413, "20,000"),
    "a name": (
        "POST",
        "/ingest?signal=cases",
        lambda: canonical(f"{'a' * 201},all,2024-01-01,2024-01-01,1"),
        422,
        "long",
    ),
    "a horizon": ("POST", "/forecasts?signal=cases", lambda: forecast("m", horizon="401"), 422, "400"),
    "levels": (
        "POST",
        "/forecasts?signal=cases",
        lambda: forecast("m") + "".join(forecast("m", level=f"0.{n:03}").partition("\n")[2] for n in range(1, 201)),
        422,
        "200 quantile levels",
    ),
    "filters": ("GET", "/history?signal=cases" + "&location=a" * 501, str, 422, "at most 500"),
    "a page": ("GET", "/history?signal=cases&limit=1000001", str, 422, "1000000"),
    "a list": ("GET", "/pushes?limit=1001", str, 422, "1000"),
}


@pytest.mark.parametrize("cap", TOO_MUCH)
def test_what_is_just_past_a_cap_is_refused(light_service, cap):
    verb, url, make, status, named = TOO_MUCH[cap]
    light_service.create()
    answer = light_service.request(verb, url, content=make())
    assert (answer.status_code, named in answer.json()["detail"]) == (status, True), answer.text


def test_a_file_has_only_so_many_forecasts(light_service, monkeypatch):
    monkeypatch.setattr(forecast_files, "MAX_ROUNDS", 1)
    light_service.create()
    answer = light_service.post("/forecasts?signal=cases", content=forecast("a") + forecast("b").partition("\n")[2])
    assert "over 1 pairs" in answer.json()["detail"]
