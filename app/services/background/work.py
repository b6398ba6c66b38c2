"""The job functions.

Each looks at what is stored and does only what is missing, so running one twice is harmless. One
that needs other jobs first returns them, and is run again once they have ended. It returns None
when it is done.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import sqlalchemy as sa

from app.services import refinement
from app.services.background.plans import Plan
from app.store import places, signals
from app.store.connection.database import Database
from app.store.jobs import Job, Order
from app.store.outputs import models, nowcasts
from app.store.outputs.models import Slot
from app.store.revisions import history, settled
from app.store.signals import Series
from lagcast.core.arrays import Floats, Ints
from lagcast.core.calendar import iso, to_day
from lagcast.core.errors import InvalidInput
from lagcast.core.places import parents_of
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.revisions.history import History, Rows
from lagcast.core.signal import SeriesKey
from lagcast.methods.base import Model
from lagcast.pipeline import engine, registry
from lagcast.sampling import seasons, totals
from lagcast.sampling.settled import Standing

Needs = Sequence[Order] | None


class Obsolete(Exception):
    """A job's vintage or signal was removed, which leaves it nothing to do."""


def _plan(connection: sa.Connection, job: Job, lock: bool) -> Plan:
    arguments = job.arguments
    signal = signals.find(connection, arguments["signal"], lock)
    as_of = to_day(date.fromisoformat(arguments["as_of"]))
    if signal is None or signal.id != job.signal_id or signals.vintages(connection, signal, as_of).last != as_of:
        raise Obsolete
    plan = Plan.of(connection, signal, arguments["method"], arguments["window"], as_of)
    return replace(plan, is_extended=arguments.get("extended", False))


@dataclass(frozen=True)
class _Work:
    """A job's plan, read from one consistent view of the database."""

    plan: Plan
    model_slot: Slot
    nowcast_slot: Slot
    blocks: list[list[Series]]
    has_model: bool  # False while the cut-off is older than the signal

    @classmethod
    def of(cls, connection: sa.Connection, job: Job, lock: bool = False) -> "_Work":
        plan = _plan(connection, job, lock)
        signal, as_of = plan.signal, plan.as_of
        if plan.task.spec.reads_companions:
            others = signals.companions(connection, signal)
            plan.task.require_room(sum(len(signals.series(connection, other)) for other in others))
        model_slot = plan.model_slot(connection)
        series = {record.key: record for record in signals.series(connection, signal) if record.first_report <= as_of}
        if not series:  # Its only vintages are days with no new cases.
            raise InvalidInput(f"{signal.name} had no series by {iso(as_of)}.", "Push some cases first.")
        at_cutoff = [key for key, record in series.items() if record.first_report <= model_slot.day]
        blocks = [[series[key] for key in block] for block in plan.task.blocks(at_cutoff, list(series))]
        return cls(plan, model_slot, plan.nowcast_slot(connection), blocks, bool(at_cutoff))

    def history(self, connection: sa.Connection, block: int, day: int, fits_curve: bool) -> History:
        """Fitting the model of the curve also takes the values that stand for older dates."""
        task, signal, series = self.plan.task, self.plan.signal, self.blocks[block]
        first = day - (task.fit_days if fits_curve else task.days)
        own = history.load(connection, signal, series, (first, None), through=day)
        if fits_curve:
            older = settled.rows(connection, signal, series, (day - task.curve_days, first - 1), day)
            own = replace(own, rows=Rows.join([older, own.rows]).sorted())
        if not task.spec.reads_companions:
            return own
        return history.with_companions(connection, signal, own, day - task.days, day)

    def ladder(self, connection: sa.Connection, block: int) -> Model | None:
        """Another method's model of the block, if this one borrows from a ladder and one is up to date."""
        for method in registry.WITH_A_LADDER if self.plan.task.lender else ():
            other = replace(self.plan, task=replace(self.plan.task, method=method))
            if model := models.load(connection, other.model_slot(connection), block):
                return model
        return None

    def with_thresholds(
        self, database: Database, wanted: list[SeriesNowcast], every: list[SeriesNowcast]
    ) -> list[SeriesNowcast]:
        """If the signal takes them from past seasons. `every` has the parts of the totals that are wanted."""
        signal, pushed = self.plan.signal, {series.key: series for block in self.blocks for series in block}
        if signal.settings.thresholds != "seasons":
            return wanted

        def read(key: SeriesKey, dates: Ints) -> Floats:
            with database.read() as connection:
                return settled.on(connection, signal, [pushed[key].id], dates, self.plan.as_of)[0]

        earliest = min(series.first_reference for series in pushed.values())
        standing = Standing(read, pushed, {nowcast.key: nowcast for nowcast in every}, signal.settings, earliest)
        return seasons.with_thresholds(wanted, standing, self.plan.task.window)


