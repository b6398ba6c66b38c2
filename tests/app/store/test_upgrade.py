"""A database as a release left it. tests/releases/record.py made it, by running that release."""

import json
import zipfile

import pytest
import sqlalchemy as sa

from app.services.background import runner
from app.store.connection.database import Database
from lagcast.core.calendar import to_date
from tests.harness.data import canonical, frame
from tests.harness.processes import ROOT
from tests.harness.service import Service

RELEASES = {"f1940c4": "0003", "5cfb8c6": "0009"}
RESTORED = {
    "lost-by-snapshot": "a,all,2024-01-02,2024-01-11,",
    "lost-blank": "a,all,2024-01-02,2024-01-11,",
}


def restore(release, url, folder):
    """Copy the release's SQLite file into a database at its revision. Returns the answers that it gave."""
    with zipfile.ZipFile(ROOT / "tests" / "releases" / f"{release}.zip") as archive:
        source = sa.create_engine(f"sqlite:///{archive.extract('lagcast.db', folder / 'released')}")
        answers = json.loads(archive.read("answers.json"))
    target, theirs, ours = Database(url), sa.MetaData(), sa.MetaData()
    target.migrate(RELEASES[release])
    with source.connect() as reading, target.write() as writing:
        theirs.reflect(reading)
        ours.reflect(writing)
        writing.execute(sa.delete(ours.tables["alembic_version"]))
        for table in ours.sorted_tables:
            days = [column.name for column in table.c if isinstance(column.type, sa.Date)]
            for column in table.c:
                if isinstance(column.type, sa.JSON):
                    column.type.none_as_null = True
            for row in reading.execute(sa.select(theirs.tables[table.name])).mappings():
                writing.execute(sa.insert(table), {**row, **{name: row[name] and to_date(row[name]) for name in days}})
            if "id" in table.c and url.startswith("postgres"):
                writing.exec_driver_sql(f"SELECT setval(pg_get_serial_sequence('{table}', 'id'), max(id)) FROM {table}")
    source.dispose()
    target.close()
    return answers


def outdated(url, answer):
    """Every method has changed since, so all but the record is served as stale until new nowcasts are made."""
    return answer if "version=" in url or "served=" in url else answer.replace('"stale":false', '"stale":true')


def within(new, old):
    """`new` without the fields that were added since `old`."""
    if isinstance(new, dict) and isinstance(old, dict):
        return {name: within(new[name], old[name]) for name in old if name in new}
    if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
        return list(map(within, new, old))
    return new


def about(number):
    return pytest.approx(float(number), rel=1e-12, abs=0)


def assert_answered_as_before(service, url, old):
    """What is stored must be exact. Scores are computed when read, and a logarithm's last bit depends on the CPU."""
    new = service.get(url)
    if "json" in new.headers["content-type"]:
        expected = json.loads(old, parse_float=about if url.startswith(("/scores", "/leaderboard")) else float)
        assert within(new.json(), expected) == expected, url
    else:
        assert new.text == old, url


def remade(service, name):
    """Its history and series, before and after they are made again from the log."""
    before = service.history(signal=name), service.get(f"/signals/{name}").json()["series"]
    removal = service.delete(f"/history?signal={name}&stratum=all").json()
    assert service.history(signal=name) == []
    service.delete(f"/pushes/{removal['push']}")
    return before, (service.history(signal=name), service.get(f"/signals/{name}").json()["series"])


