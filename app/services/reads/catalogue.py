"""A signal's series and places, arranged so that a read picks its own without asking the database."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from app.services.runtime import Runtime
from app.store import places, signals
from app.store.signals import Filter, Series, Signal
from lagcast.core.places import Place

ITEM_BYTES = 450  # about what a series or a place takes in memory


@dataclass(frozen=True)
class Catalogue:
    series: Mapping[str, Sequence[Series]] = field(default_factory=dict)  # by location, and sorted
    places: Mapping[str, Place] = field(default_factory=dict)
    earliest: int = 0  # reference date
    bytes: int = 0

    @classmethod
    def of(cls, runtime: Runtime, signal: Signal, removed_too: bool) -> "Catalogue":
        with runtime.database.read() as connection:
            every = signals.series(connection, signal, removed_too=removed_too)
            named = {place.location: place for place in places.of(connection, signal)}
            earliest = signals.first_reference(connection, signal) or 0
        by_location: dict[str, list[Series]] = {}
        for series in every:
            by_location.setdefault(series.key.location, []).append(series)
        return cls(by_location, named, earliest, ITEM_BYTES * (len(every) + len(named)))

    def matching(self, location: Filter = None, stratum: Filter = None) -> list[Series]:
        locations, strata = sorted({*signals.names(location)}) or self.series, {*signals.names(stratum)}
        located = [series for name in locations for series in self.series.get(name, ())]
        return [series for series in located if not strata or series.key.stratum in strata]

    def named(self, location: Filter) -> Mapping[str, Place]:
        names = signals.names(location)
        return {name: self.places[name] for name in names if name in self.places} if names else self.places
