"""What makes a well-formed file wrong, and what only makes it suspect."""

import unicodedata
from collections.abc import Collection

import numpy as np

from lagcast.core.arrays import Bools, Floats, Ints, same_rows
from lagcast.core.calendar import WEEKDAYS, iso, month_number, month_start, today, weekday
from lagcast.core.limits import MAX_GAP_YEARS
from lagcast.core.revisions.history import Rows, pack
from lagcast.core.revisions.push import Push
from lagcast.core.signal import SeriesKey, Settings
from lagcast.formats.cells.dates import are_weeks, seconds, single
from lagcast.formats.cells.grid import Column, listed
from lagcast.formats.options import Form, of_another_cadence
from lagcast.formats.pairs import written_names
from lagcast.formats.reading import forms, repeats
from lagcast.formats.reading.layout import Layout

WHOLE_PERIODS = "The reference dates are whole"
MANY = 0.25  # of the values that are not zero
DASHES = str.maketrans("\u2012\u2013\u2014\u2212\u2019", "----'")
LIKE_DIGITS = str.maketrans("oil", "011")


def dates(layout: Layout, stated: Bools, settings: Settings) -> None:
    grid, reference, column = layout.grid, layout.reference, layout.columns["reference_date"]
    if settings.cadence == "day" and are_weeks(column):
        raise of_another_cadence("The reference dates are weeks, and the signal is daily.", "week")
    is_early = stated & (layout.report - reference < settings.min_lag)
    if "report_date" in layout.columns:
        grid.fault(is_early, layout.columns["report_date"], "is before its reference date", "Check both dates.")
    else:
        grid.fault(is_early, column, "has a report date that is before its reference date", "Check both dates.")
    if settings.cadence == "week":
        counts = np.bincount(weekday(reference[stated]), minlength=7)
        added = f" To add days up to weeks, set sum_over={written_names([column.name])}."
        if counts.all():
            raise of_another_cadence("The reference dates are days, and the signal is weekly.", "day", more=added)
        if (cadence := _coarser(np.unique(reference[stated]), False)) and np.count_nonzero(counts) > 1:
            cause = f"The reference dates are {cadence}s, and the signal is weekly."
            raise of_another_cadence(cause, cadence)
        usual = int(counts.argmax())
        remedy = "Name every week by the same weekday, or use a signal of cadence day." + added
        grid.fault(stated & (weekday(reference) != usual), column, f"is not a {WEEKDAYS[usual]} like the rest", remedy)
    days = reference[stated]
    distinct = np.flatnonzero(np.bincount(days - days.min())) + days.min()
    era = np.cumsum(np.diff(distinct, prepend=distinct[0]) > 366 * MAX_GAP_YEARS)
    if era[-1]:
        main = distinct[era == np.bincount(era[np.searchsorted(distinct, days)]).argmax()]
        is_far = stated & ~is_early & ((reference < main[0]) | (reference > main[-1]))
        grid.fault(is_far, column, f"is over {MAX_GAP_YEARS} years from the other dates", "Check its year.")
    grid.check()


def without_repeats(layout: Layout, rows: Rows, stated: Bools, form: Form, last_wins: bool = False) -> Rows:
    """The stated rows, sorted. A second row for one cell and report is a fault, unless it repeats a total.

    Of a day's several versions, the one with the latest time counts.
    """
    grid, keys = layout.grid, pack(rows.cells, rows.report)
    order = np.flatnonzero(stated)
    order = order[np.argsort(keys[order], kind="stable")]
    if not np.diff(keys[order]).all():
        order = _newest(layout, keys, order, by_time=form == "totals", by_line=last_wins)
    again = np.flatnonzero(np.diff(keys[order]) == 0) + 1
    first, second = order[again - 1], order[again]
    differs = ~same_rows(rows.values[first], rows.values[second]) | (form != "totals")
    marked = np.zeros(len(grid), dtype=bool)
    marked[second[differs] if differs.any() else second] = True
    if differs.any():
        remedy = repeats.remedy(layout, first[differs], second[differs])
        grid.fault(marked, layout.columns["reference_date"], "is given twice for one series and report date", remedy)
        grid.check()
    if len(second) and (names := repeats.differing(layout, first, second)):
        what = f"have the value of an earlier row, and count once, though they differ in {listed(names)}"
        grid.warn(marked, f"{what}. If they are to be added, set sum_over={written_names(names)}")
    else:
        grid.warn(marked, "repeat an earlier row exactly, and count once")
    return rows[np.delete(order, again)]


def _newest(layout: Layout, keys: Ints, order: Ints, by_time: bool, by_line: bool) -> Ints:
    column = layout.columns.get("report_date")
    times = _times(column, layout.report) if column and by_time else np.zeros(len(keys))
    order = order[np.lexsort((times[order], keys[order]))]
    last = order[np.searchsorted(keys[order], keys[order], side="right") - 1]
    is_kept = order == last if by_line else times[order] == times[last]
    layout.grid.notes.facts["superseded"] = int((~is_kept).sum())
    is_overruled = ~is_kept & (times[order] == times[last])
    if is_overruled.any() and (names := repeats.differing(layout, order[is_overruled], last[is_overruled])):
        layout.grid.notes.warnings.append(
            f"{is_overruled.sum():,} rows gave way to a later one, though they differ from it in {listed(names)}. "
            f"If they are to be added, set sum_over={written_names(names)}."
        )
    return order[is_kept]


