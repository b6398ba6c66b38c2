"""A database as a release left it. tests/releases/record.py made it, by running that release."""

import json
import zipfile

import pytest
import sqlalchemy as sa

from app.store.database import Database
from lagcast.core.calendar import to_date
from tests.harness.data import canonical, frame
from tests.harness.processes import ROOT
from tests.harness.service import Service

RELEASES = {"f1940c4": "0003"}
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
            for row in reading.execute(sa.select(theirs.tables[table.name])).mappings():
                writing.execute(sa.insert(table), {**row, **{name: row[name] and to_date(row[name]) for name in days}})
            if "id" in table.c and url.startswith("postgres"):
                writing.exec_driver_sql(f"SELECT setval(pg_get_serial_sequence('{table}', 'id'), max(id)) FROM {table}")
    source.dispose()
    target.close()
    return answers


def is_refitted(url):
    """The methods have changed since, so their stored nowcasts are served as stale until new ones are made."""
    return url.startswith(("/nowcast?signal=weekly", "/leaderboard"))


def within(new, old):
    """`new` without the fields that were added since `old`."""
    if isinstance(new, dict) and isinstance(old, dict):
        return {name: within(new[name], old[name]) for name in old if name in new}
    if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
        return list(map(within, new, old))
    return new


@pytest.mark.parametrize("release", RELEASES)
def test_a_released_database_opens_whole_and_then_takes_pushes_and_undos(
    release, database_url, tmp_path, brief_training
):
    answers = restore(release, database_url, tmp_path)
    with Service(database_url) as service:
        for url, old in answers.items():
            if not any(name in url for name in (*RESTORED, "/refined")):
                new, old = service.get(url), old.replace('"stale":false', '"stale":true') if is_refitted(url) else old
                is_json = "json" in new.headers["content-type"]
                assert (url, within(new.json(), json.loads(old)) if is_json else new.text) == (
                    url,
                    json.loads(old) if is_json else old,
                )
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
            before = service.history(signal=name), service.get(f"/signals/{name}").json()["series"]
            removal = service.delete(f"/history?signal={name}&stratum=all").json()
            assert service.history(signal=name) == []
            service.delete(f"/pushes/{removal['push']}")  # All is made again from the log.
            assert (service.history(signal=name), service.get(f"/signals/{name}").json()["series"]) == before

        before = service.history()
        late = service.push("location,onset_date,report_date\na,2024-01-01,2024-01-05\n", form="line_list")
        assert [row[-1] for row in service.history(end="2024-01-01")] == ["1", "2", "4"]
        service.push(canonical("a,all,2024-01-01,2024-01-11,7"), "parts", status=409)
        assert service.delete(f"/pushes/{late['push']}").is_success
        assert service.history() == before
        upgrade = service.read("/pushes")["items"][-1]
        assert (upgrade["kind"], service.delete(f"/pushes/{upgrade['id']}").status_code) == ("upgrade", 409)
