"""The manual's examples, run as they are written."""

import re
import shlex
import shutil
import subprocess
import sys
from types import ModuleType

import nbformat
import pytest
from nbclient import NotebookClient

import lagcast
from app.services.operations.config import Config
from lagcast.core.quantiles import widen_tails
from lagcast.pipeline import adjustments, engine
from lagcast.pipeline.registry import METHODS, MethodSpec
from lagcast.pipeline.stages import STAGES
from tests.harness import hubs
from tests.harness.data import frame
from tests.harness.processes import ROOT, run
from tests.lagcast.formats import test_submissions as submissions
from tests.lagcast.methods import test_methods

DOCS = ROOT / "docs"


def test_each_kind_of_file_is_stored_by_its_command(light_service):
    page = (DOCS / "files.md").read_text()
    settings = dict(re.findall(r"lagcast signal set (\w+)(.*)", page))
    examples = re.findall(r"```csv\n(.*?)```\n```sh\nlagcast push (.*?)\n", page, re.DOTALL)
    assert len(examples) == page.count("```csv") > 0
    for number, (content, command) in enumerate(examples):
        filename, *flags = shlex.split(command.replace("--snapshot", "--snapshot true"))
        options = {flag[2:].replace("-", "_"): text for flag, text in zip(flags[::2], flags[1::2], strict=True)}
        light_service.create(f"s{number}", **dict(re.findall(r"--(\w+) (\w+)", settings[options.pop("signal")])))
        light_service.push(content, f"s{number}", filename=filename, **options)
        standing = frame(light_service.read("/history", f"s{number}", format="csv", as_of="2025-03-09"))
        value = standing.query("reference_date == '2025-03-01'").iloc[0, 4]
        assert (command, value) == (command, 2 if "line_list" in command else 19)


def run_python(page):
    blocks, names = re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL), {}
    exec("\n".join(blocks), names)
    return names


def test_the_worked_example_runs_in_a_jupyter_kernel_and_shows_its_results(tmp_path, monkeypatch):
    for name in ("JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR", "IPYTHONDIR"):  # So that the kernel is this Python.
        monkeypatch.setenv(name, str(tmp_path / "jupyter"))
    blocks = re.findall(r"```python\n(.*?)```", (DOCS / "example.md").read_text(), re.DOTALL)
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, blocks)))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [output["data"] for cell in notebook.cells for output in cell.outputs if "data" in output]
    assert sum("image/png" in data for data in shown) == 2
    nowcast, trends, briefing = (data["text/html"] for data in shown if "text/html" in data)
    assert all(
        word in table
        for table in (nowcast, trends)
        for word in ("<td>North</td>", "<th>direction</th>", "<th>level</th>")
    )
    assert briefing.startswith("<iframe")
    assert "Simulated cases: " in (tmp_path / "briefing.html").read_text()
    assert sorted(path.stem for path in tmp_path.glob("*.png")) == ["backtest", "nowcast", "vintages"]


def test_the_modeller_s_week_runs_and_the_hub_s_reader_loads_its_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saturdays = hubs.weeks("2025-01-04", 5)
    ids = submissions.BY_WEEK | {
        "reference_date": hubs.either(saturdays[1]),
        "target_end_date": hubs.either(*saturdays),
    }
    tasks = hubs.hub(
        "reference_date",
        -3,
        hubs.task("wk inc flu hosp", ids, hubs.quantiles() | hubs.samples(100)),
        hubs.task("change", ids, hubs.pmf(hubs.CATEGORIES)),
    )
    files = {"tasks.json": tasks, "admin.json": '{"file_format": ["csv"]}', "model-metadata-schema.json": "{}"}
    (tmp_path / "hub-config").mkdir()
    for name, text in files.items():
        (tmp_path / "hub-config" / name).write_text(text)
    submissions.history().query("report_date < '2025-01-09'").to_csv("admissions.csv", index=False)
    (tmp_path / "places.csv").write_text("location,population\nUS,9000000\n01,2000000\n02,500000\n")
    for command in re.findall(r"```sh\nlagcast (.*?)```", (DOCS / "submitting.md").read_text(), re.DOTALL):
        assert run(*shlex.split(command.replace("\\\n", ""))).returncode == 0
    assert hubs.faults(next(tmp_path.glob("model-output/*/*.csv")).read_bytes(), tasks) == []
    horizons = run_python(DOCS / "submitting.md")["rows"].groupby("output_type").horizon.nunique()
    assert horizons.to_dict() == {"pmf": 4, "quantile": 5, "sample": 5}


