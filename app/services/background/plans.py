"""What a nowcast is made from, and so when it is due."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import sqlalchemy as sa

from app.services import hubs
from app.services.background.jobs import is_served
from app.store import jobs, signals
from app.store.jobs import Job, Order
from app.store.outputs import nowcasts
from app.store.outputs.models import Slot
from app.store.signals import Signal
from lagcast.core.calendar import iso
from lagcast.core.errors import InvalidInput, NotFound
from lagcast.core.signal import AFTER_THE_FIT, LABELS, MAX_AHEAD, OF_REFINING, Settings
from lagcast.pipeline import registry
from lagcast.pipeline.task import Task
from lagcast.sampling import hierarchy


@dataclass(frozen=True)
class Plan:
    """One nowcast of one signal: its task and its vintage.

    An extended one is for readers who ask further ahead than the ordinary one reaches. It comes from the same model,
    and reaches as far as any may ask. It is stored beside the ordinary one, and is never current or on the record.
    """

    signal: Signal
    task: Task
    as_of: int
    is_extended: bool = False

    @classmethod
    def of(
        cls,
        connection: sa.Connection,
        signal: Signal,
        method: str | None = None,
        window: int | None = None,
        as_of: int | None = None,
    ) -> "Plan":
        """Fill in the defaults."""
        settings = signal.settings
        task = Task(settings, method or settings.methods[0], window or settings.windows[0])
        return cls(signal, task, vintage_on(connection, signal, as_of))

    def slot(self, connection: sa.Connection, day: int, *more: object) -> Slot:
        """Where the result for `day` belongs.

        The stamp digests all that the result depends on: the settings, the method's version, and the
        last change to any vintage up to that day. A later vintage leaves it alone, and a late one does not.
        """
        read = [self.signal, *(signals.companions(connection, self.signal) if self.task.spec.reads_companions else ())]
        editions = [signals.vintages(connection, signal, day).edition for signal in read]
        kinds = [signal.settings.kind for signal in read]
        stamp = digest(_shaping(self.signal.settings), self.task.spec.version, editions, kinds, *more)
        return Slot(self.signal.id, self.task.method, self.task.window, day, stamp)

    def nowcast_slot(self, connection: sa.Connection) -> Slot:
        added = self.signal.settings.model_dump(include=set(AFTER_THE_FIT), exclude_defaults=True)
        more = filter(None, (added, self.has_totals and self.signal.hierarchy, self.is_extended))
        return self.slot(connection, self.as_of, *more)._replace(is_extended=self.is_extended)

    def reach(self, connection: sa.Connection) -> int:
        """How many days ahead it forecasts, if it is made now.

        What a hub needs is not in the stamp, so that sending its tasks.json outdates nothing.
        """
        settings = self.signal.settings
        if self.is_extended:
            return MAX_AHEAD[settings.cadence]
        return max(settings.ahead, hubs.days_needed(connection, self.signal))

    def reaching(self, connection: sa.Connection) -> Task:
        """Its task, with that reach as the setting `ahead`."""
        return replace(self.task, settings=self.task.settings.model_copy(update={"ahead": self.reach(connection)}))

    @property
    def has_totals(self) -> bool:
        return hierarchy.applies(self.signal.settings, self.signal.hierarchy is not None)

    def model_slot(self, connection: sa.Connection) -> Slot:
        return self.slot(connection, self.task.cutoff(self.as_of))

    @property
    def is_kept_ready(self) -> bool:
        return self.task.method in self.signal.settings.methods and self.task.window in self.signal.settings.windows

    def is_current(self, connection: sa.Connection) -> bool:
        return not self.is_extended and self.as_of == signals.newest_vintage(connection, self.signal)

    def asked_for(self, connection: sa.Connection, slot: Slot) -> Order:
        """A reader's order. Unless the signal keeps this nowcast ready anyway, it stays off the track record."""
        order = self.order("nowcast", slot, priority=jobs.STANDING)
        if self.is_kept_ready and self.is_current(connection):
            return order
        arguments = order.arguments | {"on_record": False}
        return order._replace(key=f"{order.key}:asked", arguments=arguments, priority=jobs.ASKED)

    def order(self, kind: str, slot: Slot, block: int | None = None, priority: int = jobs.AWAITED) -> Order:
        arguments: dict[str, Any] = {
            "signal": self.signal.name,
            "method": self.task.method,
            "window": self.task.window,
            "as_of": iso(self.as_of),
        }
        if block is not None:
            arguments["block"] = block
        if slot.is_extended:
            arguments["extended"] = True
        key = ":".join(map(str, (kind, slot.signal_id, slot.method, slot.window, slot.day, slot.stamp, block)))
        return Order(self.signal.id, kind, key, arguments, self.task.spec.queue, priority)


