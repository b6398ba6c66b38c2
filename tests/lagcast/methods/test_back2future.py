"""Back2Future in the service: refined forecasts, the leaderboard and the GPU queue."""

import io
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lagcast
from lagcast.core.calendar import iso
from lagcast.evaluation.simulated_hub import Forecaster, model_output
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.pipeline import registry
from tests.harness.data import as_csv, csv_of, frame, until
from tests.harness.processes import run
from tests.harness.servers import eventually

SCENARIO = Scenario(series=6, days=350, cadence="week", max_lag=35, size=500, skipped=0, release_weekday=2)
PUSH, SETTINGS = simulate(SCENARIO), SCENARIO.settings(target_lag=28, retrain_days=112)
HISTORY = PUSH.history()
HUB = model_output(HISTORY, {"low": Forecaster(bias=0.7), "fair": Forecaster()}, rounds=40)
HEADER = "reference_date,target,horizon,target_end_date,location,output_type,output_type_id,value,note\n"


def hub_file(*rows):
    return HEADER + "".join(f"2024-12-09,{row}\n" for row in rows)


def post(service, content, status=200, **options):
    answer = service.post("/forecasts", params={"signal": "cases", **options}, content=content)
    assert answer.status_code == status, answer.text
    return answer.json()


def filled(service, **settings):
    service.create(**{"cadence": "week", "target_lag": 28, "retrain_days": 112, **settings})
    service.push(as_csv(PUSH, SETTINGS))
    return service


