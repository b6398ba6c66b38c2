"""Refined forecasts: what each is made from, the job that makes them, and reading them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date

import pyarrow as pa
import sqlalchemy as sa

from app.services.background import jobs
from app.services.background.jobs import JobView
from app.services.background.plans import Plan, digest
from app.services.runtime import Runtime
from app.store import forecasts, signals
from app.store.connection.database import Database
from app.store.forecasts import Correction, Listed
from app.store.jobs import ASKED, STANDING, Job, Order, has_more_urgent
from app.store.revisions import history
from lagcast.core.calendar import iso, to_day
from lagcast.core.errors import NotFound
from lagcast.core.results.forecasts import Submission
from lagcast.evaluation.refinement import VERSION, Refining, Step
from lagcast.evaluation.trust import Adjustment
from lagcast.formats.hubs.forecasts import ModelOutput


@dataclass(frozen=True)
class Rounds:
    """Some of a signal's forecasts. With neither date, those of the newest round."""

    signal: str
    model: str | None
    start: int | None
    end: int | None
    due_days: int


class _State:
    """Which of the wanted forecasts have a correction that is up to date."""

    def __init__(self, connection: sa.Connection, rounds: Rounds) -> None:
        self.signal = signal = signals.get(connection, rounds.signal)
        self.plan = Plan.of(connection, signal, "b2f", 1)
        listed = forecasts.listed(connection, signal)
        every = [forecast for forecast in listed if rounds.model in (None, forecast.model)]
        self.known = [forecast for forecast in every if rounds.end is None or forecast.round <= rounds.end]
        is_newest = rounds.start is None and rounds.end is None
        first = self.known[-1].round if self.known and is_newest else rounds.start
        self.wanted = [forecast for forecast in self.known if first is None or forecast.round >= first]
        if not self.wanted:
            remedy = f"Send some to POST /forecasts?signal={signal.name}."
            raise NotFound(f"{signal.name} has no such forecasts.", remedy)

        # A correction depends on the data of its due date, and on all that its forecaster had sent by then.
        days, how = {forecast.round for forecast in self.known}, (VERSION, signal.settings.combine)
        data = {day: self.plan.slot(connection, day - rounds.due_days, *how).stamp for day in days}
        stored = forecasts.corrections(connection, signal, rounds.due_days)
        self.stamps: dict[Listed, str] = {}
        self.current: dict[Listed, Correction] = {}
        chains: dict[str, str] = {}
        for forecast in self.known:
            stamp = digest(chains.get(forecast.model), forecast.id, data[forecast.round])
            self.stamps[forecast] = chains[forecast.model] = stamp
            if forecast.id in stored and stored[forecast.id].stamp == stamp:
                self.current[forecast] = stored[forecast.id]
        refined = {forecast for forecast, correction in self.current.items() if correction.factor is not None}
        self.missing = [forecast for forecast in self.wanted if forecast not in refined]


@dataclass(frozen=True)
class Ready:
    """Refined forecasts, which are read one at a time whenever they are gone through."""

    database: Database
    due_days: int
    corrections: dict[Listed, Correction]

    def __iter__(self) -> Iterator[tuple[ModelOutput, pa.Table, Adjustment]]:
        """What was sent, the same with refined values, and what was done to it."""
        for forecast, correction in self.corrections.items():
            with self.database.read() as connection:
                entry, step = (
                    forecasts.load(connection, forecast),
                    _step(connection, forecast, self.due_days, correction),
                )
            assert step.adjustment
            yield entry, entry.with_quantiles(step.adjustment.quantiles), step.adjustment


def _step(connection: sa.Connection, forecast: Listed, due_days: int, correction: Correction) -> Step:
    return Step.of(forecasts.arrays(connection, forecast.id, due_days, correction.stamp), correction.reason)


def ready(runtime: Runtime, rounds: Rounds) -> Ready | JobView:
    """The refined forecasts, or else the job that is making them."""
    with runtime.database.read() as connection:
        state = _State(connection, rounds)
    if state.missing:
        return jobs.ensure(runtime, _order(state, rounds, ASKED))
    return Ready(runtime.database, rounds.due_days, {forecast: state.current[forecast] for forecast in state.wanted})


def order(runtime: Runtime, rounds: Rounds) -> JobView | None:
    with runtime.database.read() as connection:
        state = _State(connection, rounds)
    return jobs.ensure(runtime, _order(state, rounds, STANDING)) if state.missing else None


def _order(state: _State, rounds: Rounds, priority: int) -> Order:
    dates = {"start": iso(state.wanted[0].round), "end": iso(state.wanted[-1].round)}
    key = f"refine:{state.signal.id}:{rounds.due_days}:{digest(*(state.stamps[forecast] for forecast in state.wanted))}"
    return Order(state.signal.id, "refine", key, vars(rounds) | dates, state.plan.task.spec.queue, priority)


def refine(database: Database, job: Job) -> list[Order] | None:
    """The job function. It saves each round as it goes, so it can give way to a more urgent job, and go on later."""
    start, end = (to_day(date.fromisoformat(job.arguments[name])) for name in ("start", "end"))
    rounds = replace(Rounds(**job.arguments), start=start, end=end)
    with database.read() as connection:
        state = _State(connection, rounds)
        signal, through = state.signal, end - rounds.due_days
        known = history.load(connection, signal, signals.series(connection, signal), through=through)
        known = history.with_companions(connection, signal, known, None, through)
        models = {forecast.model for forecast in state.missing}
        to_replay = [forecast for forecast in state.known if forecast.model in models]
        submissions = {forecast: forecasts.load(connection, forecast).submission() for forecast in to_replay}
        done = {
            submissions[forecast].key: _step(connection, forecast, rounds.due_days, state.current[forecast])
            for forecast in submissions.keys() & state.current.keys()
        }
    refining = Refining(signal.settings, known, list(submissions.values()), rounds.due_days, done)
    listed = {sent.key: forecast for forecast, sent in submissions.items()}
    for sent, step in refining.steps([submissions[forecast] for forecast in state.missing]):
        forecast = listed[sent.key]
        with database.write() as connection:
            correction = _correction(state.stamps[forecast], sent, step)
            forecasts.save_correction(connection, forecast.id, rounds.due_days, correction, step.arrays())
            if forecast.round < state.missing[-1].round and has_more_urgent(connection, job):
                return []
    return None


def _correction(stamp: str, sent: Submission, step: Step) -> Correction:
    gamma, made = step.learned.bias + step.learned.gamma, step.adjustment
    if made is None:
        return Correction(stamp, gamma, None)
    return Correction(stamp, gamma, made.factor, made.relative_to(sent), made.reason)