def nowcast(database: Database, job: Job) -> Needs:
    """Fit what is due, predict every block, add up and publish. As a `train` job, it refits what is not due."""
    with database.write() as connection:
        work = _Work.of(connection, job, lock=True)
        is_train = job.kind == "train"
        marks = job.arguments.get("on_record", True), work.plan.is_current(connection)
        if not is_train and nowcasts.is_published(connection, work.nowcast_slot):
            nowcasts.publish(connection, work.nowcast_slot, *marks)
            return None
        numbers = range(len(work.blocks))
        fitted = models.fitted_blocks(connection, work.model_slot, job.created_at if is_train else None)
        if work.has_model and (due := [block for block in numbers if block not in fitted]):
            return [work.plan.order("fit", work.model_slot, block) for block in due]
        saved = nowcasts.saved_series(connection, work.nowcast_slot)
        if due := [block for block in numbers if work.blocks[block][0].id not in saved]:
            return [work.plan.order("predict", work.nowcast_slot, block) for block in due]
        if work.plan.has_totals and nowcasts.without_totals(connection, work.nowcast_slot):
            return [work.plan.order("totals", work.nowcast_slot)]
        nowcasts.publish(connection, work.nowcast_slot, *marks)
    return None


def fit(database: Database, job: Job) -> Needs:
    """Fit one block at the cut-off."""
    block = job.arguments["block"]
    with database.read() as connection:
        work = _Work.of(connection, job)
        if block >= len(work.blocks):
            return None
        known = work.history(connection, block, work.model_slot.day, fits_curve=True)
        ladder = work.ladder(connection, block)
    began = time.perf_counter()
    model = engine.fit(work.plan.task, known, work.model_slot.day, ladder)
    seconds = time.perf_counter() - began
    with database.write() as connection:
        if _plan(connection, job, lock=True).model_slot(connection) == work.model_slot:  # Else a push has outdated it.
            models.save(connection, work.model_slot, block, model, work.plan.task.spec.version, seconds)
    return None


def predict(database: Database, job: Job) -> Needs:
    """Nowcast one block from its standing model."""
    block = job.arguments["block"]
    with database.read() as connection:
        work = _Work.of(connection, job)
        model = models.load(connection, work.model_slot, block) if work.has_model else Model()
        if model is None or block >= len(work.blocks):  # A push has outdated the plan; the parent job will see.
            return None
        known = work.history(connection, block, work.plan.as_of, fits_curve=not model.arrays)
        task = work.plan.reaching(connection)
    results = engine.nowcast(task, model, known, work.plan.as_of)
    results = work.with_thresholds(database, results, results)
    ids = {series.key: series.id for series in work.blocks[block]}
    with database.write() as connection:
        plan, settings = _plan(connection, job, lock=True), task.settings
        if (plan.nowcast_slot(connection), plan.reach(connection)) == (work.nowcast_slot, settings.ahead):
            nowcasts.save(connection, work.nowcast_slot, settings.target_lag, results, ids, settings.ahead)
            if weights := _mean_weights(results):
                models.note_weights(connection, work.model_slot, block, work.plan.as_of, weights)
    return None


def _mean_weights(results: list[SeriesNowcast]) -> dict[str, list[float]]:
    """By member, for young reports and for old ones."""
    weighted = [one.weights for one in results if one.weights and one.verdict.is_corrected]
    names = weighted[0] if weighted else ()
    return {name: np.mean([weights[name] for weights in weighted], axis=0).tolist() for name in names}


def add_up(database: Database, job: Job) -> Needs:
    """Make the totals from the parts of all blocks."""
    with database.read() as connection:
        work = _Work.of(connection, job)
        if (nowcast_id := nowcasts.without_totals(connection, work.nowcast_slot)) is None:
            return None
        series = [record for block in work.blocks for record in block]
        own = nowcasts.read_own(connection, nowcast_id, series)
        parents = parents_of(places.of(connection, work.plan.signal))
        task = work.plan.reaching(connection)
    if len(own) < len(series):  # The plan has changed, and the parent job will see.
        return None
    reconciled = totals.reconciled(own, task.settings, task.window, work.plan.as_of, parents)
    summed = work.with_thresholds(database, [result for result in reconciled if result.total], reconciled)
    with database.write() as connection:
        slot = _plan(connection, job, lock=True).nowcast_slot(connection)
        if nowcasts.without_totals(connection, slot) == nowcast_id:
            nowcasts.save_totals(connection, nowcast_id, summed, {result.key for result in own})
    return None


FUNCTIONS: dict[str, Callable[[Database, Job], Needs]] = {
    "nowcast": nowcast,
    "train": nowcast,
    "fit": fit,
    "predict": predict,
    "totals": add_up,
    "refine": refinement.refine,
}
