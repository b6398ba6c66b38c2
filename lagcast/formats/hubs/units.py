"""From a signal's values to a hub's target: another unit, or a running total. What is assumed is said."""

import re

import numpy as np

from lagcast.core.calendar import iso, optional_day
from lagcast.core.errors import InvalidInput
from lagcast.formats.hubs.hub_tasks import Terms
from lagcast.formats.hubs.hubverse import HubOptions
from lagcast.formats.hubs.quantities import Quantities
from lagcast.formats.hubs.validation import OTHER_UNIT

CUMULATIVE = re.compile(r"(?<![a-z])cum", re.IGNORECASE)  # in a target's name, since a tasks.json has no field for it
STRAYS = 0.02  # of the reports. If more lie above a hub's range, the signal is in another unit.


def in_the_hub_s_terms(pushed: Quantities, terms: Terms, options: HubOptions, warnings: list[str]) -> Quantities:
    scale = options.scale or _scale(pushed, terms, warnings)
    return Quantities(pushed.source, pushed.keys, scale, _sum_from(pushed, terms, options, warnings))


def _scale(pushed: Quantities, terms: Terms, warnings: list[str]) -> float:
    ranges = [output.value for name, output in terms.task.output_type.items() if name not in ("pmf", "cdf")]
    maxima = [value.maximum for value in ranges if value.maximum is not None]
    if pushed.source.settings.kind == "fraction":
        if "percent" in terms.target.target_units.casefold():
            warnings.append("The hub's target is a percentage, so the fractions were multiplied by 100.")
            return 100
        if any(value.type == "integer" for value in ranges):
            raise InvalidInput("The hub takes whole numbers, and the signal is a fraction.", OTHER_UNIT)
    elif maxima:  # In a quiet week, even percentages may all lie within the range of a proportion.
        _, reports = pushed.history
        if (reports > min(maxima)).sum() > STRAYS * np.isfinite(reports).sum():
            cause = f"The hub takes at most {min(maxima):g}, and the signal's reports reach {np.nanmax(reports):g}."
            raise InvalidInput(cause, OTHER_UNIT)
    return 1


def _sum_from(pushed: Quantities, terms: Terms, options: HubOptions, warnings: list[str]) -> int | None:
    first, name, source = optional_day(options.sum_from), terms.name, pushed.source
    if terms.task.categories_of_change or (first is None and not CUMULATIVE.search(name)):
        return None
    if first is None and pushed.are_running_totals:
        warnings.append(f"The signal hardly ever falls, so it was taken to be {name!r} as it is.")
        return None
    if source.settings.kind == "fraction" or source.window != 1:
        raise InvalidInput(f"Fractions and windows cannot be added up to {name!r}.", "Use a count of single periods.")
    if first is None and terms.task.is_dated:
        raise InvalidInput(f"The target {name!r} is cumulative.", "Say since when with the option `sum_from`.")
    if first is None:
        first = int(pushed.history[0].min(initial=source.as_of))
        warnings.append(f"The target {name!r} is cumulative, so the signal was added up from {iso(first)}.")
    return first