@pytest.mark.usefixtures("brief_training")
def test_the_service_and_the_function_refine_alike_and_neither_looks_ahead(light_service):
    hub = HUB.filter(np.array(HUB["model_id"]) == "low")
    day = int(HISTORY.rows.reference.max()) - 28
    post(filled(light_service), csv_of(hub.slice(0, len(hub) // 2)))
    light_service.computed("/refined")  # The later rounds go on from what is stored of these.
    post(light_service, csv_of(hub))
    served = light_service.computed("/refined", round=iso(day), format="csv")
    [refined] = light_service.read("/refined", round=iso(day))["forecasts"]
    assert 0.5 < refined["factor"] == max(refined["shares"].values()) <= 1
    sent = frame(csv_of(hub).decode()).query(f"reference_date == '{iso(day)}'").reset_index(drop=True)
    pd.testing.assert_frame_equal(frame(served).drop(columns="value"), sent.drop(columns="value"))
    assert frame(served).value.sum() > 1.1 * sent.value.sum()

    settings = {"cadence": "week", "target_lag": 28, "retrain_days": 112, "start": iso(day), "end": iso(day)}
    local = lagcast.refine(as_csv(until(PUSH, day - 3), SETTINGS), csv_of(hub), **settings)
    assert csv_of(local.table).decode() == served
    assert local.summary().iloc[0, -5:].to_dict() == refined["shares"]


@pytest.mark.usefixtures("brief_training")
def test_the_setting_combine_refines_anew_and_outdates_no_nowcast(light_service):
    hub = model_output(HISTORY, {"high": Forecaster(bias=2)}, rounds=7)
    post(filled(light_service), csv_of(hub))
    light_service.computed()
    assert light_service.computed("/refined")["forecasts"][0]["shares"]["combination"] > 0
    light_service.create(**light_service.get("/signals/cases").json()["settings"] | {"combine": False})
    assert not light_service.read("/nowcast")["stale"]
    assert light_service.computed("/refined")["forecasts"][0]["shares"]["combination"] == 0


def test_a_hub_file_comes_back_in_its_own_columns_with_ordered_quantiles(service):
    rows = [
        "cases,0,2024-12-09,01,quantile,0.75,8,=a",
        "cases,0,2024-12-09,01,quantile,0.25,9,",
        "cases,0,2024-12-09,99,quantile,0.5,3,",
        "trend,0,2024-12-09,01,pmf,increase,0.25,",
        "peak,NA,NA,01,quantile,0.5,70,",
    ]
    answer = filled(service).post("/forecasts?signal=cases", files={"file": ("2024-12-09-team-a.csv", hub_file(*rows))})
    assert answer.json()["models"] == ["team-a"]
    assert "'99'" in " ".join(answer.json()["warnings"])
    expected = ["cases,0,2024-12-09,01,quantile,0.75,9,'=a", "cases,0,2024-12-09,01,quantile,0.25,8,", *rows[2:]]
    assert service.computed("/refined", format="csv") == hub_file(*expected)
    assert "Too few of its earlier rounds" in service.read("/refined")["forecasts"][0]["reason"]
    table = pd.read_parquet(io.BytesIO(service.get("/refined?signal=cases&format=parquet").content))
    assert (table.value.tolist(), table.horizon.isna().sum()) == ([9, 8, 3, 0.25, 70], 1)

    assert post(service, hub_file(*rows), model="team-a")["unchanged"] == 1
    assert "replace=true" in post(service, hub_file(*rows[:2]), 409, model="team-a")["remedy"]
    assert post(service, hub_file(*rows[:2]), model="team-a", replace=True)["replaced"] == 1
    assert service.computed("/refined", format="csv") == hub_file(*expected[:2])

    later = "2024-12-16,trend,0,2024-12-16,01,pmf,increase,0.25,\n"  # a round with nothing to refine
    post(service, hub_file(*rows[:2]) + later, model="team-a")
    assert service.computed("/refined", format="csv") == HEADER + later


@pytest.mark.parametrize(
    ("rows", "named"),
    [
        (["a,0,2024-12-09,01,quantile,0.5,1,", "b,0,2024-12-09,01,quantile,0.5,1,"], "option `target`"),
        (["a,0,2024-12-09,01,quantile,0.5,1,", "a,0,2024-12-09,01,quantile,0.5,2,"], "Line 3"),
        (["a,0,2024-12-10,01,quantile,0.5,1,"], "not a Monday"),
        (["a,0,2024-12-09,01,quantile,50,1,"], "not a level"),
        (["a,0,2024-12-09,01,mean,NA,1,"], "no rows of output_type quantile"),
    ],
)
def test_a_bad_hub_file_is_refused_whole(light_service, rows, named):
    assert named in post(filled(light_service), hub_file(*rows), 422, model="a")["detail"]
    light_service.read("/refined", status=404)


def test_the_rectified_leaderboard_sees_through_backfill(light_service):
    """Judged in the week of a round, a forecaster who is as low as the first reports looks best."""
    day = int(HISTORY.rows.reference.max()) - 42
    post(
        filled(light_service, methods=["ladder"]),
        csv_of(model_output(HISTORY, {"low": Forecaster(0.45), "fair": Forecaster()}, 9)),
    )
    asked = {"start": iso(day), "end": iso(day)}
    board = light_service.computed("/leaderboard", as_of=iso(day + 2), **asked)["models"]
    assert [(row["model"], row["reported"]["rank"], row["rectified"]["rank"]) for row in board] == [
        ("fair", 2, 1),
        ("low", 1, 2),
    ]
    assert [row["cells"] for row in board] == [6, 6]
    assert light_service.computed("/leaderboard", **asked)["models"][0]["reported"]["mape"] < 15
    table = frame(light_service.read("/leaderboard", by="horizon", format="csv"))
    assert table[["horizon", "model", "relative_rank"]].to_numpy().tolist() == [
        [horizon, model, rank] for horizon in (0, 1) for rank, model in enumerate(("fair", "low"), 1)
    ]
    assert [row["location"] for row in light_service.read("/leaderboard", by="location")["models"]][:3] == [
        "01",
        "01",
        "02",
    ]


@pytest.mark.usefixtures("brief_training")
def test_companions_are_read_and_a_change_to_one_outdates_the_nowcast(light_service):
    light_service.create("tests", cadence="week")
    before = filled(light_service, methods=["b2f"], companions=["tests"]).computed()
    light_service.push(as_csv(simulate(replace(SCENARIO, series=2, seed=5)), SETTINGS), "tests")
    assert light_service.read("/nowcast")["stale"]
    assert light_service.computed()["series"] != before["series"]
    [model] = light_service.read("/models")["items"]
    assert (model["blocks"][0]["summary"]["nodes"], model["blocks"][0]["summary"]["companions"]) == (8, ["tests"])


def test_a_scheduled_refit_goes_through_the_gpu_worker_and_the_api_never_loads_torch(production):
    server, client = production.serve(), production.client
    client.put("/signals/cases", json={"cadence": "week", "target_lag": 28, "methods": ["uncorrected", "b2f"]})
    production.start("worker", "--queue", "cpu")
    receipt = client.post("/ingest?signal=cases&wait=100", content=as_csv(PUSH, SETTINGS)).json()
    assert "gpu queue has no worker" in receipt["warnings"][0]
    assert client.get("/nowcast?signal=cases").status_code == 200
    assert "--queue gpu" in client.get("/nowcast?signal=cases&method=b2f").json()["remedy"]

    production.start("scheduler")
    production.start("worker", "--queue", "gpu")
    [model] = eventually(lambda: client.get("/models?method=b2f").json()["items"], 200)
    body = client.get("/nowcast?signal=cases&method=b2f&wait=100").json()
    assert {(one["method"], one["trained_through"]) for one in body["series"]} == {("b2f", model["trained_through"])}
    jobs = client.get("/jobs").json()["items"]
    assert {(job["arguments"]["method"], job["worker"][:3]) for job in jobs} == {("uncorrected", "cpu"), ("b2f", "gpu")}
    assert {worker["queue"]: worker["device"] for worker in client.get("/ready").json()["workers"]}["gpu"] in (
        "cpu",
        "cuda",
    )

    client.post("/forecasts?signal=cases&model=a&wait=100", content=hub_file("a,0,2024-12-09,01,quantile,0.5,1,"))
    assert [client.get(f"{route}?signal=cases").status_code for route in ("/refined", "/leaderboard")] == [200, 200]
    if sys.platform == "linux":
        assert "libtorch" in Path(f"/proc/{production.processes[-1].pid}/maps").read_text()
        assert "libtorch" not in Path(f"/proc/{server.pid}/maps").read_text()


def test_without_torch_a_request_says_so_and_the_rest_works(light_service, monkeypatch):
    monkeypatch.setitem(registry.METHODS, "b2f", replace(registry.METHODS["b2f"], packages=("no_such_torch",)))
    light_service.duty.close()
    assert "pip install '.[b2f]'" in filled(light_service).read("/nowcast", status=503, method="b2f")["remedy"]
    assert "not refined yet" in post(light_service, csv_of(HUB))["warnings"][0]
    assert len(light_service.computed("/leaderboard")["models"]) == 2


def test_the_function_takes_frames_and_gives_the_forecasts_back_in_their_columns(brief_training):
    history = lagcast.simulate(series=2, days=140, cadence="week")
    sent = model_output(history.history, {"a": Forecaster()}, 3).to_pandas()
    result = lagcast.refine(history, sent)
    assert (list(result.to_frame()), len(result.to_frame())) == (list(sent), len(sent))
    assert (len(result.plot().axes[0].lines[0].get_xdata()), "3 refined" in repr(result)) == (3, True)


def test_the_command_writes_the_forecasts_back(tmp_path):
    (tmp_path / "history.csv").write_bytes(as_csv(PUSH, SETTINGS))
    (tmp_path / "hub.csv").write_text(sent := hub_file("cases,0,2024-12-09,01,quantile,0.5,8,"))
    assert run("refine", tmp_path / "history.csv", tmp_path / "hub.csv", "--cadence", "week").stdout == sent
