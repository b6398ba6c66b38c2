"""Which series are the sums of which, by a signal's `totals` and its places' parents."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from lagcast.core.signal import SeriesKey, Settings, Totals


class Division(NamedTuple):
    """The two ways in which a total may be divided. One of them may be empty."""

    by_location: tuple[SeriesKey, ...]
    by_stratum: tuple[SeriesKey, ...]


def applies(settings: Settings, has_parents: bool) -> bool:
    """A value may be a rate, which does not add up. So parents alone, which may be meant as labels, do not sum it."""
    totals = settings.totals or Totals()
    return bool(totals.location or totals.stratum) or (has_parents and settings.kind != "value")


def divisions(pushed: Iterable[SeriesKey], totals: Totals, parents: Mapping[str, str]) -> dict[SeriesKey, Division]:
    """Every total, pushed or not, after all of its parts."""
    strata: dict[str, set[str]] = {}
    for key in pushed:
        strata.setdefault(key.location, set()).add(key.stratum)
    children = _children(strata, totals.location, parents)
    sums: dict[SeriesKey, Division] = {}
    for location in _post_order(children):
        below, own = children.get(location, []), strata.setdefault(location, set())
        by_location = {
            stratum: tuple(SeriesKey(child, stratum) for child in below if stratum in strata[child])
            for stratum in {stratum for child in below for stratum in strata[child]}
            if stratum in own or _absent_means_zero([strata[child] for child in below], stratum, totals.stratum)
        }
        own.update(by_location)
        others = sorted(own - {totals.stratum})
        sums |= {SeriesKey(location, name): Division(by_location[name], ()) for name in others if name in by_location}
        if totals.stratum and own:
            by_stratum = tuple(SeriesKey(location, name) for name in others)
            if by_stratum or totals.stratum in by_location:
                sums[SeriesKey(location, totals.stratum)] = Division(by_location.get(totals.stratum, ()), by_stratum)
            own.add(totals.stratum)
    return sums


def _absent_means_zero(strata: list[set[str]], stratum: str, total: str | None) -> bool:
    """Whether the places that lack a stratum have had no case in it, rather than not being divided that way."""
    if total is None:
        return 2 * sum(stratum in own for own in strata) > len(strata)
    return all(stratum in own or own - {total} for own in strata)


def _children(locations: Iterable[str], top: str | None, parents: Mapping[str, str]) -> dict[str | None, list[str]]:
    """By parent. The location that is the total adopts each that has no parent, and None has the roots."""
    top_chain = [top, *ancestors(top, parents)] if top else []
    children: dict[str | None, set[str]] = {}
    for location in locations:
        chain = [location, *ancestors(location, parents)]
        if chain[-1] not in top_chain:
            chain += top_chain
        for child, parent in zip(chain, [*chain[1:], None], strict=True):
            children.setdefault(parent, set()).add(child)
    return {parent: sorted(below) for parent, below in children.items()}


def ancestors(location: str, parents: Mapping[str, str]) -> Iterator[str]:
    while location in parents:
        location = parents[location]
        yield location


def _post_order(children: Mapping[str | None, list[str]], location: str | None = None) -> Iterator[str]:
    for child in children.get(location, ()):
        yield from _post_order(children, child)
        yield child


def without_overlap(keys: Sequence[SeriesKey], totals: Totals, parents: Mapping[str, str]) -> set[SeriesKey]:
    """Those of the series that hold each case once: no total that has parts among them, and one division of each."""
    counted_twice = set[SeriesKey]()
    for key, division in divisions(keys, totals, parents).items():
        if any(division):
            counted_twice.add(key)
        if division.by_location:  # Its strata divide the same cases again.
            counted_twice.update(division.by_stratum)
    return set(keys) - counted_twice
