"""Numbers, dates and names as the dashboard writes them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import ROUND_HALF_UP, Decimal

from lagcast.core.calendar import to_date, to_day
from lagcast.core.signal import Settings
from lagcast.formats.writing.trends import Record

MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
MOST_NAMES = 10  # in a sentence
NEGLIGIBLE = 0.001


def number(value: float) -> str:
    """Whole from 100 on, and to three digits below that."""
    exact = Decimal(repr(float(value)))
    rounded = exact.quantize(Decimal(1).scaleb(min(exact.adjusted() - 2, 0)), ROUND_HALF_UP)
    return f"{rounded.normalize():,f}" if value else "0"


def chance(share: float) -> str:
    """Rounded towards a half, so that "90%" has reached 0.9. Never 0% or 100%, which no nowcast can promise."""
    rounded = 50 + math.trunc((round(1000 * share) - 500) / 10)
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{rounded}%"


def counted(count: float, word: str, plural: str | None = None) -> str:
    return f"{count:,.0f} {word if count == 1 else plural or f'{word}s'}"


def day_number(text: str) -> int:
    return to_day(date.fromisoformat(text))


def day(when: int | str) -> str:
    named = date.fromisoformat(when) if isinstance(when, str) else to_date(when)
    return f"{named.day} {MONTHS[named.month - 1]} {named.year}"


def joined(items: Sequence[str], most: int = MOST_NAMES) -> str:
    """Semicolons keep apart names that have commas."""
    shown = [*items] if len(items) <= most + 1 else [*items[:most], f"{len(items) - most:,} more"]
    between = "; " if any("," in item for item in items[:most]) else ", "
    return " and ".join(filter(None, [between.join(shown[:-1]), *shown[-1:]]))


def direction(name: str) -> str:
    return name.replace("_", " ")


def level(name: str) -> str:
    """A level that a user named stays as it was written."""
    return "very high" if name == "very_high" else name


@dataclass(frozen=True)
class Words:
    """What depends on the signal."""

    settings: Settings
    window: int
    is_by_place: bool  # or else the series that are counted are groups too

    def places(self, count: int) -> str:
        return counted(count, "place") if self.is_by_place else counted(count, "series", "series")

    def names(self, trends: Sequence[Record], note: Callable[[Record], str] | None = None) -> str:
        return joined([self.name(trend) + (f" ({note(trend)})" if note else "") for trend in trends])

    def listed(self, trends: Sequence[Record], note: Callable[[Record], str] | None = None) -> str:
        """Such as `2 places: North and South`."""
        return f"{self.places(len(trends))}: {self.names(trends, note)}"

    def name(self, trend: Record) -> str:
        place: str = trend["name"] or trend["location"]
        return place if self.settings.is_everyone(trend["stratum"]) else f"{place}, {trend['stratum']}"

    def amount(self, value: float) -> str:
        if self.settings.kind == "fraction":
            return f"{number(100 * value)}%"
        return number(math.floor(value + 0.5) if self.settings.kind == "count" else value)

    def estimate(self, quantiles: Sequence[float]) -> str:
        """A part that is lost in the rounding of the largest is given as 0."""
        least = 0 if self.settings.kind == "count" else NEGLIGIBLE * max(map(abs, quantiles))
        low, median, high = (self.amount(value if abs(value) >= least else 0) for value in quantiles)
        return median if low == high else f"{median} ({low} to {high})"

    @property
    def step(self) -> str:
        """Of which a direction looks at five."""
        return self.settings.cadence if self.settings.months else "week"

    @property
    def span(self) -> str:
        """What a trend's newest value covers, such as `7 days` or `month`."""
        size = 7 if self.settings.cadence == "day" and self.window == 1 else self.window
        return self.settings.cadence if size == 1 else counted(size, self.settings.cadence)

    def period(self, end: str) -> str:
        cadence, year, month = self.settings.cadence, end[:4], int(end[5:7])
        named = {"month": f"{MONTHS[month - 1]} {year}", "quarter": f"Q{(month + 2) // 3} {year}"}.get(
            cadence, day(end)
        )
        if self.span != cadence:
            return f"the {self.span} to {named}"
        return f"the week dated {named}" if cadence == "week" else named
