"""`lagcast push` of a file's git history, and of an address."""

from datetime import timedelta

import pytest
from typer.testing import CliRunner

import lagcast
from app.cli import output
from app.cli.main import cli
from lagcast.core.errors import InvalidInput
from tests.harness.agencies import (
    Repository,
    history_of,
    noon,
    pushed_days,
    release,
    stored,
)

pytestmark = pytest.mark.usefixtures("offline")
HOUR, TOKEN = timedelta(hours=1), "s3cret-t0ken"


def test_push_sends_only_the_commits_that_the_signal_lacks_and_gives_the_functions_history(
    url, light_service, tmp_path
):
    light_service.create()
    repository = Repository(tmp_path / "agency")
    for number in range(3):
        repository.commit(release(number, places=3 - number % 2) if number else b"", noon(number))
    words = ["push", "data/cases.csv", "--git", str(repository.folder), "--signal", "cases", "--url", url]
    done = CliRunner().invoke(cli, words, catch_exceptions=False)
    assert (done.exit_code, done.stdout.count("read as a snapshot"), done.stderr.count("It was skipped")) == (0, 2, 1)
    repository.commit(release(2), noon(2) + HOUR)
    with lagcast.Client(url) as client, pytest.warns(lagcast.LagcastWarning):  # noqa: PT031
        assert len(client.push_all("cases", "data/cases.csv", git=repository.folder)) == 1
        assert client.push_all("cases", "data/cases.csv", git=repository.folder) == []
        assert (
            client.history("cases").to_frame().equals(lagcast.read("data/cases.csv", git=repository.folder).to_frame())
        )

        repository.commit([row | {"value": 1} for row in release(2)], noon(2) + 2 * HOUR, "data/deaths.csv")
        assert client.push_all("cases", "data/deaths.csv", git=repository.folder) == []  # the wrong file
    assert pushed_days(light_service) == [1, 2, 2]


def test_another_column_of_the_same_commits_is_sent_and_so_is_an_undone_one_if_asked(url, light_service, tmp_path):
    light_service.create()
    (repository := Repository(tmp_path / "agency")).commit(b"location,date,flu,covid\na,2025-02-27,1,2\n", noon(0))

    def push(column, *more):
        words = "push", "data/cases.csv", "--git", repository.folder, "--signal", "cases", "--url", url, *more
        return CliRunner().invoke(cli, [*map(str, words), "--columns", f"value:{column}", "--stratum", column])

    assert [push(column).stdout.count("1 added") for column in ("flu", "covid", "flu")] == [1, 1, 0]
    light_service.delete("/pushes/1")
    assert "sent again only with --replace" in push("flu").stderr
    assert "1 added" in push("flu", "--replace").stdout
    repository.commit(b"", noon(1))
    assert isinstance(push("flu").exception, InvalidInput)


def test_push_takes_an_address_and_a_suggested_command_hides_its_secrets(url, light_service, agency, monkeypatch):
    light_service.create()
    assert CliRunner().invoke(cli, ["push", agency.url, "--signal", "cases", "--url", url]).exit_code == 0
    assert stored(light_service) == history_of({0: release(0)})
    monkeypatch.setattr("sys.argv", ["lagcast", "push", f"http://me:{TOKEN}@127.0.0.1/a?api_key={TOKEN}&b=1"])
    assert output._command()[-1] == "http://KEY@127.0.0.1/a?api_key=KEY&b=1"
    monkeypatch.setattr("sys.argv", ["lagcast", "push", f"http://127.0.0.1/a?password={TOKEN}&code={TOKEN}"])
    assert output._command()[-1] == "http://127.0.0.1/a?password=KEY&code=KEY"
