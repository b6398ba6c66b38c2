"""Keep a log of pushes in place of spans, and mark which nowcasts were served as current.

All that a signal holds becomes its log's first entry. The formats that this writes are spelled out here, and not
imported, so that it does the same whatever becomes of the code.

Before this revision a push could delete an earlier withdrawal. Those that can be proved are put back:

- a value that a snapshot covered and did not mention, and
- a blank between two equal stored values, since only a change was ever stored.
"""

import hashlib
import zlib
from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np
import sqlalchemy as sa
from alembic import op
from numpy.typing import NDArray

revision = "0004"
down_revision = "0003"

DAY = sa.Integer().with_variant(sa.Date(), "postgresql")
MOMENT = sa.DateTime(timezone=True)
EPOCH = date(1970, 1, 1)
TOTAL, INCREMENT, IMPLIED_ZERO = range(3)
UNCHANGED, WITHDRAWN = 0, 2
SERIES_AT_A_TIME = 128

Array = NDArray[Any]


def upgrade() -> None:
    pushes, pages = _create_tables()
    connection = op.get_bind()
    signals = sa.table("signals", sa.column("id"), sa.column("settings", sa.JSON), sa.column("edition"))
    for signal_id, settings, edition in connection.execute(sa.select(signals).order_by(signals.c.id)).all():
        _Signal(connection, signal_id, settings, edition).log(pushes, pages)
    op.drop_table("spans")
    with op.batch_alter_table("vintages") as vintages:  # SQLite 3.34 drops a column only by copying the table.
        vintages.drop_column("snapshot_first")
        vintages.drop_column("snapshot_last")


