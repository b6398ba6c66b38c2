"""What a column holds. Its cells decide, and its name settles what they leave open."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from lagcast.core.arrays import Floats, Ints
from lagcast.core.calendar import today
from lagcast.core.errors import InvalidInput
from lagcast.formats.cells import dates, numbers, periods
from lagcast.formats.cells.grid import NOTHING, Column, Grid, Notes, listed
from lagcast.formats.columns import gazetteer, words
from lagcast.formats.options import FileOptions

Holds = Literal["nothing", "dates", "parts of dates", "identifiers", "codes", "numbers", "ages", "sexes", "labels"]

MOST_ROWS, MOST_CELLS = 100_000, 1_000_000  # by which a file's columns are judged
TEXTS = 200  # of a column, by which its cells are judged
MOST = 0.8
MANY_ROWS = 8  # Fewer may all differ, or rise one by one, by chance.
OLDEST_AGE = 125
OF_QUANTITIES = {"count", "outcome"}
AGE_BAND = re.compile(
    r"(\D{0,12}\d{1,3}\D{0,8}([-\u2013_]|to|bis| a | \xe0 )\D{0,3}\d{1,3}|\D{0,3}\d{1,3} ?\+"
    r"|([<>\u2264\u2265]=?|under|over|unter|ab) ?\d{1,3})\D{0,12}"
)


def sample(grid: Grid) -> Grid:
    rows = min(MOST_ROWS, MOST_CELLS // max(len(grid.names), 1))
    return replace(grid, table=grid.table.slice(0, rows), lines=grid.lines[:rows]) if rows < len(grid) else grid


@dataclass(frozen=True, eq=False)
class Profile:
    column: Column

    @property
    def name(self) -> str:
        return self.column.name

    @cached_property
    def hints(self) -> set[words.Hint]:
        return words.hints(self.name)

    @cached_property
    def codes(self) -> Ints:
        """(rows,) the same for cells that differ only in their padding."""
        return self.column.distinct.fill_null("").dictionary_encode().indices.to_numpy()[self.column.codes].astype(int)

    @cached_property
    def distinct(self) -> int:
        return int(self.codes.max(initial=-1)) + 1

    @cached_property
    def texts(self) -> list[str]:
        """The first that are not blank."""
        first = self.column.distinct.slice(0, TEXTS).fill_null("").to_pylist()
        return [text for text in dict.fromkeys(first) if text.casefold() not in NOTHING]

    @cached_property
    def numbers(self) -> Floats:
        """Each distinct number, with whichever decimal mark reads more of them, or makes more of them whole."""
        both = numbers.both_ways(self.column)
        mark = max((0, 1), key=lambda mark: (np.isfinite(both[:, mark]).sum(), (both[:, mark] % 1 == 0).sum()))
        return both[np.isfinite(both[:, mark]), mark]

    @property
    def is_whole(self) -> bool:
        return bool((self.numbers % 1 == 0).all())

    @cached_property
    def is_numeric(self) -> bool:
        """Marks for numbers that are withheld count neither way."""
        head = replace(self.column, distinct=self.column.distinct.slice(0, TEXTS))
        is_number = np.isfinite(numbers.both_ways(head)).sum(axis=1) > 0
        others = [text.casefold() for text, is_read in zip(head.texts, is_number, strict=True) if not is_read]
        wordy = sum(text not in NOTHING and not numbers.SUPPRESSED.fullmatch(text) for text in others)
        return bool(is_number.sum() > wordy and 2 * is_number.sum() >= len(self.texts) - 2)

    @cached_property
    def holds(self) -> Holds:
        if not self.texts:
            return "nothing"
        if self._are_dates():
            return "dates"
        return self._kind_of_numbers() if self.is_numeric else self._kind_of_texts()

    @cached_property
    def is_place(self) -> bool:
        if self.holds == "labels" and gazetteer.are_places(self.texts):
            return True
        return self.holds in ("labels", "codes") and "place" in self.hints and "facility" not in self.hints

    @cached_property
    def days(self) -> Floats:
        """(rows,) of a column of dates, well enough to compare it with another. NaN is no date."""
        readings = []
        for order in dates.ORDERS:
            try:
                readings += dates.parse([self.column], FileOptions(date_order=order, time_zone="UTC"), Notes())
            except InvalidInput:  # Numbers of an unknown origin are at least in order.
                return np.nanmax(numbers.both_ways(self.column), axis=1, initial=0)[self.column.codes]
        days = min(readings, key=lambda days: int((days == dates.BAD).sum()))
        months = self.column.map(lambda text: (periods.of(text, True) or [np.nan])[0], float)
        return np.where(days == dates.BAD, months, days)

    def described(self) -> str:
        return f"{self.name!r} ({listed(self.texts[:3])}{', ...' if len(self.texts) > 3 else ''})"

    def _are_dates(self) -> bool:
        """Bare numbers are more often codes, unless they spell recent days or weeks, or the name speaks of dates."""
        is_named = bool(self.hints & {"date", "report"}) and not self.hints & {"code", *OF_QUANTITIES}
        years = range(1970, 1971 + today() // 365)

        def is_date(text: str) -> bool:
            if not text.replace(".", "", 1).isdecimal():
                return dates.looks_like_a_date(text)
            if len(text) in (6, 8):
                return text[:4].isdecimal() and int(text[:4]) in years and dates.looks_like_a_date(text)
            return is_named and len(text.partition(".")[0]) >= 5

        is_dated = np.array(list(map(is_date, self.column.texts[:TEXTS])))
        is_judged = (self.column.codes < TEXTS) & ~self.column.is_blank
        return bool(is_dated[self.column.codes[is_judged]].mean() > (0.5 if len(self.codes) < MANY_ROWS else MOST))

    def _kind_of_numbers(self) -> Holds:
        is_quantity = bool(self.hints & OF_QUANTITIES)
        if "age" in self.hints and not is_quantity and np.median(self.numbers) <= OLDEST_AGE:
            return "ages"
        if not self.is_whole:
            return "numbers"
        if self.hints == {"part"} and self._could_be_parts():
            return "parts of dates"
        is_unique = self.distinct == len(self.codes)
        is_counting = is_unique and len(self.numbers) > 1 and (np.diff(self.numbers) == 1).mean() > MOST
        if is_counting and (len(self.codes) >= MANY_ROWS or self.numbers[0] <= 1):
            return "identifiers"
        if any(re.fullmatch(r"0\d+", text) for text in self.texts) or (not is_quantity and self._is_named_as_code()):
            return "identifiers" if is_unique and not self.hints & {"place", "facility"} else "codes"
        return "sexes" if "sex" in self.hints and not is_quantity else "numbers"

    def _is_named_as_code(self) -> bool:
        return "code" in self.hints or (bool(self.hints & {"place", "facility"}) and "number" not in self.hints)

    def _could_be_parts(self) -> bool:
        return bool(((self.numbers <= 53) | ((self.numbers >= 1900) & (self.numbers < 2100))).all())

    def _kind_of_texts(self) -> Holds:
        named = [words.folded(text) for text in self.texts if not words.is_everyone(text)]
        sexes = sum(bool(words.SEXES.fullmatch(text)) for text in named)
        if "sex" in self.hints or (sexes >= 2 and len(named) <= sexes + 2):
            return "sexes"
        if "age" in self.hints or sum(bool(AGE_BAND.fullmatch(text)) for text in named) > max(len(named) / 2, 1):
            return "ages"
        is_unique = self.distinct == len(self.codes) and "place" not in self.hints
        is_numbered = len(self.codes) >= MANY_ROWS and all(re.search(r"\d", text) for text in self.texts)
        return "identifiers" if is_unique and ("code" in self.hints or is_numbered) else "labels"
