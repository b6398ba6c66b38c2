"""The setting `reading`: what was last stated outright, and over that the options of the pushes that were remembered.

So it is a function of the pushes that stand, as the history is.
"""

from collections.abc import Iterable
from urllib.parse import parse_qsl

import sqlalchemy as sa

from app.store import signals
from app.store.revisions import log
from app.store.revisions.log import Options
from app.store.signals import Signal
from lagcast.core.signal import Settings
from lagcast.formats.options import ReadOptions, as_query

SHOWN = 20  # pushes, in a warning


def options_of(given: ReadOptions, signal: Signal, remember: bool) -> dict[str, str]:
    """For the log: the options that a push took from the setting, and those that it leaves there."""
    own, used = (dict(parse_qsl(options.as_text())) for options in (given, given.over(signal.settings.reading)))
    inherited = {name: value for name, value in used.items() if name not in own}
    return {"inherited": as_query(inherited), "remembered": as_query(own) if remember else ""}


def keep(connection: sa.Connection, signal: Signal, reading: str | None) -> None:
    signals.configure(connection, signal, Settings.checked(**dict(signal.settings) | {"reading": reading or None}))


def take_back(connection: sa.Connection, signal: Signal, record: log.PushRow) -> list[str]:
    """Forget the options of a push that no longer stands. Returns what its sender should know."""
    if not (own := record.details.get("remembered")):
        return []
    stated, stated_after = signals.stated_reading(connection, signal)
    pushes, warnings = log.options(connection, signal), []
    in_force = [options for options in pushes if options.push > stated_after]
    before = None
    if record.id > stated_after:
        before = _layered(stated, (options for options in in_force if options.push < record.id))
        if (reading := _layered(stated, in_force)) != signal.settings.reading:
            keep(connection, signal, reading)
            warnings.append(f"Its remembered options went with it. The setting reading is now {reading or 'empty'}.")
    gone = {*parse_qsl(own)} - {*parse_qsl(before)}
    if misread := _read_with(gone, (options for options in pushes if options.push > record.id)):
        warnings.append(
            f"Its remembered options were used to read push {', '.join(misread[:SHOWN])}"
            f"{' and more' if len(misread) > SHOWN else ''}. If they were wrong, take that back too and send it again."
        )
    return warnings


def _layered(stated: str | None, pushes: Iterable[Options]) -> str | None:
    reading = stated
    for push in pushes:
        if push.remembered:
            reading = ReadOptions().over(push.remembered).over(reading).as_text()
    return reading


def _read_with(options: set[tuple[str, str]], pushes: Iterable[Options]) -> list[str]:
    """The pushes that inherited any of those options, until another push remembered its own."""
    readers = []
    for push in pushes:
        if not options.isdisjoint(parse_qsl(push.inherited)):
            readers.append(str(push.push))
        renewed = dict(parse_qsl(push.remembered))
        options = {(name, value) for name, value in options if name not in renewed}
    return readers
