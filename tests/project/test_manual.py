"""The manual's examples, run as they are written."""

import re
import shlex

from app.services.operations.config import Config
from lagcast.pipeline.stages import STAGES
from tests.harness.data import frame
from tests.harness.processes import ROOT

DOCS = ROOT / "docs"


def test_each_kind_of_file_is_stored_by_its_command(light_service):
    page = (DOCS / "files.md").read_text()
    settings = dict(re.findall(r"lagcast signal set (\w+)(.*)", page))
    examples = re.findall(r"```csv\n(.*?)```\n```sh\nlagcast push (.*?)\n", page, re.DOTALL)
    assert len(examples) == page.count("```csv") > 0
    for number, (content, command) in enumerate(examples):
        filename, *flags = shlex.split(command.replace("--snapshot", "--snapshot true"))
        options = {flag[2:]: value for flag, value in zip(flags[::2], flags[1::2], strict=True)}
        light_service.create(f"s{number}", **dict(re.findall(r"--(\w+) (\w+)", settings[options.pop("signal")])))
        light_service.push(content, f"s{number}", filename=filename, **options)
        standing = frame(light_service.read("/history", f"s{number}", format="csv", as_of="2025-03-09"))
        value = standing.query("reference_date == '2025-03-01'").iloc[0, 4]
        assert (command, value) == (command, 2 if "line_list" in command else 19)


def run_python(page):
    blocks, names = re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL), {}
    exec("\n".join(blocks), names)
    return names


def test_the_worked_example_and_the_readme_s_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_python(DOCS / "example.md")["score"].cells > 1000
    assert sorted(path.stem for path in tmp_path.glob("*.png")) == ["backtest", "nowcast", "vintages"]
    assert len(run_python(ROOT / "README.md")["result"].series) == 3


def test_the_python_page_runs(embedded, tmp_path, monkeypatch):
    embedded.serve()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LAGCAST_URL", embedded.url)
    assert run_python(DOCS / "python.md")["client"].signal("example").vintages == 0


def test_every_variable_is_documented():
    page = (DOCS / "operations.md").read_text()
    assert [name for name in Config.model_fields if f"`{name.upper()}`" not in page] == []


def test_every_link_leads_somewhere():
    for page in (DOCS.parent / "README.md", *DOCS.rglob("*.md")):
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page, path)
            assert not anchor or f"# {anchor.replace('-', ' ')}\n" in target.read_text().lower(), (page, anchor)


def test_the_stages_are_listed_in_their_order():
    listed = re.findall(r"(?m)^### `(\w+)`", (DOCS / "pipeline.md").read_text())
    assert listed == [stage.__name__ for stage, _ in STAGES]
