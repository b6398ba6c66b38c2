"""Diagnostics of a stored signal."""

from collections.abc import Iterator

from app.services.background import plans
from app.services.runtime import Runtime
from app.store import places, signals
from app.store.revisions import history
from app.store.signals import Filter
from lagcast.core.places import parents_of
from lagcast.core.revisions.history import History
from lagcast.evaluation import diagnostics
from lagcast.evaluation.diagnostics.report import Diagnostics


def get(
    runtime: Runtime, name: str, location: Filter, stratum: Filter, as_of: int | None, only_kept: bool = False
) -> Diagnostics:
    with runtime.database.read() as connection:
        signal = signals.get(connection, name)
        day = plans.vintage_on(connection, signal, as_of)
        series = signals.matching(connection, signal, location, stratum, known_on=day)

        def diagnose() -> Diagnostics:
            first = day - diagnostics.reach(signal.settings)[0]

            def read() -> Iterator[History]:
                return (history.load(connection, signal, batch, (first, None), day) for batch in history.chunks(series))

            parents = parents_of(places.of(connection, signal))
            return diagnostics.of_signal(read, [one.key for one in series], signal.settings, day, parents)

        return runtime.report(("diagnostics", signal, location, stratum, day), diagnose, only_kept)
