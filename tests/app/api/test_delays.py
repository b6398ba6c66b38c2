"""`/delays`, and its answer as another signal's `delay_prior`."""

import pytest
from typer.testing import CliRunner

import lagcast
from app.cli.main import cli
from tests.harness.data import csv_of, frame
from tests.harness.listening import listening

pytestmark = pytest.mark.filterwarnings("ignore::lagcast.LagcastWarning")
LAST_SEASON = lagcast.simulate(series=18, days=70, max_lag=30).to_frame().to_csv(index=False)
TODAY = lagcast.simulate(series=2, seed=1, days=60).to_frame(as_of="2024-02-29").assign(report_date="2024-02-29")


def test_the_answer_is_the_function_s_and_gives_a_new_signal_its_first_nowcast(service):
    service.create(target_lag=28)
    service.push(LAST_SEASON)
    expected = lagcast.delays(LAST_SEASON.encode(), target_lag=28)
    assert service.read("/delays", format="csv") == csv_of(expected.table).decode()
    answer = service.get("/delays?signal=cases")
    assert (answer.json()["rows"], len(answer.content) > 2**16) == (expected.table.to_pylist(), True)

    service.create("new", target_lag=28, methods=["auto"])
    service.push(TODAY.to_csv(index=False), "new")
    assert service.computed(signal="new")["series"][0]["status"] == "insufficient_history"
    assert service.patch("/signals/new", json={"delay_prior": answer.json()}).status_code == 200
    served = service.computed(signal="new", format="csv")
    assert served == csv_of(lagcast.nowcast(TODAY, target_lag=28, delay_prior=expected).to_arrow()).decode()
    settings = service.get("/signals/new").json()["settings"]
    assert service.put("/signals/new", json=settings).json()["settings"] == settings
    assert service.patch("/signals/new", json={"delay_prior": None}).json()["settings"]["delay_prior"] is None
    assert service.computed(signal="new")["series"][0]["status"] == "insufficient_history"


def test_it_is_narrowed_drawn_and_refused(light_service):
    light_service.create(target_lag=28)
    light_service.read("/delays", status=404)
    light_service.push(LAST_SEASON)
    assert set(frame(light_service.read("/delays", location="02", format="csv")).location) == {"02"}
    assert light_service.read("/delays", as_of="2024-01-20")["warnings"][0].startswith("No date of 18 series")
    assert "two vintages" in light_service.read("/delays", as_of="2024-01-01", status=422)["remedy"]
    light_service.put("/signals/cases/places", content="location,name\n02,<script>$a$")
    svg = light_service.read("/delays", location="02", format="svg")
    assert ("&lt;script&gt;$a$" in svg, "<script" in svg) == (True, False)
    assert light_service.get("/delays?signal=cases&location=02&format=png").content.startswith(b"\x89PNG")
    for wrong in ("http://127.0.0.1:1/delays.csv", [{"lag": 0, "share": 80}], {"rows": 5}, [[]]):
        assert light_service.patch("/signals/cases", json={"delay_prior": wrong}).status_code == 422
    assert light_service.put("/signals/cases", json={"title": "x" * 2**22}).status_code == 413


def test_the_commands_and_the_client_pass_the_table_on(light_service, tmp_path):
    def run(*words):
        done = CliRunner().invoke(cli, list(map(str, words)), catch_exceptions=False)
        assert done.exit_code == 0
        return done.stdout

    (last := tmp_path / "last.csv").write_text(LAST_SEASON)
    TODAY.to_csv(today := tmp_path / "today.csv", index=False)
    run("delays", last, "--out", prior := tmp_path / "delays.csv", "--plot", tmp_path / "delays.svg")
    newest = frame(run("nowcast", today, "--delay-prior", prior, "--quantiles", 0.5)).query("lag == 1")
    assert (newest.value > 2 * newest.reported).all()
    with listening(light_service.app) as url, lagcast.Client(url) as client:
        run("signal", "set", "cases", "--delay-prior", prior, "--url", url)
        client.push("cases", last)
        from_the_service = client.set_signal("new", delay_prior=client.delays("cases")).settings["delay_prior"]
        assert from_the_service == client.signal("cases").settings["delay_prior"]
        run("signal", "set", "cases", "--delay-prior", "", "--url", url)
        assert client.signal("cases").settings["delay_prior"] is None