def digest(*inputs: object) -> str:
    return hashlib.sha256(repr(inputs).encode()).hexdigest()[:16]


def vintage_on(connection: sa.Connection, signal: Signal, as_of: int | None) -> int:
    """The newest vintage up to a date. A day with no vintage adds nothing, so it stands for the one before."""
    if as_of is None:
        vintage = signals.newest_vintage(connection, signal)
    else:
        vintage = signals.vintages(connection, signal, as_of).last
    if vintage is not None:
        return vintage
    if (first := signals.vintages(connection, signal).first) is None:
        raise NotFound(f"{signal.name} has no data yet.", f"Push some to POST /ingest?signal={signal.name}.")
    raise InvalidInput(f"{signal.name} had published nothing by that date.", f"Use {iso(first)} or later.")


def _shaping(settings: Settings) -> str:
    """The settings that shape a model. Defaults are left out, so a new setting outdates nothing."""
    others = {"methods", "windows", *LABELS, *AFTER_THE_FIT, *OF_REFINING}
    return settings.model_dump_json(exclude=others, exclude_defaults=True)


def standing_plans(connection: sa.Connection, signal: Signal, as_of: int) -> list[Plan]:
    """The nowcasts that a signal keeps ready and a worker can make, the one served by default first."""
    settings = signal.settings
    usable = registry.supporting(settings)
    return [
        Plan(signal, Task(settings, method, window), as_of)
        for method in settings.methods
        for window in settings.windows
        if method in usable and is_served(connection, registry.METHODS[method].queue)
    ]


def record_served(connection: sa.Connection, signal: Signal, newest: int) -> None:
    """After a change to a locked signal, note the stored nowcasts that are the current ones from now on.

    A setting that is put back, or an undo of the newest vintage, makes reads find such a nowcast with no job between.
    """
    usable = registry.supporting(signal.settings)
    for method, window in nowcasts.made_for(connection, signal, newest):
        if method in usable:
            plan = Plan(signal, Task(signal.settings, method, window), newest)
            slot = plan.nowcast_slot(connection)
            if nowcasts.is_published(connection, slot) and not nowcasts.is_last_served(connection, slot):
                nowcasts.publish(connection, slot, on_record=plan.is_kept_ready, as_current=True)


def follow_settings(connection: sa.Connection, signal: Signal) -> list[Job]:
    """Bring the newest vintage's nowcasts into line with a locked signal's new settings or places."""
    if (newest := signals.newest_vintage(connection, signal)) is None:
        return []
    record_served(connection, signal, newest)
    return order_missing(connection, signal, newest)


def order_missing(connection: sa.Connection, signal: Signal, as_of: int, once: bool = False) -> list[Job]:
    """Start jobs for the standing nowcasts that are not up to date. With `once`, not those already tried."""
    started = []
    for number, plan in enumerate(standing_plans(connection, signal, as_of)):
        slot = plan.nowcast_slot(connection)
        order = plan.order("nowcast", slot, priority=jobs.STANDING if number else jobs.AWAITED)
        is_ready = nowcasts.is_published(connection, slot, on_record=True, as_current=plan.is_current(connection))
        if not is_ready and not (once and _was_tried(connection, order)):
            started.append(jobs.enqueue(connection, order))
    return started


def _was_tried(connection: sa.Connection, order: Order) -> bool:
    """One that succeeded is due again if its vintage has become the newest since."""
    job = jobs.newest(connection, order.key)
    return job is not None and job.status != "succeeded"