def test_a_database_of_version_0_1_opens_whole_and_then_takes_pushes_and_undos(database_url, tmp_path, brief_training):
    answers = restore("f1940c4", database_url, tmp_path)
    with Service(database_url) as service:
        for url, old in answers.items():
            if not any(name in url for name in (*RESTORED, "/refined")):
                assert_answered_as_before(service, url, outdated(url, old))
        for name, row in RESTORED.items():
            old = answers[f"/history?signal={name}&format=csv"].splitlines()[1:]
            assert row not in old
            assert service.history(signal=name) == sorted([*old, row])
            assert "restored 1 lost withdrawal" in service.read("/pushes", name)["items"][0]["warnings"][0]
            assert service.read("/nowcast", name)["stale"]
        [scores] = service.read("/scores", "weekly", method="auto")["methods"]
        assert (scores["served"], scores["replayed"]) == (2, 2)

        old, new = (
            answers["/refined?signal=weekly&format=csv"],
            service.computed("/refined", signal="weekly", format="csv"),
        )
        assert frame(new).drop(columns="value").equals(frame(old).drop(columns="value"))  # B2F is fitted again.

        for name in ("weekly", "fraction", "cases", "corrected", "parts", *RESTORED):
            before, after = remade(service, name)
            assert after == before

        before = service.history()
        late = service.push("location,onset_date,report_date\na,2024-01-01,2024-01-05\n", form="line_list")
        assert [row[-1] for row in service.history(end="2024-01-01")] == ["1", "2", "4"]
        service.push(canonical("a,all,2024-01-01,2024-01-11,7"), "parts", status=409)
        assert service.delete(f"/pushes/{late['push']}").is_success
        assert service.history() == before
        upgrade = service.read("/pushes")["items"][-1]
        assert (upgrade["kind"], service.delete(f"/pushes/{upgrade['id']}").status_code) == ("upgrade", 409)


def test_a_database_of_version_0_2_opens_whole_and_gets_over_that_release_s_faults(database_url, tmp_path):
    answers = restore("5cfb8c6", database_url, tmp_path)
    with Service(database_url) as service:
        answers["/nowcast?signal=put-back"] = answers["/nowcast?signal=put-back&version=2"]  # the last on its record
        for url, old in answers.items():
            if not url.startswith(("/models", "/refined")):  # Both are made again.
                assert_answered_as_before(service, url, outdated(url, old))
        models, released = service.get("/models").json()["items"], json.loads(answers["/models"])["items"]
        assert within(models, released) == [model | {"standing": False} for model in released]

        runner.sweep(service.runtime)  # It finds the models that must be fitted again.
        service.work()
        assert [service.read("/nowcast", name)["stale"] for name in ("weekly", "mapped")] == [False, False]
        first, other, again = (service.read("/nowcast", "put-back", version=n)["series"][0] for n in (1, 2, 3))
        assert again["trained_through"] == first["trained_through"] != other["trained_through"]
        assert [row["reported"] for row in again["rows"]] == [row["reported"] for row in first["rows"]]

        assert "looked 0 days ahead" in service.read("/nowcast", "put-back", 404, version=1, ahead=7)["detail"]
        assert service.computed(signal="weekly", ahead=14)["series"][0]["rows"][-1]["lag"] < -7

        [scores] = service.read("/scores", "once-a-count")["methods"]
        assert (scores["served"], scores["overall"]) == (1, None)

        wrong = service.push(canonical("a,all,2024-01-01,2024-01-11,2"), "once-a-fraction")
        assert service.delete(f"/pushes/{wrong['push']}").json()["revisions_removed"] == 1

        cases = "location,onset_date,report_date\na,2024-01-01,2024-01-02\nb,2024-01-05,2024-01-07\n"
        undone = service.delete(f"/pushes/{service.push(cases, 'exports', remember=True, decimal='point')['push']}")
        assert undone.json()["warnings"][0].endswith("now form=line_list&snapshot=true.")
        assert_answered_as_before(service, url := "/history?signal=exports&format=csv", answers[url])

        for name in ("weekly", "fraction", "corrected", "parts", "exports", "mapped", "once-a-fraction", *RESTORED):
            before, after = remade(service, name)
            assert after == before
        (before, _), (after, _) = remade(service, "phantom")
        assert set(before) - set(after) == {"a,all,2024-01-01,2024-01-08,2"}
