"""The state of the installation as Prometheus gauges. They come from the database, so any API process has them all."""

from collections.abc import Iterator
from datetime import datetime
from itertools import product
from typing import get_args

import sqlalchemy as sa
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from app.services.operations import series_counts
from app.services.runtime import Runtime
from app.store import jobs, signals, workers
from app.store.outputs import models
from app.store.revisions import log
from app.store.schema import now
from app.store.signals import Signal
from lagcast.core.errors import Unavailable
from lagcast.core.results.nowcast import FlagCode
from lagcast.core.results.trend import Direction
from lagcast.pipeline.registry import Queue

DAY = 86_400


class Gauges(Collector):
    def __init__(self, runtime: Runtime) -> None:
        self.runtime = runtime

    def collect(self) -> Iterator[GaugeMetricFamily]:
        try:
            with self.runtime.database.read() as connection:
                gauges = [*_ages(connection), *_queues(connection), *_series(self.runtime, connection)]
        except Unavailable:
            gauges = []
        yield GaugeMetricFamily("lagcast_database_up", "Whether the database answers.", bool(gauges))
        yield from gauges


def _gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"lagcast_{name}", meaning, labels=labels)


def _ages(connection: sa.Connection) -> list[GaugeMetricFamily]:
    data = _gauge("data_age_seconds", "Since the newest report date with any news began, in UTC.", "signal")
    push = _gauge("push_age_seconds", "Since a push last changed the history.", "signal")
    model = _gauge("model_age_seconds", "Since the newest model's training cut-off.", "signal", "method")
    fit = _gauge("fit_age_seconds", "Since a model was last fitted.", "signal", "method")
    names = {}
    for signal in signals.every(connection):
        names[signal.id] = signal.name
        if fresh := _freshness(connection, signal):
            newest, received = fresh
            data.add_metric([signal.name], now().timestamp() - newest * DAY)
            push.add_metric([signal.name], (now() - received).total_seconds())
    for signal_id, method, cutoff, fitted_at in models.newest_fits(connection):
        model.add_metric([names[signal_id], method], now().timestamp() - cutoff * DAY)
        fit.add_metric([names[signal_id], method], (now() - fitted_at).total_seconds())
    return [data, push, model, fit]


def _freshness(connection: sa.Connection, signal: Signal) -> tuple[int, datetime] | None:
    """The newest vintage, and when the history last changed. The repeats of a frozen feed count for neither."""
    if (newest := signals.newest_vintage(connection, signal)) is None:
        return None
    first = signals.vintages(connection, signal).first or newest

    def up_to_the_last_news(through: int | None) -> signals.Vintages:
        return signals.vintages(connection, signal, max(log.last_news(connection, signal, through) or first, first))

    day, received = up_to_the_last_news(newest).last, up_to_the_last_news(None).received_at
    assert day is not None
    assert received
    return day, received


def _series(runtime: Runtime, connection: sa.Connection) -> list[GaugeMetricFamily]:
    """No label names a series, so a signal has 16 values however many it has."""
    series = _gauge("series", "In the nowcast that is served, with its totals.", "signal")
    behind = _gauge("series_behind", "Series whose newest date is a week or more behind the signal's.", "signal")
    flagged = _gauge("series_flagged", "Series with that flag.", "signal", "code")
    raised = _gauge("series_at_raised_level", "Series above their lowest level, and not behind.", "signal", "direction")
    for signal in signals.every(connection):
        if counts := series_counts.of(runtime, connection, signal):
            series.add_metric([signal.name], counts.series)
            behind.add_metric([signal.name], counts.behind)
            for code in get_args(FlagCode):
                flagged.add_metric([signal.name, code], counts.flagged[code])
            for direction in get_args(Direction):
                raised.add_metric([signal.name, direction], counts.raised[direction])
    return [series, behind, flagged, raised]


def _queues(connection: sa.Connection) -> list[GaugeMetricFamily]:
    depth = _gauge("jobs", "Jobs on record. Those that are queued are the queue's depth.", "queue", "status")
    wait = _gauge("oldest_queued_job_seconds", "How long the oldest queued job has waited.", "queue")
    alive = _gauge("workers", "Live workers.", "queue")
    depths = {(queue, status): (count, oldest) for queue, status, count, oldest in jobs.depths(connection)}
    for queue, status in product(get_args(Queue), get_args(jobs.Status)):
        count, oldest = depths.get((queue, status), (0, now()))
        depth.add_metric([queue, status], count)
        if status == "queued":
            wait.add_metric([queue], round((now() - oldest).total_seconds(), 3))
            alive.add_metric([queue], sum(worker.queue == queue for worker in workers.alive(connection)))
    return [depth, wait, alive]
