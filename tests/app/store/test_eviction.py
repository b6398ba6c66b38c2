"""What readers cause is bounded, and what was served or scored stays."""

from datetime import timedelta

import pytest
import sqlalchemy as sa

from app.services.background import runner
from app.store import schema
from app.store.outputs import models, nowcasts
from app.store.outputs.eviction import Quota
from lagcast.core.calendar import iso
from lagcast.evaluation.simulator import Scenario, simulate
from tests.harness.data import as_csv

SCENARIO = Scenario(series=1, days=10, max_lag=4, skipped=0)
PUSH = simulate(SCENARIO)
DAYS = PUSH.vintages.tolist()


def loaded(service):
    service.create(target_lag=3, retrain_days=1)
    service.push(as_csv(PUSH, SCENARIO.settings()))
    service.work()
    return service


def kept(service, day):
    """The window and the number of the day of each nowcast or model."""
    with service.runtime.database.read() as connection:
        return {
            (window, DAYS.index(day)) for window, day in connection.execute(sa.select(day.table.c.window_size, day))
        }


def forget(service, hours):
    with service.runtime.database.write() as connection:
        for stored in (nowcasts, models):
            stored.forget(connection, schema.now() + timedelta(hours=hours))


NOWCASTS, MODELS = schema.nowcasts.c.as_of, schema.models.c.cutoff


def test_a_reader_s_nowcast_expires_and_is_made_again_and_the_record_stays(service):
    loaded(service).post("/replay", params={"signal": "cases", "start": iso(DAYS[2]), "end": iso(DAYS[2])})
    first = service.computed(as_of=iso(DAYS[4]))
    service.computed(window=2)
    forget(service, -1)
    assert service.read("/nowcast", as_of=iso(DAYS[4])) == first  # and is in the caches now
    assert kept(service, NOWCASTS) == kept(service, MODELS) == {(1, 2), (1, 4), (1, 9), (2, 9)}
    forget(service, 1)
    assert (kept(service, NOWCASTS), kept(service, MODELS)) == ({(1, 2), (1, 9), (2, 9)}, {(1, 9)})
    service.read("/nowcast", as_of=iso(DAYS[4]), status=202)
    assert service.computed(as_of=iso(DAYS[4])) == first


@pytest.mark.parametrize("quota", [Quota(2, 10**9), Quota(100, 1)])
def test_readers_results_are_evicted_down_to_the_quota(light_service, monkeypatch, quota):
    service = loaded(light_service)
    monkeypatch.setattr(nowcasts, "QUOTA", quota)
    monkeypatch.setattr(models, "QUOTA", quota)
    for day in DAYS[3:6]:
        service.computed(as_of=iso(day))
    assert len(kept(service, NOWCASTS)) == 4  # Whoever asked may not have fetched them yet.
    monkeypatch.setattr(nowcasts, "GRACE", timedelta(0))
    for window in (2, 3, 4):
        service.computed(window=window)
    current = {(3, 9), (4, 9)} if quota.most == 2 else {(4, 9)}
    assert kept(service, MODELS) == {(1, 9), *current}
    assert kept(service, NOWCASTS) == {(1, 9), *current, *([(1, 4), (1, 5)] if quota.most == 2 else [])}


def test_an_extended_nowcast_counts_with_its_forecasts_and_expires_while_the_standing_one_stays(service):
    standing, first = loaded(service).read("/nowcast"), service.computed(ahead=3)
    with service.runtime.database.read() as connection:
        rows = sa.select(schema.nowcasts.c.bytes, schema.nowcast_series).join(schema.nowcast_series)
        row = connection.execute(rows.where(schema.nowcasts.c.is_extended)).one()
    assert row.bytes == nowcasts.ROW_BYTES + sum(map(len, (row.cells, row.basis, row.trend, row.forecast)))
    forget(service, 1)
    service.read("/nowcast", ahead=3, status=202)
    assert (service.read("/nowcast"), service.computed(ahead=3)) == (standing, first)


def test_a_half_made_nowcast_and_its_model_go_only_once_no_job_works_on_them(service):
    loaded(service).read("/nowcast", as_of=iso(DAYS[4]), status=202)
    while (1, 4) not in kept(service, NOWCASTS):
        assert runner.run_next(service.runtime, "cpu")
    forget(service, 1)
    assert kept(service, NOWCASTS) == kept(service, MODELS) == {(1, 4), (1, 9)}
    with service.runtime.database.write() as connection:
        connection.execute(sa.update(schema.jobs).values(status="failed"))
        connection.execute(sa.update(schema.models).values(on_record=False))  # The standing one needs no mark.
    forget(service, 1)
    assert kept(service, NOWCASTS) == kept(service, MODELS) == {(1, 9)}
