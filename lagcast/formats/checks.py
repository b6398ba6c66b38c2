"""What makes a well-formed file wrong, and what only makes it suspect."""

import unicodedata
from collections.abc import Collection

import numpy as np

from lagcast.core.arrays import Bools, same_rows
from lagcast.core.calendar import WEEKDAYS, iso, today, weekday
from lagcast.core.errors import InvalidInput
from lagcast.core.history import Rows, pack
from lagcast.core.limits import MAX_GAP_YEARS
from lagcast.core.push import Push
from lagcast.core.signal import SeriesKey, Settings
from lagcast.formats import forms
from lagcast.formats.dates import is_week
from lagcast.formats.options import Form
from lagcast.formats.shapes import Layout

LIKE_DIGITS = str.maketrans("oil", "011")


def dates(layout: Layout, stated: Bools, settings: Settings) -> None:
    grid, reference, column = layout.grid, layout.reference, layout.columns["reference_date"]
    if settings.cadence == "day" and any(map(is_week, column.texts[:5])):
        raise InvalidInput("The reference dates are weeks, and the signal is daily.", "Set the cadence to week.")
    is_early = stated & (layout.report - reference < settings.min_lag)
    if "report_date" in layout.columns:
        grid.fault(is_early, layout.columns["report_date"], "is before its reference date", "Check both dates.")
    else:
        grid.fault(is_early, column, "has a report date that is before its reference date", "Check both dates.")
    if settings.cadence == "week":
        counts = np.bincount(weekday(reference[stated]), minlength=7)
        if counts.all():
            raise InvalidInput("The reference dates are days, and the signal is weekly.", "Set the cadence to day.")
        usual = int(counts.argmax())
        remedy = "Name every week by the same weekday, or use a signal of cadence day."
        grid.fault(stated & (weekday(reference) != usual), column, f"is not a {WEEKDAYS[usual]} like the rest", remedy)
    days = reference[stated]
    distinct = np.flatnonzero(np.bincount(days - days.min())) + days.min()
    era = np.cumsum(np.diff(distinct, prepend=distinct[0]) > 366 * MAX_GAP_YEARS)
    if era[-1]:
        main = distinct[era == np.bincount(era[np.searchsorted(distinct, days)]).argmax()]
        is_far = stated & ~is_early & ((reference < main[0]) | (reference > main[-1]))
        grid.fault(is_far, column, f"is over {MAX_GAP_YEARS} years from the other dates", "Check its year.")
    grid.check()


def without_repeats(layout: Layout, rows: Rows, stated: Bools, form: Form) -> Rows:
    """The stated rows, sorted. A second row for one cell and report is a fault, unless it repeats a total."""
    grid, keys = layout.grid, pack(rows.cells, rows.report)
    order = np.flatnonzero(stated)
    order = order[np.argsort(keys[order], kind="stable")]
    again = np.flatnonzero(np.diff(keys[order]) == 0) + 1
    first, second = order[again - 1], order[again]
    differs = ~same_rows(rows.values[first], rows.values[second]) | (form != "totals")
    marked = np.zeros(len(grid), dtype=bool)
    marked[second[differs] if differs.any() else second] = True
    if differs.any():
        remedy = _repeat_remedy(layout, int(first[differs][0]), int(second[differs][0]))
        grid.fault(marked, layout.columns["reference_date"], "is given twice for one series and report date", remedy)
        grid.check()
    grid.warn(marked, "repeat an earlier row exactly, and count once")
    return rows[np.delete(order, again)]


def _repeat_remedy(layout: Layout, first: int, second: int) -> str:
    grid, used = layout.grid, {"", *(column.name for column in layout.columns.values())}
    for name, one, other in zip(grid.names, grid.row(first), grid.row(second), strict=True):
        if one != other and name not in used and any(map(str.isalpha, one + other)):
            return f"The rows differ in {name!r}: read it with columns=stratum:{name}, or pick with where={name}:{one}."
    return f"It is also on {grid.unit} {grid.lines[first]}. Keep one, or set form=line_list if each row is one case."


def warnings(push: Push, settings: Settings) -> list[str]:
    rows, found = push.rows, lookalikes(push.series, push.series)
    if not push.additive:
        fallen, pairs = forms.falls(rows)
        if settings.kind != "value" and pairs >= 3 and fallen > pairs / 2:
            found.append(
                f"Most values fall in the next report ({fallen} of {pairs}). For increments, set form=increments."
            )
        if settings.kind != "value" and (negative := int((rows.values < 0).any(axis=1).sum())):
            found.append(
                f"{negative} of the rows have a count below zero. They are stored as sent, and methods read them as 0."
            )
    if (last := int(rows.report.max())) > today():
        found.append(
            f"The report date {iso(last)} is in the future. Until then, only an `as_of` that asks for it reads it."
        )
    sample = np.unique(rows.reference[:10_000])
    if settings.cadence == "day" and len(sample) > 3 and not (np.diff(sample) % 7).any():
        found.append("All the reference dates fall on one weekday. If the data is weekly, set the cadence to week.")
    return found


def lookalikes(some: Collection[SeriesKey], others: Collection[SeriesKey]) -> list[str]:
    """Names of `some` that are probably another spelling of one of `others`: `6` for `06`, or `ny` for `NY`."""
    found = []
    for part, role in enumerate(SeriesKey._fields):
        spellings: dict[str, set[str]] = {}
        for name in {key[part] for key in others}:
            spellings.setdefault(_essence(name), set()).add(name)
        names = {key[part] for key in some}
        twins = sorted({tuple(sorted((a, b))) for a in names for b in spellings.get(_essence(a), ()) if a != b})
        if twins:
            shown = ", ".join(f"{a!r} beside {b!r}" for a, b in twins[:3])
            found.append(f"Some spellings of the {role} look alike, and are kept as separate series: {shown}.")
    return found


def _essence(name: str) -> str:
    """Without case, accents, spaces or leading zeros. Among digits, the letters O, I and l are read as digits."""
    letters = unicodedata.normalize("NFKD", name).casefold()
    plain = "".join(one for one in letters if not (unicodedata.combining(one) or one.isspace() or one == "_"))
    plain = plain.translate(LIKE_DIGITS) if any(map(str.isdigit, plain)) else plain
    return plain.removesuffix(".0").rstrip(".").lstrip("0")