def test_the_readme_s_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len(run_python(ROOT / "README.md")["result"].series) == 3


def test_the_python_page_runs(embedded, tmp_path, monkeypatch):
    embedded.serve()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LAGCAST_URL", embedded.url)
    assert run_python(DOCS / "python.md")["client"].signal("example").vintages == 0


def test_every_variable_is_documented():
    page = (DOCS / "operations.md").read_text()
    assert [name for name in Config.model_fields if f"`{name.upper()}`" not in page] == []


def built(source, site):
    """As `make docs` does it."""
    flags = re.search(r"sphinx-build (.*) docs site", (ROOT / "Makefile").read_text())[1].split()
    return subprocess.run([sys.executable, "-m", "sphinx", *flags, source, site], capture_output=True, text=True)


def test_the_stages_are_listed_in_their_order():
    listed = re.findall(r"(?m)^### `(\w+)`", (DOCS / "pipeline.md").read_text())
    assert listed == [stage.__name__ for stage, _ in STAGES]


def test_the_public_names_are_those_that_the_manual_lists_and_the_site_describes(tmp_path):
    page = (DOCS / "compatibility.md").read_text()
    table = page[page.index("These are the names") : page.index("Everything else")]
    assert sorted(re.findall(r"`(\w+)`", table)) == lagcast.__all__

    assert built(DOCS, tmp_path).returncode == 0
    described = re.findall(r'id="lagcast\.(\w+)"', (tmp_path / "reference.html").read_text())
    assert sorted(described) == lagcast.__all__


def test_a_broken_link_fails_the_build(tmp_path):
    shutil.copy(DOCS / "conf.py", tmp_path)
    (tmp_path / "index.md").write_text("# A page\n\n[One](missing.md), [two](#missing), and [three](#a-page).")
    build = built(tmp_path, tmp_path / "site")
    assert (build.returncode, build.stderr.count("xref_missing")) == (1, 2)


def example_code():
    return re.findall(r"```python\n(.*?)```", (DOCS / "developing.md").read_text(), re.DOTALL)


@pytest.mark.parametrize("kind", ["count", "fraction", "value"])
@pytest.mark.parametrize("cadence", ["day", "week"])
def test_the_example_of_a_method_does_what_every_method_must(monkeypatch, request, kind, cadence):
    module = ModuleType("lagcast.methods.factor")
    exec(example_code()[0], vars(module))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setitem(METHODS, "factor", MethodSpec("factor"))
    case = "factor", kind, cadence
    test_methods.test_zeros_gaps_and_falling_values_are_ordinary(*case)
    test_methods.test_a_short_history_is_served_and_flagged(*case)
    test_methods.test_a_stored_model_gives_the_same_nowcast_and_the_future_changes_nothing(*case, request)
    test_methods.test_it_beats_the_reported_value(*case)


def test_the_example_of_a_stage_works(monkeypatch):
    young = lagcast.simulate(days=20)
    exec(example_code()[1], names := vars(adjustments) | {"widen_tails": widen_tails})
    with pytest.warns(lagcast.LagcastWarning, match="cold_start"):
        before = lagcast.nowcast(young).summary()
    monkeypatch.setattr(engine, "STAGES", [(names["widen_cold_starts"], "adjustments"), *STAGES])
    with pytest.warns(lagcast.LagcastWarning, match="cold_start"):
        after = lagcast.nowcast(young).summary()
    assert (after["high_95"] > before["high_95"]).all()
