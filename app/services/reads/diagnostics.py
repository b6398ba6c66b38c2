"""Diagnostics of a stored signal."""

from functools import partial

from app.services.background import plans
from app.services.runtime import Runtime
from app.store import places, signals
from app.store.revisions import history
from app.store.signals import Filter
from lagcast.core.places import parents_of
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
            days, _ = diagnostics.reach(signal.settings)
            read = partial(history.load_in_chunks, connection, signal, series, days, day)
            parents = parents_of(places.of(connection, signal))
            return diagnostics.of_signal(read, [one.key for one in series], signal.settings, day, parents)

        return runtime.report(("diagnostics", signal, location, stratum, day), diagnose, only_kept)