def _create_tables() -> tuple[sa.Table, sa.Table]:
    def required(name: str, kind: Any) -> sa.Column[Any]:
        return sa.Column(name, kind, nullable=False)

    def owned() -> tuple[sa.Column[int], ...]:
        owner = sa.ForeignKey("signals.id", ondelete="CASCADE")
        return sa.Column("id", sa.Integer, primary_key=True), sa.Column("signal_id", sa.Integer, owner, nullable=False)

    pushes = op.create_table(
        "pushes",
        *owned(),
        required("kind", sa.Text),
        required("received_at", MOMENT),
        sa.Column("undone_at", MOMENT),
        *(required(name, DAY) for name in ("first_report", "last_report")),
        *(required(name, sa.Integer) for name in ("first_series", "last_series")),
        *(required(name, sa.Boolean) for name in ("is_line_list", "overrules")),
        required("scope", sa.JSON),
        *(required(name, sa.LargeBinary) for name in ("series", "pages")),
        required("details", sa.JSON),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_pushes_signal_id", "pushes", ["signal_id", "last_report"])
    pages = op.create_table(
        "pages",
        *owned(),
        required("digest", sa.Text),
        required("content", sa.LargeBinary),
        sa.Column("base_id", sa.Integer),
        sa.Column("depth", sa.Integer, nullable=False, server_default="0"),
        sa.UniqueConstraint("signal_id", "digest"),
    )
    op.create_table(
        "deleted_signals",
        sa.Column("id", sa.Integer, primary_key=True),
        required("name", sa.Text),
        required("deleted_at", MOMENT),
        required("last_count", sa.BigInteger),
    )
    for table in ("series", "vintages"):
        op.add_column(table, sa.Column("standing", sa.Boolean, nullable=False, server_default=sa.true()))
    op.add_column("replaced", sa.Column("push_id", sa.Integer))
    op.create_index("ix_replaced_push_id", "replaced", ["push_id"])
    for name in ("was_current", "on_record"):
        op.add_column("nowcasts", sa.Column(name, sa.Boolean, nullable=False, server_default=sa.false()))
    # Who asked for a nowcast was not kept, so all stay on the record. One was current if no later vintage was in yet.
    op.execute(
        """UPDATE nowcasts SET on_record = true, was_current = NOT EXISTS (
            SELECT 1 FROM vintages WHERE vintages.signal_id = nowcasts.signal_id
            AND vintages.report_date > nowcasts.as_of AND vintages.received_at <= nowcasts.published_at
        ) WHERE published_at IS NOT NULL"""
    )
    return pushes, pages


def _flattened(table: Array, ordered: int) -> bytes:
    columns = np.where(np.isnan(table), np.nan, table + 0.0).T.astype("<f8", order="C")
    columns[:ordered] = np.diff(columns[:ordered], prepend=0)
    planes = columns.view(np.uint8).reshape(len(columns), len(table), 8).transpose(0, 2, 1)
    return bytes([len(columns), ordered]) + planes.tobytes()


def _differ(a: Array, b: Array) -> Array:
    return ~((a == b) | (np.isnan(a) & np.isnan(b))).all(axis=-1)


def _by_day(days: Array) -> dict[int, Array]:
    order = np.argsort(days, kind="stable")
    distinct, starts = np.unique(days[order], return_index=True)
    return dict(zip(distinct.astype(int).tolist(), np.split(order, starts[1:]), strict=False))


class _Signal:
    """Turns one signal's revisions and spans back into the statements that made them."""

    def __init__(self, connection: sa.Connection, signal_id: int, settings: dict[str, Any], edition: int) -> None:
        self.connection, self.id, self.edition = connection, signal_id, edition
        self.is_postgresql = connection.dialect.name == "postgresql"
        self.step = 7 if settings.get("cadence") == "week" else 1
        self.parts = 2 if settings.get("kind") == "fraction" else 1
        self.own = f"signal_id = {signal_id}"
        self.restored: list[int] = []  # the report date of each withdrawal that is put back
        self.changed: set[int] = set()

    def fetch(self, columns: str, source: str) -> Array:
        """(rows, columns) as numbers. A column that ends in `!` is a date."""
        as_days = " - DATE '1970-01-01'" if self.is_postgresql else ""
        result = self.connection.exec_driver_sql(f"SELECT {columns.replace('!', as_days)} FROM {source}")
        chunks = (np.array(list(map(tuple, rows)), dtype=float) for rows in result.partitions(100_000))
        return np.concatenate([np.empty((0, columns.count(",") + 1)), *chunks])

    def day(self, number: float) -> date | int:
        return EPOCH + timedelta(int(number)) if self.is_postgresql else int(number)

    def log(self, pushes: sa.Table, pages: sa.Table) -> None:
        vintages = self.fetch("report_date!, edition, snapshot_first!, snapshot_last!", f"vintages WHERE {self.own}")
        if not len(vintages):
            return
        series = np.sort(self.fetch("id", f"series WHERE {self.own}")[:, 0]).astype(np.int64)
        covers, index = self.covers(vintages), []

        def save(day: int, said: Array) -> int:
            content = _flattened(said, 2)
            digest = hashlib.sha256(f"{day}:".encode() + content).hexdigest()[:32]
            row = sa.insert(pages).values(signal_id=self.id, digest=digest, content=zlib.compress(content))
            key = self.connection.execute(row).inserted_primary_key
            assert key is not None
            return int(key[0])

        for first in range(0, len(series), SERIES_AT_A_TIME):
            for day, said in self.statements(series[first : first + SERIES_AT_A_TIME], covers):
                index.append((day, save(day, said), said[:, 1].min(), said[:, 1].max(), UNCHANGED))
        for day, ranges in covers.items():
            nothing = save(day, np.empty((0, 3 + self.parts)))
            index += [(day, nothing, first, last, WITHDRAWN) for first, last in ranges]

        first, last = vintages[:, 0].min(), vintages[:, 0].max()
        details: dict[str, Any] = {"first_report_date": _iso(first), "last_report_date": _iso(last)}
        if self.restored:
            dates = ", ".join(map(_iso, sorted(set(self.restored))[:10]))
            details["warnings"] = [
                f"The upgrade restored {len(self.restored)} lost withdrawals, in the vintages of {dates}."
            ]
        entry = {"kind": "upgrade", "received_at": datetime.now(UTC), "scope": {}, "details": details}
        entry |= {"first_report": self.day(first), "last_report": self.day(last)}
        entry |= {"first_series": 0, "last_series": 2**31 - 1, "is_line_list": False, "overrules": False}
        entry["series"] = zlib.compress(_flattened(series[:, None].astype(float), 1))
        entry["pages"] = zlib.compress(_flattened(np.array(sorted(index), dtype=float), 4))
        self.connection.execute(sa.insert(pushes).values(signal_id=self.id, **entry))
        if self.changed:  # A new edition outdates the models, nowcasts and ETags that rested on a lost withdrawal.
            op.execute(f"UPDATE signals SET edition = edition + 1 WHERE id = {self.id}")
            renew = sa.text(f"UPDATE vintages SET edition = {self.edition + 1} WHERE {self.own} AND report_date = :day")
            self.connection.execute(renew, [{"day": self.day(day)} for day in self.changed])

    def covers(self, vintages: Array) -> dict[int, list[tuple[int, int]]]:
        """For each snapshot, the ranges of reference dates in which it withdraws what it omits.

        The parts of one day's snapshot were stored as one range, with the dates between them. So where a day may have
        had several pushes, only the dates that it mentions for some series are taken to be covered.
        """
        editions, found = set(vintages[:, 1].tolist()), {}
        first_lost = min(
            set(range(1, self.edition + 2)) - editions
        )  # A second push for a day took the first's edition.
        for day, edition, first, last in vintages[~np.isnan(vintages[:, 2])].astype(np.int64).tolist():
            found[day] = [(first, last)]
            is_late = (vintages[vintages[:, 0] > day, 1] < edition).any()
            if first_lost < edition and (is_late or edition - 1 not in editions):
                on_the_day = f"report_date = '{_iso(day)}'" if self.is_postgresql else f"report_date = {day}"
                source = f"spans WHERE {on_the_day} AND series_id IN (SELECT id FROM series WHERE {self.own})"
                runs = self.fetch("DISTINCT first_reference!, last_reference!", source).astype(np.int64).tolist()
                dates = np.unique(
                    [date for a, b in runs for date in range(a, b + 1, self.step) if first <= date <= last]
                )
                pieces = np.split(dates, np.flatnonzero(np.diff(dates) > self.step) + 1)
                found[day] = [(int(piece[0]), int(piece[-1])) for piece in pieces if len(piece)]
        return found

    def statements(self, series: Array, covers: dict[int, list[tuple[int, int]]]) -> Iterator[tuple[int, Array]]:
        """By report date, rows of series, reference date, meaning and value. It also mends the stored revisions."""
        some = f"series_id IN ({', '.join(map(str, series))})"
        values = ", ".join(("value", "denominator")[: self.parts])
        rows = self.fetch(f"series_id, reference_date!, report_date!, {values}", f"revisions WHERE {some}")
        spans = self.fetch(
            "series_id, report_date!, first_reference!, last_reference!, additive", f"spans WHERE {some}"
        )
        rows, spans = rows[np.lexsort(rows[:, 2::-1].T)], spans.astype(np.int64)
        start = int(min(rows[:, 1].min(initial=np.inf), spans[:, 2].min()))
        dates = (int(max(rows[:, 1].max(initial=start), spans[:, 3].max())) - start) // self.step + 1

        def cells(ids: Array, references: Array) -> Array:
            return np.searchsorted(series, ids) * dates + (references.astype(np.int64) - start) // self.step

        row_cells, span_cells = cells(rows[:, 0], rows[:, 1]), cells(spans[:, 0], spans[:, 2])
        lengths = (spans[:, 3] - spans[:, 2]) // self.step + 1
        blanks = self.lost_blanks(rows, row_cells, spans[:, 1], span_cells, lengths, covers)
        owner, reference = series.repeat(dates), np.tile(start + self.step * np.arange(dates), len(series))
        stored, true = np.full((2, len(owner), self.parts), np.nan)  # each cell's value: as it was kept, and in truth
        has_had_a_value = np.zeros(len(owner), dtype=bool)
        rows_on, spans_on, nothing = _by_day(rows[:, 2]), _by_day(spans[:, 1]), np.empty(0, np.int64)

        for day in sorted({*rows_on, *spans_on, *covers}):
            mine, runs = rows_on.get(day, nothing), spans_on.get(day, nothing)
            ends = lengths[runs].cumsum()
            mentioned = np.repeat(span_cells[runs] + lengths[runs] - ends, lengths[runs]) + np.arange(
                lengths[runs].sum()
            )
            is_said, is_additive, is_covered, has_row = np.zeros((4, len(owner)), dtype=bool)
            is_said[mentioned], has_row[row_cells[mine]] = True, True
            is_additive[mentioned] = np.repeat(spans[runs, 4], lengths[runs])
            for first, last in covers.get(day, ()):
                is_covered |= (first <= reference) & (reference <= last)

            stored[row_cells[mine]] = rows[mine, 3:]
            is_said |= has_row & ~(is_covered & np.isnan(stored[:, 0]))  # A row that nothing else explains.
            after = np.where(is_said[:, None], stored, np.where(is_covered[:, None], np.nan, true))
            after[blanks.get(day, [])] = np.nan

            said = np.flatnonzero(is_said)
            before, total = np.nan_to_num(true[said]), after[said]
            gain = np.round(total - before, 9)
            as_increment = is_additive[said] & (np.round(before + gain, 9) == total).all(axis=1)
            is_at_stake = is_covered[said] | (has_had_a_value[said] & np.isnan(true[said, 0]))
            as_zero = as_increment & ~gain.any(axis=1) & ~is_at_stake  # An implied zero undoes no withdrawal.
            meaning = np.where(as_zero, IMPLIED_ZERO, np.where(as_increment, INCREMENT, TOTAL))
            if len(said):
                yield (
                    day,
                    np.column_stack(
                        [owner[said], reference[said], meaning, np.where(as_increment[:, None], gain, total)]
                    ),
                )

            is_change = _differ(true, after)
            self.mend(day, owner, reference, after, is_change & ~has_row, has_row & ~is_change)
            true, has_had_a_value = after, has_had_a_value | is_change

    def lost_blanks(
        self, rows: Array, cells: Array, days: Array, starts: Array, lengths: Array, covers: dict[int, Any]
    ) -> dict[int, list[int]]:
        """By report date, the cells that it must have withdrawn. `days`, `starts` and `lengths` are the spans'.

        Two equal rows in a row had a withdrawal between them. Every later mention up to the second row was a blank
        too, or it would be that row. So the last mention before it is a blank for certain.
        """
        found: dict[int, list[int]] = {}
        is_repeat = (np.diff(cells) == 0) & (rows[1:, 3:] == rows[:-1, 3:]).all(axis=1)
        for at in np.flatnonzero(is_repeat).tolist():
            reference, first, second, cell = rows[at, 1], rows[at, 2], rows[at + 1, 2], cells[at]
            mentions = days[(starts <= cell) & (cell < starts + lengths) & (first < days) & (days < second)]
            last = int(mentions.max(initial=first))
            by_snapshot = any(a <= reference <= b for day in covers if last < day < second for a, b in covers[day])
            if len(mentions) and not by_snapshot:
                found.setdefault(last, []).append(cell)
        return found

    def mend(self, day: int, owner: Array, reference: Array, values: Array, missing: Array, needless: Array) -> None:
        def rows(which: Array) -> list[dict[str, Any]]:
            padded = np.pad(values[which], ((0, 0), (0, 2 - self.parts)), constant_values=np.nan)
            cells = zip(owner[which].tolist(), reference[which], np.where(np.isnan(padded), None, padded), strict=True)  # type: ignore[call-overload]
            return [{"s": s, "t": self.day(t), "r": self.day(day), "a": a, "b": b} for s, t, (a, b) in cells]

        if missing.any():
            self.connection.execute(sa.text("INSERT INTO revisions VALUES (:s, :t, :r, :a, :b)"), rows(missing))
            self.restored += [day] * int(np.isnan(values[missing, 0]).sum())
        if needless.any():
            delete = "DELETE FROM revisions WHERE series_id = :s AND reference_date = :t AND report_date = :r"
            self.connection.execute(sa.text(delete), rows(needless))
        if missing.any() or needless.any():
            self.changed.add(day)


def _iso(day: float) -> str:
    return (EPOCH + timedelta(int(day))).isoformat()
