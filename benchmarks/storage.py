"""What a stored nowcast takes, by the size and kind of its series: `python -m benchmarks.storage`."""

import tempfile
import time
from collections.abc import Callable, Sequence
from typing import Any

import sqlalchemy as sa

from app.store import schema, signals
from app.store.connection.database import is_postgresql
from app.store.encoding import results
from app.store.outputs import nowcasts
from app.store.outputs.models import Slot
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.evaluation.simulator import Scenario, simulate
from tests.harness import servers
from tests.harness.data import as_csv
from tests.harness.service import Service

SERIES, DAYS, COPIES, COUNTIES = 10, 200, 100, 3143
CASES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {  # the scenario, and the settings
    "10 cases a day": ({"size": 10}, {}),
    "200 cases a day": ({}, {}),
    "200 cases a day, with Rt": ({}, {"generation_time": {"mean": 3.2, "sd": 1.3}}),
    "20,000 cases a day": ({"size": 20_000}, {}),
    "a value": ({"kind": "value"}, {}),
    "a fraction": ({"kind": "fraction"}, {}),
}


def on_disk(connection: sa.Connection) -> int:
    """With the index."""
    if is_postgresql(connection):
        return int(connection.exec_driver_sql("SELECT pg_total_relation_size('nowcast_series')").scalar_one())
    size = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    return int(connection.exec_driver_sql(size).scalar_one())


def measured(service: Any, name: str, scenario: Scenario, settings: dict[str, Any]) -> tuple[int, list[SeriesNowcast]]:
    """The bytes of a row, and the nowcast that was stored over and over."""
    service.create(name, kind=scenario.kind, methods=["ladder"], **settings)
    service.push(as_csv(simulate(scenario), scenario.settings()), name)
    service.work()
    with service.runtime.database.write() as connection:
        series = signals.series(connection, signal := signals.get(connection, name))
        block = nowcasts.read(connection, connection.scalar(sa.func.max(schema.nowcasts.c.id)), series)
        before = on_disk(connection)
        for day in range(COPIES):
            nowcasts.save(
                connection, Slot(signal.id, "ladder", 1, day, ""), 60, block, {one.key: one.id for one in series}
            )
        return (on_disk(connection) - before) // (COPIES * SERIES), block


def milliseconds(work: Callable[[Any], object], items: Sequence[Any]) -> float:
    began = time.process_time()
    for item in [*items] * COPIES:
        work(item)
    return 1000 * (time.process_time() - began) / (COPIES * len(items))


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        servers.any_postgres() as server,
        servers.new_database(server) as url,
        Service(url) as postgres,
        Service(f"sqlite:///{folder}/lagcast.db") as sqlite,
    ):
        for number, (case, (shape, settings)) in enumerate(CASES.items()):
            given = f"signal-{number}", Scenario(series=SERIES, days=DAYS, skipped=0, **shape), settings
            (large, block), (small, _) = measured(postgres, *given), measured(sqlite, *given)
            rows = [(one.key, results.encode(one)) for one in block]
            times = milliseconds(results.encode, block), milliseconds(lambda row: results.decode(*row), rows)
            print(
                f"{case:26}{large:5} bytes on PostgreSQL,{small:5} on SQLite; {large * COUNTIES * 365 / 1e9:.1f} GB "
                f"a year for {COUNTIES:,} series; {times[0]:.2f} ms to pack and {times[1]:.2f} to unpack",
                flush=True,
            )


if __name__ == "__main__":
    main()
