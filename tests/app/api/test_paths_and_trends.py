"""Samples, totals, places and trends over HTTP, with the numbers that the library gives."""

import io
import json

import pandas as pd
import pytest

import lagcast
from lagcast.core.signal import Settings
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.methods import ladder
from tests.harness.data import as_csv, frame
from tests.harness.totals import crossed, summed

SETTINGS = {"target_lag": 10, "totals": {"location": "N", "stratum": "all"}, "generation_time": {"mean": 3, "sd": 1}}
PLACES = "location,name,population,parent\nP0,Zero,1000,East\nP1,One,,East\nP2,Two,30,\nP3,Three,40,\n"


def margins():
    rows = crossed(days=50)
    return pd.concat([summed(rows, stratum="all"), summed(rows, location="N")])


def loaded(service):
    service.create(methods=["ladder"], **SETTINGS)
    service.push(margins().to_csv(index=False))
    service.work()
    return service


def test_the_service_gives_the_library_s_totals_paths_and_trends(service):
    assert loaded(service).put("/signals/cases/places", content=PLACES).json()["with_parents"] == 2
    assert service.read("/nowcast", location="East", status=202)["job"]
    service.work()
    result = lagcast.nowcast(margins(), method="ladder", places=PLACES.encode(), **SETTINGS)
    pairs = [("/nowcast", {}, result.to_frame()), ("/nowcast", {"samples": 30, "seed": 2}, result.samples(30, 2))]
    for route, options, expected in [*pairs, ("/trend", {}, result.trend().to_frame())]:
        served = frame(service.read(route, format="csv", **options))
        assert served.to_csv() == frame(expected.to_csv(index=False)).astype(served.dtypes).to_csv()

    [young] = service.read("/nowcast", location="N", stratum="young", samples=30, seed=2)["series"]
    expected = result.samples(30, 2).query("stratum == 'young'").value.tolist()
    assert [value for row in young["rows"] for value in row["values"]] == expected
    [east] = service.read("/nowcast", location="East")["series"]
    assert (east["total"]["parts"], east["status"]) == (2, "ok")
    assert service.read("/trend", location="East")["series"][0]["rt_method"] == "renewal"
    service.read("/trend", location="West", status=404)


@pytest.mark.parametrize(("methods", "ladders"), [(["auto", "forest"], 0), (["forest"], 1)])
def test_forest_shares_a_stored_ladder_and_has_the_library_s_paths(light_service, monkeypatch, methods, ladders):
    """The history is longer than the forest itself reads."""
    history, fits, fit = simulate(Scenario(series=2, days=300, max_lag=12)), [], ladder.fit
    expected = lagcast.nowcast(as_csv(history, Settings()), method="forest", target_lag=7).samples(30, 2)
    monkeypatch.setattr(ladder, "fit", lambda *arguments: fits.append(1) or fit(*arguments))
    light_service.create(target_lag=7, methods=methods)
    light_service.push(as_csv(history, Settings()))
    light_service.work()
    served = frame(light_service.read("/nowcast", method="forest", format="csv", samples=30, seed=2))
    assert (served.value.tolist(), len(fits)) == (expected.value.tolist(), ladders)


def test_totals_and_labels_cause_no_refit(light_service):
    fitted = loaded(light_service).read("/models")["items"]
    light_service.patch("/signals/cases", json={"title": "Cases"})
    assert not light_service.read("/nowcast")["stale"]
    light_service.patch("/signals/cases", json={"totals": None})
    assert len(light_service.computed()["series"]) == 6
    assert light_service.read("/models")["items"] == fitted


def test_too_many_draws_are_refused(light_service, monkeypatch):
    loaded(light_service).read("/nowcast", samples=10_001, status=422)
    monkeypatch.setattr("lagcast.sampling.paths.MAX_DRAWS", 1000)
    light_service.read("/nowcast", samples=100, location="P0")
    assert "all of its parts" in str(light_service.read("/nowcast", samples=100, location="N", status=422))


def test_scores_include_the_trend(light_service):
    loaded(light_service).post("/replay", params={"signal": "cases", "start": "2024-02-01", "end": "2024-02-03"})
    light_service.work()
    [scores] = light_service.read("/scores")["methods"]
    dates = ["2024-02-01", "2024-02-02", "2024-02-03"]
    expected = lagcast.backtest(margins(), dates=dates, method="ladder", **SETTINGS).scores("trend")
    assert scores["trend"] == pytest.approx(expected.iloc[0].to_dict())


def test_places_come_from_geojson_and_go_back(light_service):
    light_service.create()
    square = {"type": "Polygon", "coordinates": [[[0, 0], [1, 0, 9], [1, 1.0000001], [0, 0]]]}
    features = [{"type": "Feature", "id": "06", "properties": {"NAME": "=Ä<b>", "pop": 5}, "geometry": square}]
    content = json.dumps({"type": "FeatureCollection", "features": features})
    assert light_service.put("/signals/cases/places", content=content).json()["with_shapes"] == 1
    [feature] = light_service.get("/signals/cases/places?format=geojson").json()["features"]
    assert feature["properties"] == {"location": "06", "name": "=Ä<b>", "population": 5, "parent": None}
    assert feature["geometry"]["coordinates"] == [[[[0, 0], [1, 0], [1, 1], [0, 0]]]]
    assert pd.read_csv(io.StringIO(light_service.get("/signals/cases/places?format=csv").text)).name[0] == "'=Ä<b>"


@pytest.mark.parametrize(
    ("content", "told"),
    [
        ("location,parent\na,b\nb,a\n", "circle"),
        ("location,name\na,x\na,y\n", "given twice"),
        ("location,population\na,many\n", "not a number"),
        ('{"type": "FeatureCollection", "features": [7]}', "damaged"),
    ],
)
def test_bad_places_are_refused_and_the_old_ones_stay(light_service, content, told):
    light_service.create()
    light_service.put("/signals/cases/places", content=PLACES)
    answer = light_service.put("/signals/cases/places", content=content)
    assert (answer.status_code, told in answer.text) == (422, True)
    assert len(light_service.get("/signals/cases/places").json()["items"]) == 4
