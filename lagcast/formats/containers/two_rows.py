"""A header that takes two rows, such as places over measures, or the days of releases over their quarters."""

from collections.abc import Sequence
from itertools import accumulate, zip_longest

from lagcast.formats.cells import dates
from lagcast.formats.cells.grid import NOTHING, PADDING, simplified
from lagcast.formats.containers import header
from lagcast.formats.containers.header import Header, Known, Row


def joined(rows: Sequence[Row], best: Header, known: Known) -> Header:
    """With the row below or above it, if that tells its columns apart or dates them. A title or a unit does neither."""
    at = best.position
    if at + 2 < len(rows) and _heads(_cells(rows[at + 1]), _cells(rows[at + 2])):
        below = _cells(rows[at + 1])
        names = _names(best.names, below, known)
        if _says_more(names, best.names) or sum(map(_is_dated, below)) > 1:
            return best._replace(names=names, earliness=-(at + 1))
    if at > 0 and rows[at - 1][0] + 1 == rows[at][0] and not header.is_note(above := _cells(rows[at - 1])):
        names = _names(above, best.names, known)
        if len(above) <= len(names) == len(best.names) and any(above[1:]) and _says_more(names, best.names):
            return best._replace(names=names)
    return best


def _cells(row: Row) -> list[str]:
    return [cell.strip(PADDING) for cell in row[1]]


def _is_dated(cell: str) -> bool:
    """Bare numbers could be values, unless they spell a day."""
    return dates.looks_like_a_date(cell) and (not header.NUMBER.fullmatch(cell) or _is_a_day(cell))


def _is_a_day(cell: str) -> bool:
    return dates.single(cell, 0) != dates.BAD


def _heads(cells: list[str], following: list[str]) -> bool:
    """Whether a row is no data: it has no number, and has names or dates over the numbers of the next."""
    if any(header.NUMBER.fullmatch(cell) and not _is_dated(cell) for cell in cells):
        return False
    columns = list(zip(cells, following, strict=False))
    over_numbers = [cell for cell, under in columns if header.NUMBER.fullmatch(under) and not _is_dated(under)]
    is_row_of_data = any(
        _is_dated(under) and (_is_dated(cell) or cell.casefold() in NOTHING - {""}) for cell, under in columns
    )
    return not is_row_of_data and any(cell.casefold() not in NOTHING for cell in over_numbers)


def _names(upper: list[str], lower: list[str], known: Known) -> list[str]:
    """A cell that spans several columns is written only in the first of them."""
    padded = list(zip_longest(upper, lower, fillvalue=""))
    spanning = list(accumulate([above for above, _ in padded], _filled))
    is_repeated = [lower.count(below) > 1 for _, below in padded]
    return [
        _name(spanned if below and (repeated or _is_year(spanned)) else above, below, repeated, known)
        for (above, below), spanned, repeated in zip(padded, spanning, is_repeated, strict=True)
    ]


def _filled(before: str, cell: str) -> str:
    return cell or before


def _is_year(cell: str) -> bool:
    return len(cell) == 4 and cell.isdecimal() and cell.startswith(("19", "20"))


def _name(above: str, below: str, is_repeated: bool, known: Known) -> str:
    if not above or not below or above == below:
        return above or below
    if _is_year(above) and not _is_dated(below) and dates.looks_like_a_date(f"{above} {below}"):
        return f"{above} {below}"
    if _is_dated(above) and _is_dated(below):  # A day says more than its quarter or its week.
        return above if _is_a_day(above) and not _is_a_day(below) else below
    if _is_dated(above) or _is_dated(below):
        return f"{below}_{above}" if _is_dated(above) else f"{above}_{below}"
    own = [name for name in (below, above) if simplified(name) in known]
    return own[0] if own and not is_repeated else f"{above}_{below}"


def _says_more(names: list[str], before: list[str]) -> bool:
    """They tell apart columns that had one name or none, or they date more of them to the day."""
    if len({*names} - {""}) > len({*before} - {""}) and len({*names} - {""}) == sum(map(bool, names)):
        return True
    gains = [sum(map(is_so, names)) - sum(map(is_so, before)) for is_so in (_is_dated, _is_a_day)]
    return max(gains) > 1
