"""What the jobs that reads start may do, and may not."""

from datetime import timedelta

import pytest
import sqlalchemy as sa

from app.services.background import runner
from app.store import jobs, schema, workers
from tests.harness.data import canonical
from tests.harness.service import Service


@pytest.fixture
def site(database_url):
    with Service(database_url, max_asked_jobs=3, max_pending_jobs=4) as service:
        service.create(target_lag=7)
        service.push(canonical(*(f"a,all,2024-01-01,2024-01-{day:02},{day}" for day in range(1, 21))))
        service.work()
        yield service


def ask(service, day):
    return service.read("/nowcast", as_of=f"2024-01-{day:02}", status=202)["job"]["id"]


def pending(service):
    with service.runtime.database.read() as connection:
        query = sa.select(schema.jobs.c.kind, schema.jobs.c.priority).where(schema.IS_ACTIVE)
        return sorted(map(tuple, connection.execute(query)))


def test_they_leave_the_writers_their_room_and_a_worker(site):
    for day in (2, 3, 4):
        ask(site, day)
    assert "LAGCAST_MAX_ASKED_JOBS" in site.read("/nowcast", as_of="2024-01-05", status=429)["detail"]
    assert site.post("/replay?signal=cases&start=2024-01-10&end=2024-01-13").status_code == 202
    with site.runtime.database.write() as connection:
        for name in ("one", "two"):
            workers.announce(connection, name, "cpu", "cpu")
        taken = [jobs.claim(connection, "cpu", "one", timedelta(minutes=1), slots) for slots in (1, 1, 2, 2)]
        assert [job.priority for job in taken] == [jobs.ASKED, jobs.REPLAYED, jobs.ASKED, jobs.REPLAYED]
        assert not jobs.has_more_urgent(connection, taken[0])
    site.push(canonical("a,all,2024-01-01,2024-01-21,21"))
    with site.runtime.database.read() as connection:
        assert jobs.has_more_urgent(connection, taken[0])


def test_they_expire_unless_someone_asks_after_them_or_needs_their_parts(site):
    def wait_long():
        with site.runtime.database.write() as connection:
            connection.execute(sa.update(schema.jobs).values(due_at=schema.now() - timedelta(hours=1)))

    left, polled, _ = (ask(site, day) for day in (2, 3, 4))
    runner.run_next(site.runtime, "cpu")
    assert [priority for kind, priority in pending(site) if kind in jobs.PARTS] == [jobs.ASKED]
    wait_long()
    site.get(f"/jobs/{polled}")
    ask(site, 4)
    runner.sweep(site.runtime)
    assert (pending(site), site.get(f"/jobs/{left}").status_code) == ([("nowcast", jobs.ASKED)] * 2, 404)

    runner.run_next(site.runtime, "cpu")
    with site.runtime.database.write() as connection:  # A standing job comes to need the same part.
        part = jobs.page(connection, None, "queued", 1, 0)[0]
        jobs.enqueue(connection, jobs.Order(part.signal_id, "nowcast", "standing", {}, "cpu", jobs.STANDING))
        standing = jobs.claim(connection, "cpu", "one", timedelta(minutes=1))
        jobs.wait_for(connection, standing, [jobs.Order(part.signal_id, part.kind, part.key, {}, "cpu")])
        jobs.enqueue(connection, jobs.Order(part.signal_id, "nowcast", "a released replay", {}, "cpu", 2))
    wait_long()
    runner.sweep(site.runtime)
    assert pending(site) == sorted([(part.kind, jobs.STANDING), ("nowcast", jobs.STANDING), ("nowcast", 2)])
