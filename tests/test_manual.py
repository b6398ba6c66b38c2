"""The manual's examples, run as they are written."""

import json
import re
import shlex
from pathlib import Path

from app.services.config import Config
from tests.harness.data import frame

DOCS = Path(__file__).parent.parent / "docs"


def test_each_kind_of_file_is_stored_by_its_command(light_service):
    page = (DOCS / "files.md").read_text()
    settings = dict(re.findall(r"/signals/(\w+) .* -d '(.*)'", page))
    examples = re.findall(r"```csv\n(.*?)```\n```sh\nlagcast push (.*?)\n", page, re.DOTALL)
    assert len(examples) == page.count("```csv") > 0
    for number, (content, command) in enumerate(examples):
        filename, *flags = shlex.split(command.replace("--snapshot", "--snapshot true"))
        options = {flag[2:]: value for flag, value in zip(flags[::2], flags[1::2], strict=True)}
        light_service.create(f"s{number}", **json.loads(settings[options.pop("signal")]))
        light_service.push(content, f"s{number}", filename=filename, **options)
        standing = frame(light_service.read("/history", f"s{number}", format="csv", as_of="2025-03-09"))
        value = standing.query("reference_date == '2025-03-01'").iloc[0, 4]
        assert (command, value) == (command, 2 if "line_list" in command else 19)


def test_every_variable_is_documented():
    page = (DOCS / "operations.md").read_text()
    assert [name for name in Config.model_fields if f"`{name.upper()}`" not in page] == []


def test_every_link_leads_somewhere():
    for page in (DOCS.parent / "README.md", *DOCS.rglob("*.md")):
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page, path)
            assert not anchor or f"# {anchor.replace('-', ' ')}\n" in target.read_text().lower(), (page, anchor)
