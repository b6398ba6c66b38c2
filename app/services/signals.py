"""Creating and describing signals."""

from dataclasses import replace
from datetime import date, datetime

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.core.calendar import optional_date, to_date
from app.core.errors import Conflict
from app.core.signal import Settings
from app.methods import registry
from app.services import plans
from app.services.runtime import Runtime
from app.store import signals
from app.store.signals import Signal


class SeriesView(BaseModel):
    location: str
    stratum: str
    first_reference_date: date
    last_reference_date: date
    first_report_date: date
    last_report_date: date


class SignalSummary(BaseModel):
    name: str
    settings: Settings
    vintages: int
    first_report_date: date | None
    last_report_date: date | None
    received_at: datetime | None = Field(description="When a push last changed the history.")


class SignalView(SignalSummary):
    series: list[SeriesView]
    report_dates: list[date]


def put(runtime: Runtime, name: str, settings: Settings) -> tuple[SignalView, bool]:
    """Create a signal or replace its settings, and say whether it is new."""
    settings = settings.model_copy(update={"methods": settings.methods or runtime.config.default_methods(settings)})
    for method in settings.methods:
        registry.lookup(method, settings)
    started = []
    with runtime.database.write() as connection:
        created = signals.create(connection, name, settings)
        signal = signals.get(connection, name, lock=True)
        before, signal = signal.settings, replace(signal, settings=settings)
        signals.configure(connection, signal, settings)
        if (newest := signals.newest_vintage(connection, signal)) is not None:
            if (before.cadence, before.value_columns) != (settings.cadence, settings.value_columns):
                cause = f"{name} already holds data of kind {before.kind} and cadence {before.cadence}."
                raise Conflict(cause, "Repeat those two settings, or create a signal with another name.")
            started = plans.order_missing(connection, signal, newest)
        view = _view(connection, signal)
    runtime.announce(started)
    return view, created


def stored(runtime: Runtime, name: str) -> Signal:
    with runtime.database.read() as connection:
        return signals.get(connection, name)


def get(runtime: Runtime, name: str) -> SignalView:
    with runtime.database.read() as connection:
        return _view(connection, signals.get(connection, name))


def every(runtime: Runtime) -> list[SignalSummary]:
    with runtime.database.read() as connection:
        return [_summary(connection, signal) for signal in signals.every(connection)]


def _summary(connection: sa.Connection, signal: Signal) -> SignalSummary:
    vintages = signals.vintages(connection, signal)
    return SignalSummary(
        name=signal.name,
        settings=signal.settings,
        vintages=vintages.total,
        first_report_date=optional_date(vintages.first),
        last_report_date=optional_date(vintages.last),
        received_at=vintages.received_at,
    )


def _view(connection: sa.Connection, signal: Signal) -> SignalView:
    series = [
        SeriesView(
            location=one.key.location,
            stratum=one.key.stratum,
            first_reference_date=to_date(one.first_reference),
            last_reference_date=to_date(one.last_reference),
            first_report_date=to_date(one.first_report),
            last_report_date=to_date(one.last_report),
        )
        for one in signals.series(connection, signal)
    ]
    report_dates = [to_date(day) for day in signals.report_dates(connection, signal)]
    return SignalView(**dict(_summary(connection, signal)), series=series, report_dates=report_dates)
