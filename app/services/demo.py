"""Simulated signals to try the service on."""

from datetime import date

from app.evaluation.simulator import Scenario, simulate
from app.services import ingest
from app.services.runtime import Runtime
from app.services.signals import put, stored
from app.store import signals

SCENARIOS = {
    "simulated-cases": Scenario(series=6, days=330, start=date(2025, 1, 6), seed=11),
}


def load(runtime: Runtime) -> None:
    """Add each demo signal that has no data yet."""
    for name, scenario in SCENARIOS.items():
        with runtime.database.read() as connection:
            existing = signals.find(connection, name)
        if existing is None or existing.edition == 0:
            put(runtime, name, scenario.settings())
            ingest.store(runtime, stored(runtime, name), simulate(scenario))
