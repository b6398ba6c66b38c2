"""The delay distributions of a stored signal."""

import threading
from dataclasses import dataclass
from datetime import date

from app.services.background import plans
from app.services.runtime import Runtime
from app.store import places, signals
from app.store.revisions import history
from app.store.signals import Filter
from lagcast import plots
from lagcast.core.calendar import to_date
from lagcast.core.places import Place
from lagcast.evaluation import delays

_DRAWING = threading.Lock()  # matplotlib's fonts are shared, and not safe in two threads.


@dataclass(frozen=True)
class SignalDelays:
    as_of: date
    target_lag: int
    estimate: delays.Estimate
    places: dict[str, Place]


def get(
    runtime: Runtime, name: str, location: Filter, stratum: Filter, as_of: int | None, only_kept: bool = False
) -> SignalDelays:
    with runtime.database.read() as connection:
        signal = signals.get(connection, name)
        day = plans.vintage_on(connection, signal, as_of)
        series = signals.matching(connection, signal, location, stratum, known_on=day)

        def estimate() -> delays.Estimate:
            chunks = history.load_in_chunks(connection, signal, series, delays.reach(signal.settings), day)
            return delays.of_signal(chunks, signal.settings, day)

        made = runtime.report(
            ("delays", signal, location, stratum, day), estimate, only_kept, lambda one: one.table.nbytes
        )
        named = {place.location: place for place in places.of(connection, signal)}
        return SignalDelays(to_date(day), signal.settings.target_lag, made, named)


def drawn(result: SignalDelays, format: str) -> bytes:
    with _DRAWING:
        figure = plots.delays(None, result.as_of, result.estimate.table, plots.Selection(None, result.places))
        return plots.picture(figure, format)
