"""Simulated signals to try the service on."""

from datetime import date

from app.services import forecasts, places
from app.services.ingestion import ingest
from app.services.reads import nowcasts
from app.services.runtime import Runtime
from app.services.signals import put, stored
from app.store import signals
from lagcast.evaluation import simulated_places
from lagcast.evaluation.simulated_hub import Forecaster, model_output
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.formats.hubs.forecasts import ForecastOptions
from lagcast.formats.reading.places import PlaceOptions
from lagcast.formats.writing.tables import csv_chunks

START, SATURDAY = date(2025, 1, 6), date(2025, 1, 4)  # Hubs name their weeks by Saturdays.
CASES, WEEKLY = "simulated-cases", "simulated-weekly-admissions"
BY_RATE = {"thresholds": {"moderate": 150, "high": 300}, "thresholds_per": 100_000}
SIGNALS: dict[str, tuple[Scenario, dict[str, object]]] = {
    CASES: (
        Scenario(series=9, days=322, start=START, seed=11, outages=(range(268, 271),), backlogs=(range(290, 294),)),
        {"title": "Simulated cases", "unit": "cases", "windows": [1, 7], "generation_time": "3.2,1.3", "ahead": 14}
        | BY_RATE,
    ),
    WEEKLY: (
        Scenario(series=6, days=330, start=SATURDAY, seed=3, cadence="week", mean_delay=9),
        {"title": "Simulated admissions", "unit": "admissions", "ahead": 28},
    ),
}
SHARED = {"source": "Lagcast's simulator. These are not real data.", "totals": {"location": simulated_places.WHOLE}}
FORECASTERS = {
    "simulated-fair": Forecaster(),
    "simulated-low": Forecaster(bias=0.8),
    "simulated-noisy": Forecaster(noise=0.3),
}
REPLAYED_DAYS = 120


def load(runtime: Runtime) -> None:
    """Add each demo signal that has no data yet, with enough past nowcasts to show scores."""
    for name, (scenario, settings) in SIGNALS.items():
        with runtime.database.read() as connection:
            if (existing := signals.find(connection, name)) and signals.vintages(connection, existing).edition:
                continue
        push = simulate(scenario)
        put(runtime, name, scenario.settings(**settings, **SHARED))
        places.put(runtime, name, simulated_places.geojson(push), PlaceOptions())
        ingest.store(runtime, stored(runtime, name), push)
        start = int(push.vintages[-1]) - REPLAYED_DAYS
        nowcasts.replay(runtime, name, None, None, start, None, every=5 if scenario.cadence == "day" else 1)
        if name == WEEKLY:
            hub = b"".join(csv_chunks([model_output(push.history(), FORECASTERS, rounds=30)]))
            forecasts.store(runtime, name, hub, ForecastOptions())
