"""The two ways to run, and the command line, as real processes."""

import json
import shutil
import site
import subprocess
import sys
import venv
from zipfile import ZipFile

import pytest
from alembic import command
from hatchling.builders.wheel import WheelBuilder

import lagcast
from app.api import application
from app.store.connection.database import Database, alembic_config
from lagcast.core.calendar import iso
from lagcast.evaluation.simulator import Scenario, simulate
from tests.harness.data import as_csv, canonical, csv_of, frame
from tests.harness.processes import ROOT, Installation, run

SCENARIO = Scenario(series=3, days=120, max_lag=30)


def served(installation, content, **settings):
    client = installation.client
    assert client.put("/signals/cases", json=settings).status_code == 201
    receipt = client.post("/ingest?signal=cases&wait=200", content=content).json()
    assert {job["status"] for job in receipt["jobs"]} == {"succeeded"}
    return client.get("/nowcast?signal=cases&format=csv").text


def test_embedded_celery_the_commands_and_the_functions_give_the_same_numbers(embedded, production, tmp_path):
    push = simulate(SCENARIO)
    file, out, last = tmp_path / "cases.csv", tmp_path / "out.csv", iso(push.vintages[-1])
    file.write_bytes(as_csv(push, SCENARIO.settings()))
    production.start("worker", "--queue", "cpu")
    production.serve()
    embedded.serve()

    live = served(production, file.read_bytes(), target_lag=21, methods=["auto"])
    assert (frame(live).value != frame(live).reported).mean() > 0.5
    assert served(embedded, file.read_bytes(), target_lag=21, methods=["auto"]) == live
    assert run("nowcast", file, "--target-lag", 21).stdout == live
    assert csv_of(lagcast.nowcast(frame(file.read_text()), target_lag=21).to_arrow()).decode() == live
    assert run("backtest", file, "--target-lag", 21, "--dates", last, "--out", "-").stdout.startswith(live)

    dates = ",".join(iso(push.vintages[back]) for back in (-25, -24, -2, -1))
    backtest = run("backtest", file, "--target-lag", 21, "--dates", dates, "--out", out)
    assert [line for line in out.read_text().splitlines() if line.split(",")[3] == last] == live.splitlines()[1:]
    header, *_, overall = (line.split() for line in backtest.stdout.splitlines())
    score = dict(zip(header, overall, strict=True))
    assert float(score["wis"]) < float(score["uncorrected_error"]) / 2


def test_a_command_explains_a_bad_file_without_a_traceback(tmp_path):
    (tmp_path / "bad.csv").write_text(canonical("06,all,2024-01-01,2024-01-02,many"))
    result = run("nowcast", tmp_path / "bad.csv", "--out", tmp_path / "out.csv")
    assert result.returncode == 1
    assert result.stderr.startswith("lagcast: ")
    assert "column value" in result.stderr
    assert not (tmp_path / "out.csv").exists()
    (tmp_path / "bad.csv").write_text("date,location,value\n2024-01-01,06,1\n")
    assert "Set --report-date, put the date in the file's name, or use --columns report_date:NAME" in (
        run("nowcast", tmp_path / "bad.csv").stderr
    )


def test_a_worker_will_not_start_on_an_unmigrated_database(postgres_url, redis_url):
    result = run("worker", database_url=postgres_url, broker_url=redis_url)
    assert result.returncode == 75
    assert "lagcast migrate" in result.stderr


def test_the_migrations_build_the_schema_that_the_code_expects(database_url):
    database = Database(database_url)
    database.migrate()
    with database.write() as connection:
        command.check(alembic_config(connection))
    database.close()


def test_the_openapi_document_is_current():
    stored = json.loads((ROOT / "openapi" / "openapi.json").read_text())
    assert stored == application.create(None).openapi(), "run `make openapi`"


@pytest.mark.server
def test_an_installed_copy_works_inside_another_project(tmp_path, monkeypatch):
    copy = tmp_path / "source"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "__pycache__", "lagcast-data"))
    shutil.copy(ROOT / ".gitignore", copy)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "test"]):
        subprocess.run(["git", *identity, *words], cwd=copy, check=True)
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.run([*pip, "wheel", *offline, "--wheel-dir", tmp_path, f"git+file://{copy}"], check=True)
    [wheel] = tmp_path.glob("*.whl")
    shutil.rmtree(copy / ".git")
    (copy / ".gitignore").unlink()
    [from_folder] = WheelBuilder(str(copy)).build(directory=str(tmp_path / "dist"), versions=["standard"])
    with ZipFile(wheel) as one, ZipFile(from_folder) as other:
        assert one.namelist() == other.namelist()  # So what follows holds for both.
    shutil.rmtree(copy)

    # The dependencies are lent by path, which leaves out the editable install of the checkout.
    venv.create(tmp_path / "venv")
    python = tmp_path / "venv" / "bin" / "python"
    subprocess.run([*pip, "--python", python, "install", *offline, "--no-compile", wheel], check=True)
    [packages] = tmp_path.glob("venv/lib/*/site-packages")
    (packages / "lent.pth").write_text("\n".join(site.getsitepackages()))
    assert (packages / "lagcast" / "py.typed").exists()

    (project := tmp_path / "project").mkdir()  # Someone else's, whose modules must never be run.
    for name in ("app.py", "workers.py", "migrations/__init__.py", "migrations/env.py"):
        (project / name).parent.mkdir(exist_ok=True)
        (project / name).write_text("raise SystemExit('the wrong module')")
    monkeypatch.setenv("PYTHONPATH", ".")
    script = "import lagcast as l; print(l.__file__, len(l.nowcast(l.simulate(), method='uncorrected').series))"
    printed = subprocess.check_output([python, "-c", script], cwd=project, text=True)
    assert printed == f"{packages / 'lagcast' / '__init__.py'} 3\n"

    with Installation(project, python.with_name("lagcast"), workers=1) as installed:
        installed.serve()
        content = canonical("06,all,2024-01-01,2024-01-01,7")
        assert set(frame(served(installed, content, methods=["uncorrected"], target_lag=1)).value) == {7}
