"""Files for hubs, pictures, and `lagcast push`."""

import io
import json
import subprocess

import hubdata
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
from matplotlib.image import imread

from lagcast.evaluation.simulator import Scenario, simulate
from tests.harness.data import as_csv, canonical, frame
from tests.harness.listening import listening
from tests.harness.processes import LAGCAST, environment, run
from tests.harness.servers import eventually, free_port
from tests.harness.service import Service

SCENARIO = Scenario(
    series=2, days=200, cadence="week", start=pd.Timestamp("2024-01-06").date(), release_weekday=2, skipped=0
)
CONTENT = as_csv(simulate(SCENARIO), SCENARIO.settings())
ROUND = {"round": "2024-07-13", "target": "wk inc flu hosp", "horizons": "-1", "team": "Dept", "model": "lagcast"}
LEVELS = "0.01 0.025 0.05 0.1 0.15 0.2 0.25 0.3 0.35 0.4 0.45 0.5 0.55 0.6 0.65 0.7 0.75 0.8 0.85 0.9 0.95 0.975 0.99"


@pytest.fixture(scope="module")
def weekly(tmp_path_factory):
    with Service(f"sqlite:///{tmp_path_factory.mktemp('weekly')}/lagcast.db") as service:
        service.create(cadence="week", methods=["ladder"])
        service.push(CONTENT)
        service.computed(format="hubverse", **ROUND)
        yield service


def exported(service, format, **more):
    answer = service.get("/nowcast", params={"signal": "cases", "format": format, **ROUND, **more})
    return answer.headers["content-disposition"].split('"')[1], answer.content


def test_a_round_s_file_follows_the_hub_s_rules(weekly):
    name, content = exported(weekly, "hubverse")
    assert name == "2024-07-13-Dept-lagcast.csv"
    header, first, *_ = content.decode().splitlines()
    assert header == "reference_date,target,horizon,target_end_date,location,output_type,output_type_id,value"
    assert first.startswith("2024-07-13,wk inc flu hosp,-1,2024-07-06,01,quantile,0.01,")
    rows = pd.read_csv(io.BytesIO(content), dtype=str)
    assert rows.output_type_id.tolist() == 2 * LEVELS.split()
    ours = frame(weekly.read("/nowcast", format="csv", as_of="2024-07-10", start="2024-07-06", end="2024-07-06"))
    assert list(map(int, rows.value)) == ours.value.round().tolist()


@pytest.mark.parametrize("format", ["hubverse", "hubverse_parquet"])
@pytest.mark.parametrize("more", [{}, {"samples": 23}])
def test_hubdata_loads_it(weekly, tmp_path, format, more):
    ids = {
        "reference_date": ["2024-07-13"],
        "target": [ROUND["target"]],
        "horizon": [-1],
        "target_end_date": ["2024-07-06"],
        "location": ["US", "01", "02"],
    }
    outputs = {
        "quantile": {"output_type_id": {"required": list(map(float, LEVELS.split()))}, "value": {"type": "double"}},
        "sample": {"output_type_id_params": {"type": "character", "max_length": 5}, "value": {"type": "double"}},
        "pmf": {"output_type_id": {"required": ["increase"]}, "value": {"type": "double"}},
    }
    task = {
        "task_ids": {name: {"required": None, "optional": values} for name, values in ids.items()},
        "output_type": outputs,
    }
    name, content = exported(weekly, format, **more)
    files = {
        "hub-config/admin.json": json.dumps({"file_format": ["csv", "parquet"]}).encode(),
        "hub-config/model-metadata-schema.json": b"{}",
        "hub-config/tasks.json": json.dumps(
            {"rounds": [{"round_id_from_variable": True, "round_id": "reference_date", "model_tasks": [task]}]}
        ).encode(),
        f"model-output/Dept-lagcast/{name}": content,
    }
    for path, written in files.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_bytes(written)
    loaded = hubdata.connect_hub(tmp_path).to_table()
    assert (len(loaded), set(loaded["location"].to_pylist())) == (46, {"01", "02"})
    assert set(loaded["output_type"].to_pylist()) == {"sample" if more else "quantile"}
    if name.endswith("parquet"):
        types = [pa.date32(), pa.string(), pa.int32(), pa.date32(), pa.string(), pa.string(), pa.string(), pa.float64()]
        assert pyarrow.parquet.read_schema(io.BytesIO(content)).types == types


@pytest.mark.parametrize(
    ("change", "named"), [({"round": "2024-07-12"}, "not a Saturday"), ({"horizons": "2"}, "Horizon 2")]
)
def test_a_round_that_cannot_be_served_says_why(weekly, change, named):
    assert named in weekly.read("/nowcast", status=422, format="hubverse", **ROUND | change)["detail"]


def test_parquet_holds_what_the_csv_does(weekly):
    table = pd.read_parquet(io.BytesIO(weekly.get("/nowcast?signal=cases&format=parquet").content))
    pd.testing.assert_frame_equal(
        frame(table.to_csv(index=False)), frame(weekly.read("/nowcast", format="csv")), check_dtype=False
    )


def test_the_commands_write_the_hub_s_file_and_draw(weekly, tmp_path):
    (file := tmp_path / "cases.csv").write_bytes(CONTENT.replace(b"\n02,", b"\n$\\x$,"))
    common = file, "--cadence", "week", "--method", "ladder", "--plot"
    hub = [f"--{name}={value}" for name, value in ROUND.items()]
    folder = tmp_path / "new"
    assert run("nowcast", *common, tmp_path / "now.png", "--format", "hubverse", *hub, "--out", folder).returncode == 0
    name, content = exported(weekly, "hubverse")
    assert sorted((folder / name).read_bytes().replace(b"$\\x$", b"02").splitlines()) == sorted(content.splitlines())
    assert imread(tmp_path / "now.png").std() > 0.05
    assert run("backtest", *common, tmp_path / "past.svg", "--start", "2024-05-01").returncode == 0
    assert "Mean absolute error" in (tmp_path / "past.svg").read_text()
    assert ".png" in run("nowcast", file, "--plot", tmp_path / "now.doc").stderr


def test_push_sends_a_folder_retries_and_tells_cron_how_it_went(light_service, tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("files"), free_port()
    for name, value in (
        ("2024-01-09.csv", 7),
        ("cases-2024-01-02.csv", 5),
        ("2024-01-05.csv", "many"),
        (".hidden.csv", 0),
    ):
        (folder / name).write_text(f"date,location,value\n2024-01-01,06,{value}\n")
    words = "push", folder, "--signal", "cases", "--url", f"http://127.0.0.1:{port}"
    assert run(*words, "--retries", 0).returncode == 75
    with listening(light_service.app, port):
        assert "PUT /signals/cases" in run(*words).stderr
        light_service.create()
        partly = run(*words)
    assert (partly.returncode, len(partly.stdout.splitlines())) == (1, 2)
    assert "2024-01-05.csv: Line 2, column value" in partly.stderr

    (folder / "2024-01-05.csv").write_text("date,location,value\n2024-01-01,06,6\n")
    with subprocess.Popen([LAGCAST, *map(str, words)], env=environment(), stderr=subprocess.PIPE, text=True) as patient:
        assert "Trying again" in patient.stderr.readline()
        with listening(light_service.app, port):
            eventually(lambda: patient.poll() is not None)
    assert patient.returncode == 0
    expected = canonical(*(f"06,all,2024-01-01,2024-01-0{day},{value}" for day, value in ((2, 5), (5, 6), (9, 7))))
    assert light_service.read("/history", format="csv") == expected
