"""Which of a signal's series a model task takes, and in which of its columns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from lagcast.core.errors import InvalidInput
from lagcast.core.signal import SeriesKey
from lagcast.formats.cells.grid import listed
from lagcast.formats.hubs.hub_tasks import ModelTask, as_text
from lagcast.formats.reading import roles

PICK_A_STRATUM = "Pick one stratum, or give a tasks.json that has a column such as age_group."


def named(some: Iterable[SeriesKey], among: Sequence[SeriesKey]) -> str:
    """For a message."""
    has_strata = len({key.stratum for key in among}) > 1
    return listed(sorted({"/".join(key) if has_strata else key.location for key in some}))


def check_one_stratum(keys: Sequence[SeriesKey]) -> None:
    if len(strata := sorted({key.stratum for key in keys})) > 1:
        raise InvalidInput(f"A hub's file has no column for the strata {listed(strata)}.", PICK_A_STRATUM)


@dataclass(frozen=True)
class Selection:
    task: ModelTask
    ours: Sequence[SeriesKey]
    silent: frozenset[SeriesKey]  # to leave out

    @cached_property
    def stratum_column(self) -> str | None:
        """One that is named like a stratum, or that lists some of ours."""
        columns, strata = self.task.task_ids, {key.stratum for key in self.ours}
        by_name = (name for name in columns if roles.is_name_of(name, "stratum") and columns[name].allowed)
        listing = (name for name in columns if name != "location" and strata & {*columns[name].allowed})
        return next(by_name, None) or next(listing, None)

    @cached_property
    def keys(self) -> list[SeriesKey]:
        """There may be none, if the task is for other places. If there are some, it has all that it requires."""
        if self.stratum_column is None:
            check_one_stratum(self.ours)
        if not self.task.choice("location").allowed and len({key.location for key in self.ours}) > 1:
            raise InvalidInput("The hub's file has no column for the location.", "Pick one location.")
        kept = [key for key in self.ours if key not in self.silent]
        for part, _, _, allowed in self._columns:
            kept = [key for key in kept if key[part] in allowed]
        if kept and any({*needed} - {key[part] for key in kept} for part, _, needed, _ in self._columns):
            raise self.refusal()
        return kept

    def refusal(self) -> InvalidInput:
        """Why it has no series, or lacks one that is required."""
        kept = [key for key in self.ours if key not in self.silent]
        for part, name, needed, allowed in self._columns:
            kept = [key for key in kept if key[part] in allowed]
            missing = sorted({*needed} - {key[part] for key in kept})
            if missing or not kept:
                cause = f"The hub {'requires' if missing else 'takes'} the {name} {listed(missing or [*allowed])}."
                if any(key[part] in (missing or allowed) for key in self.silent):
                    return InvalidInput(f"{cause} It has gone silent.", "To submit it, set the option `keep_silent`.")
                ours = sorted({key[part] for key in self.ours})
                return InvalidInput(cause, f"Push the series under the hub's names. Here they are {listed(ours)}.")
        return InvalidInput("No series has both a location and a stratum that the hub requires.", "Push those.")

    def has_required_strata(self, keys: Sequence[SeriesKey]) -> list[SeriesKey]:
        """Those of them whose location has every stratum that the task requires."""
        strata, present = list(map(as_text, self.task.choice(self.stratum_column or "").needed)), {*keys}
        return [key for key in keys if all(SeriesKey(key.location, stratum) in present for stratum in strata)]

    @cached_property
    def _columns(self) -> list[tuple[int, str, list[str], dict[str, None]]]:
        """The part of a key that each holds, its name, and the values that it requires and that it allows."""
        choices = enumerate((name, self.task.choice(name)) for name in ("location", self.stratum_column or ""))
        return [
            (part, name, list(map(as_text, choice.needed)), dict.fromkeys(map(as_text, choice.allowed)))
            for part, (name, choice) in choices
            if choice.allowed
        ]
