"""Whether some files are the releases of one table. Their names raise the question, and their values answer it."""

import re
from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from lagcast.core.arrays import locate
from lagcast.core.errors import LagcastError
from lagcast.core.revisions.history import Rows
from lagcast.core.revisions.push import Push
from lagcast.formats.cells import dates
from lagcast.formats.disk import Release
from lagcast.formats.options import ReadOptions

TIMED = re.compile(
    r"([12]\d{3}[-_.]?\d\d[-_.]?\d\d)[-_. tT]*([01]\d|2[0-3])((?:[-_.:h]?[0-5]\d){2}|[-_.:h][0-5]\d)(?!\d)"
)
MOST_KINDS = 6  # of names, that are compared
FEWEST_CELLS = 3
APART, FAR_APART = 1.25, 5  # times


def kinds(files: Sequence[Release]) -> dict[str, list[Release]]:
    """By their names with `*` for the numbers, from the commonest."""
    by_kind: dict[str, list[Release]] = {}
    for file in files:
        name = file.name.rpartition("/")[2]
        stem = re.sub(r"(\.[a-z]\w*)+$", "", name, flags=re.IGNORECASE)
        by_kind.setdefault(re.sub(r"\d{4}[-_.:\dT]*\d|\d{4,}", "*", stem), []).append(file)
    return dict(sorted(by_kind.items(), key=lambda item: -len(item[1])))


def described(by_kind: dict[str, list[Release]]) -> str:
    some = [f"{len(files):,} named {kind!r}" for kind, files in by_kind.items()][:MOST_KINDS]
    return ", ".join(some) + ", and more" * (len(by_kind) > MOST_KINDS)


def two_tables(files: Sequence[Release], read: Callable[[Release], Push]) -> str | None:
    """Why files with two kinds of name are of two tables. Those of a table that was renamed, or split up, are not."""
    by_kind = dict(list(kinds([file for file in files if file.name]).items())[:MOST_KINDS])
    for one, other in combinations(by_kind, 2):
        days = [np.array([dates.in_name(file.name) or 0 for file in by_kind[kind]]) for kind in (one, other)]
        near = np.abs(days[0] - days[1][np.searchsorted(days[1], days[0]).clip(max=len(days[1]) - 1)]).argmin()
        pair = by_kind[one][near], by_kind[other][np.abs(days[1] - days[0][near]).argmin()]
        try:
            pushes = list(map(read, pair))
        except LagcastError:  # It is refused for that in its turn.
            continue
        ours, theirs = (named if named.all() else push.vintages for named, push in zip(days, pushes, strict=True))
        are_side_by_side = ours.min() <= theirs.max() and theirs.min() <= ours.max()
        ratios = _ratios(*pushes)
        if len(ratios) >= FEWEST_CELLS and np.median(ratios) > (APART if are_side_by_side else FAR_APART):
            return (
                f"The files seem to be of two tables: {described({kind: by_kind[kind] for kind in (one, other)})}. "
                f"{pair[0].name} and {pair[1].name} have other values for the same series and dates."
            )
    return None


def _ratios(one: Push, other: Push) -> np.ndarray:
    """The larger value over the smaller, in the cells that both state. The newest are left out, as they are revised."""
    if (one.additive or other.additive) and not np.intersect1d(one.vintages, other.vintages).size:
        return np.empty(0)
    numbers = {key: number for number, key in enumerate(sorted({*one.series, *other.series}))}
    day = max(min(one.vintages[-1], other.vintages[-1]), one.vintages[0], other.vintages[0])

    def standing(push: Push) -> Rows:
        return push.rows.renumbered(np.array([numbers[key] for key in push.series], int)).sorted().standing(day)

    ours, theirs = standing(one), standing(other)
    at, is_shared = locate(theirs.cells, ours.cells)
    if not is_shared.any():
        return np.empty(0)
    if not np.array_equal(one.vintages, other.vintages):
        is_shared &= ours.reference <= np.median(ours.reference[is_shared])
    both = np.abs([ours.values[is_shared, 0], theirs.values[at[is_shared], 0]])
    both = both[:, both.max(axis=0) > 0]
    return both.max(axis=0) / np.maximum(both.min(axis=0), both.max(axis=0) / 1000)


def are_timed(files: Sequence[Release]) -> bool:
    return any(TIMED.search(file.name) for file in files)


def last_of_each_day(files: Sequence[Release], options: ReadOptions) -> tuple[list[Release], list[str]]:
    """Of snapshots whose names differ only in the time of day, the last. Also a warning, if any is left out."""
    if options.snapshot is False or (options.form in ("increments", "line_list") and not options.snapshot):
        return list(files), []
    last = {TIMED.sub(r"\1", file.name): file.name for file in sorted(files, key=lambda file: file.name)}
    earlier = {file.name for file in files} - {*last.values()}
    if not earlier:
        return list(files), []
    warning = f"{len(earlier):,} of the files were left out for a later one of the same day, such as {min(earlier)}."
    return [file for file in files if file.name not in earlier], [warning]
