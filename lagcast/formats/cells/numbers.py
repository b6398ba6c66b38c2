"""Numbers as people write them."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from lagcast.core.arrays import Bools, Floats
from lagcast.formats.cells.grid import NOTHING, Column, Grid
from lagcast.formats.options import FileOptions, doubt

LARGEST = 1e15  # Beyond it, whole numbers lose digits and squares overflow.
PLAIN = r"^[-+]?(\d+|\d*\.\d+|\d+\.)([eE][-+]?\d+)?$"
THOUSANDS_OR_NOT = r"^[-+]?[1-9]\d{0,2}\.\d{3}$"
SUPPRESSED = re.compile(
    r"[<>\u2264\u2265]=? ?\d+(\.\d+)?|\d+ ?(-|to) ?\d+|(less|fewer) than \d+"
    r"|[*\u2020\u2021\xa7\u2026:^~]+|-{2,3}|\.{2,3}"
    r"|[xsu]|[(\[][a-z][)\]]|ds|n[drp]|n\.[adp]\.?|(data )?suppressed|masked|redacted|unreliable|withheld|missing"
    r"|not (applicable|available|reported)|insufficient data"
)
"""Marks that stand for a number which is not given. None of them is a zero or a withdrawal."""
FOOTNOTE = re.compile(r"(?<=\d) ?([*\u2020\u2021\xa7]+|\((?:unreliable|provisional|[per])\)|\[[per]\])$")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{thousands} '\u2019]\d{{3}})+|[1-9]\d?(?:{thousands}\d\d)+{thousands}\d{{3}}"
    return re.compile(rf"([-+]?)({whole}|(?={decimal}\d))(?:{decimal}(\d*))?(e[-+]?\d+)?(?: ?%)?", re.ASCII)


POINT, COMMA = _pattern(r"\.", ","), _pattern(",", r"\.")


def parse(grid: Grid, columns: Sequence[Column], options: FileOptions, are_counts: bool) -> tuple[Floats, Bools]:
    """(rows, columns) with NaN for a blank, and (rows,) where a number was withheld. Other text is a fault."""
    readings = [both_ways(column) for column in columns]
    mark = _decimal_mark(grid, columns, readings, options, are_counts)
    values, withheld = [], np.zeros(len(grid), dtype=bool)
    for column, both in zip(columns, readings, strict=True):
        distinct = both[:, mark]
        is_withheld, is_bad = np.zeros(len(distinct), dtype=bool), np.zeros(len(distinct), dtype=bool)
        odd = np.flatnonzero(np.isnan(distinct))
        for position, text in zip(odd, column.distinct.take(odd).fill_null("").to_pylist(), strict=True):
            is_withheld[position] = bool(SUPPRESSED.fullmatch(text.casefold()))
            is_bad[position] = not is_withheld[position] and text.casefold() not in NOTHING
        grid.fault(is_bad[column.codes], column, "is not a number", "Correct it, or leave the row out.")
        is_too_large = np.abs(distinct) > LARGEST
        grid.fault(is_too_large[column.codes], column, "is too large", "Correct it, or rescale the signal.")
        grid.fault(column.is_cut_off, column, "is missing from a row that ends early", "Send the whole row.")
        values.append(distinct[column.codes] + 0.0)  # Adding turns -0 into 0.
        withheld |= is_withheld[column.codes]
    return np.column_stack(values), withheld


def both_ways(column: Column) -> Floats:
    """(distinct, 2) each text's number with a decimal point and with a decimal comma, or NaN."""
    texts = column.distinct.fill_null("")

    def matches(pattern: str) -> Bools:
        return pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)

    both, plain = np.full((len(texts), 2), np.nan), matches(PLAIN) & ~matches(THOUSANDS_OR_NOT)
    both[plain, 0] = texts.filter(plain).cast("float64").to_numpy()
    both[:, 1] = np.where(matches(r"\."), np.nan, both[:, 0])
    for position, text in zip(np.flatnonzero(~plain), texts.filter(~plain).to_pylist(), strict=True):
        spelled = unicodedata.normalize("NFKC", text[:100]).replace("\u2212", "-").lstrip("'").lower()
        spelled = FOOTNOTE.sub("", spelled)
        for mark, pattern in enumerate((POINT, COMMA)):
            if len(text) < 100 and (match := pattern.fullmatch(spelled)):
                sign, whole, fraction, exponent = match.groups("")
                both[position, mark] = float(f"{sign}0{re.sub('[^0-9]', '', whole)}.{fraction}{exponent}")
    return both.clip(-(LARGEST**2), LARGEST**2)  # still too large, but safe to add up


def _decimal_mark(
    grid: Grid, columns: Sequence[Column], readings: list[Floats], options: FileOptions, are_counts: bool
) -> int:
    """0 for a point, 1 for a comma. One cell such as `0,5` settles it for those such as `1,234`."""
    every = np.concatenate(readings)
    unreadable = np.isnan(every).sum(axis=0)
    doubtful = np.flatnonzero(np.isfinite(every).all(axis=1) & (every[:, 0] != every[:, 1]))
    if options.decimal:
        mark = int(options.decimal == "comma")
    elif unreadable[0] != unreadable[1] or not len(doubtful):
        mark = int(unreadable.argmin())
    else:
        example = [text for column in columns for text in column.texts][doubtful[0]]
        is_whole = (every[doubtful] % 1 == 0).all(axis=0)
        delimiter = grid.notes.facts.get("delimiter")
        if are_counts and is_whole.any() and not (grid.has_decimal_point and "." in example):
            mark = int(is_whole.argmax())
        elif not are_counts and (grid.has_decimal_point or delimiter == "\t") and "." in example:
            mark = 0
        elif not are_counts and delimiter == ";" and "," in example:
            mark = 1
        else:
            with_point, with_comma = every[doubtful[0]]
            cause = f"The number {example!r} could be {with_point:g} or {with_comma:g}, and no other number settles it."
            raise doubt(cause, "decimal", "point", "comma")
        if mark or "," in example:
            grid.notes.warnings.append(f"{example!r} was read as {every[doubtful[0], mark]:g}. If not, set `decimal`.")
    grid.notes.facts["decimal"] = ("point", "comma")[mark]
    return mark