def _times(column: Column, report: Ints) -> Floats:
    """(rows,) seconds from the start of the report date. In another time zone, that may not be the day written."""
    days_off = column.map(lambda text: single(text, 0), int) - report
    return column.map(seconds, float) + 86_400 * np.where(np.abs(days_off) == 1, days_off, 0)


def warnings(push: Push, settings: Settings, form_is_stated: bool = False) -> list[str]:
    rows, texts = push.rows, lookalikes(push.series, push.series)
    if not push.additive:
        if settings.kind != "value" and not form_is_stated and (why := forms.look_like_increments(rows)):
            texts.append(f"{why} If they are increments, set form=increments.")
        if settings.kind != "value" and (negative := int((rows.values < 0).any(axis=1).sum())):
            texts.append(
                f"{negative} of the rows have a count below zero. They are stored as sent, and methods read them as 0."
            )
    texts += _of_another_kind(rows.values[np.nan_to_num(rows.values[:, 0]) != 0], settings)
    if settings.months and len(rows) and (first := int((rows.report - rows.reference).min())) >= settings.target_lag:
        texts.append(
            f"No value is reported before lag {first}, so at a target lag of {settings.target_lag} days there is "
            "nothing to nowcast. Set a longer target_lag."
        )
    texts += in_the_future(int(push.vintages[-1]))
    if settings.cadence == "day" and (cadence := coarser_cadence(push)):
        texts.append(f"{WHOLE_PERIODS} {cadence}s apart. If the data is so, set the cadence to {cadence}.")
    return texts


def coarser_cadence(push: Push) -> str | None:
    """That of its reference dates, if they are whole weeks, months or quarters apart."""
    return _coarser(np.unique(push.rows.reference[:10_000]), push.is_line_list)


def tell_of_cadence(texts: Collection[str]) -> bool:
    """Whether some warnings already say that a daily signal is not daily."""
    return any(WHOLE_PERIODS in text for text in texts)


def in_the_future(day: int) -> list[str]:
    warning = f"The report date {iso(day)} is in the future. Until then, only an `as_of` that asks for it reads it."
    return [warning] if day > today() else []


def are_not_counts(values: Floats) -> bool:
    values = values[np.nan_to_num(values) != 0]
    return bool(len(values) and (values % 1 != 0).mean() > MANY)


def _of_another_kind(values: Floats, settings: Settings) -> list[str]:
    if settings.kind == "count" and are_not_counts(values):
        return ["Many of the values are not whole, as rates or means would be. Those need a signal of kind value."]
    if settings.kind == "fraction" and len(values) and (values[:, 0] > values[:, 1]).mean() > MANY:
        return ["Many numerators are above their denominators. Check which is which, or use a signal of kind value."]
    return []


def _coarser(days: Ints, are_cases: bool) -> str | None:
    """The cadence of distinct reference dates, if they cannot be days."""
    months = month_number(days)
    are_months = (days == month_start(months)).all() or (days == month_start(months + 1) - 1).all()
    share_their_day = len(days) > 3 and len(set(days - month_start(months))) == 1
    if len(days) > (3 if are_cases else 1) and (are_months or share_their_day):
        return "month" if (np.diff(months) % 3).any() else "quarter"
    return "week" if len(days) > 3 and not (np.diff(days) % 7).any() else None


def lookalikes(some: Collection[SeriesKey], others: Collection[SeriesKey]) -> list[str]:
    """Names of `some` that are probably another spelling of one of `others`: `6` for `06`, or `ny` for `NY`."""
    texts = []
    for part, role in enumerate(SeriesKey._fields):
        spellings: dict[str, set[str]] = {}
        for name in {key[part] for key in others}:
            spellings.setdefault(_normalised(name), set()).add(name)
        names = {key[part] for key in some}
        twins = sorted({tuple(sorted((a, b))) for a in names for b in spellings.get(_normalised(a), ()) if a != b})
        if twins:
            shown = ", ".join(f"{a!r} beside {b!r}" for a, b in twins[:3])
            texts.append(f"Some spellings of the {role} look alike, and are kept as separate series: {shown}.")
    return texts


def _normalised(name: str) -> str:
    """Without case, accents, spaces or leading zeros. Among digits, the letters O, I and l are read as digits."""
    letters = unicodedata.normalize("NFKD", name).casefold().translate(DASHES)
    plain = "".join(char for char in letters if not (unicodedata.combining(char) or char.isspace() or char == "_"))
    plain = plain.translate(LIKE_DIGITS) if any(map(str.isdigit, plain)) else plain
    return plain.removesuffix(".0").rstrip(".").lstrip("0")
