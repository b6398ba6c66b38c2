"""The rules of docs/history.md with no thought for speed: every standing push, replayed from scratch."""

from typing import NamedTuple


class Sent(NamedTuple):
    form: str  # or "removal", whose `rows` hold one key: (place or None, None, report date or None)
    rows: dict  # {(place, date, report date): value}; None is a blank
    snapshot: bool = False
    replace: bool = False
    source: str | None = None  # the place of a file that has no column for it. A whole list then speaks for no other.
    exported: int | None = None  # the day of a whole list, if that is stated

    def column(self, number):
        return sorted({key[number] for key in self.rows})

    def days(self):
        return sorted({*self.column(2), *filter(None, [self.exported])})

    def speaks_for(self, place):
        return not self.is_export() or self.source in (None, place)

    def is_export(self):
        return self.form == "line_list" and self.snapshot

    def meets(self, other):
        return bool(set(self.column(0)) & set(other.column(0)))

    def page(self, day):
        """What it says on a day, as {cell: (how, value)}; the dates that it spans; and what it means by omission."""
        dates, days = self.column(1), self.days()
        said = {
            key[:2]: ("total" if self.form == "totals" else "add", v) for key, v in self.rows.items() if key[2] == day
        }
        if is_whole := self.is_export() and day == days[-1]:
            said = {key[:2]: ("total", sum(v for k, v in self.rows.items() if k[:2] == key[:2])) for key in self.rows}
        for place in self.column(0) if self.form != "totals" else ():
            for date in range(dates[0], dates[-1] + 1):
                start = max(date, min(r for p, _, r in self.rows if p == place))
                due = min(r for r in days if r >= start)
                if (due == day or is_whole) and not any(k[:2] == (place, date) and k[2] <= day for k in self.rows):
                    said[place, date] = "zero", 0
        span = range(99) if is_whole else range(min(t for _, t in said), max(t for _, t in said) + 1) if said else ()
        return said, set(span), 0 if is_whole else None if self.snapshot and self.form == "totals" else "nothing"


def heard(log, day):
    """(push, its page, what is left of the page) for each that counts on a day."""
    live, corrected = [], []
    for sent in log:
        if sent.form == "removal":
            [(place, _, when)] = sent.rows
            if when in (None, day):
                live = [(s, page, {c: v for c, v in left.items() if c[0] != place}) for s, page, left in live if place]
                corrected = []
        elif sent.days()[0] <= day <= sent.days()[-1]:
            page = sent.page(day)
            if sent.replace and (sent.snapshot or sent.form == "line_list"):
                hit = [one for one in live if sent.meets(one[0]) and (sent.form == "line_list" or one[1][1] & page[1])]
                corrected += [old if old[0] else s[:3] for s, old, _ in hit]
                live = [
                    (s, old, {c: v for c, v in left.items() if (s, old, left) not in hit or c[1] not in page[1]})
                    for s, old, left in live
                    if (s, old, left) not in hit or (sent.form != "line_list" and old[2] == "nothing")
                ]
            if sent.replace or (page if page[0] else sent[:3]) not in corrected:
                live.append((sent, page, page[0]))

    def distance(sent):
        return sent.days()[-1] if sent.is_export() and len(sent.days()) > 1 else -1

    return [one for one in live if not any(distance(s) < distance(one[0]) and s.meets(one[0]) for s, _, _ in live)]


def is_spoken_of(log, day):
    return any(left for _, _, left in heard(log, day))


def replayed(log, days):
    """For each day the standing values, and the cells that are mentioned."""
    values, result = {}, {}
    for day in days:
        before, said, live = dict(values), {}, heard(log, day)
        ranked = [one for one in live[::-1] if one[0].replace] + [one for one in live if not one[0].replace]
        for kinds, some in (
            (("total", "add"), [one for one in ranked if one[0].replace]),
            (("total",), ranked),
            (("add",), ranked),
            (("zero",), ranked),
        ):
            for _, _, left in some:
                said = {cell: v for cell, v in left.items() if v[0] in kinds} | said
        for sent, (_, span, omitted), _ in sorted(live, key=lambda one: one[1][2] is None):
            covered = [c for c, v in before.items() if c[1] in span and sent.speaks_for(c[0]) and v is not None]
            values |= dict.fromkeys(covered if omitted != "nothing" else (), omitted)
        for cell, (how, value) in said.items():
            if how != "zero" and (value is not None or cell in before):
                values[cell] = value if how == "total" else (before.get(cell) or 0) + value
            elif how == "zero" and cell not in before:
                values[cell] = 0
        result[day] = dict(values), set(said)
    return result
