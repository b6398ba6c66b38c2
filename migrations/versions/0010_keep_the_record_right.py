"""Keep the order in which nowcasts were served and what they were of, and what the log needs to undo a push exactly.

The formats that this reads are spelled out here, so that it does the same whatever becomes of the code.
"""

import uuid
import zlib
from typing import Any

import numpy as np
import sqlalchemy as sa
from alembic import op
from numpy.typing import NDArray

revision = "0010"
down_revision = "0009"

SIGNALS = sa.table(
    "signals", sa.column("id"), sa.column("settings", sa.JSON), sa.column("stated_reading"), sa.column("places_tag")
)
PUSHES = sa.table("pushes", *map(sa.column, ("id", "signal_id", "received_at", "undone_at", "pages", "omits")))
PAGES = sa.table("pages", sa.column("id"), sa.column("content"))
NOWCASTS = sa.table("nowcasts", *map(sa.column, ("signal_id", "published_at", "kind", "cadence")))
PAGE_ID, OMITS = 1, 4  # columns of a push's table of pages
FRACTION_WIDTH = 5  # of a page that has numerators and denominators


def upgrade() -> None:
    connection = op.get_bind()
    if connection.dialect.name == "postgresql":  # SQLite's integers have 64 bits already.
        for table, column in (("signals", "edition"), ("signals", "changes"), ("vintages", "edition")):
            op.alter_column(table, column, type_=sa.BigInteger)
    op.add_column("signals", sa.Column("stated_reading", sa.Text))
    op.add_column("signals", sa.Column("stated_after", sa.Integer, nullable=False, server_default="0"))
    op.add_column("signals", sa.Column("places_tag", sa.Text))
    op.add_column("pushes", sa.Column("omits", sa.Integer, nullable=False, server_default="0"))
    op.add_column("pushes", sa.Column("frozen_from", sa.Integer().with_variant(sa.Date(), "postgresql")))
    op.add_column("nowcasts", sa.Column("kind", sa.Text, nullable=False, server_default="count"))
    op.add_column("nowcasts", sa.Column("cadence", sa.Text, nullable=False, server_default="day"))
    op.create_table(
        "servings",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("nowcast_id", sa.Integer, sa.ForeignKey("nowcasts.id", ondelete="CASCADE"), nullable=False),
    )
    op.create_index("ix_servings_nowcast_id", "servings", ["nowcast_id"])
    op.execute("INSERT INTO servings (nowcast_id) SELECT id FROM nowcasts WHERE was_current ORDER BY id")
    for signal_id, settings in connection.execute(sa.select(SIGNALS.c.id, SIGNALS.c.settings)).all():
        values = {"stated_reading": settings.get("reading"), "places_tag": uuid.uuid4().hex}
        connection.execute(sa.update(SIGNALS).where(SIGNALS.c.id == signal_id).values(values))
        nowcasts = sa.update(NOWCASTS).where(NOWCASTS.c.signal_id == signal_id)
        connection.execute(nowcasts.values(kind=settings["kind"], cadence=settings["cadence"]))
        for push_id in connection.scalars(sa.select(PUSHES.c.id).where(PUSHES.c.signal_id == signal_id)).all():
            _read_push(connection, push_id, nowcasts, settings["kind"] == "fraction")


def _read_push(connection: sa.Connection, push_id: int, nowcasts: sa.Update, is_fraction: bool) -> None:
    """Note what its omissions mean. If it is of another kind than the signal, so is what was made while it stood."""
    push = connection.execute(sa.select(PUSHES).where(PUSHES.c.id == push_id)).one()
    pages = _unpacked(push.pages)
    if omits := int(pages[:, OMITS].max(initial=0)):
        connection.execute(sa.update(PUSHES).where(PUSHES.c.id == push_id).values(omits=omits))
    if push.undone_at is None or not len(pages):
        return
    content = connection.execute(sa.select(PAGES.c.content).where(PAGES.c.id == int(pages[0, PAGE_ID]))).scalar_one()
    if (_unpacked(content).shape[1] == FRACTION_WIDTH) != is_fraction:
        meanwhile = NOWCASTS.c.published_at.between(push.received_at, push.undone_at)
        connection.execute(nowcasts.where(meanwhile).values(kind="count" if is_fraction else "fraction"))


def _unpacked(blob: bytes) -> NDArray[Any]:
    """Little-endian doubles, byte plane by byte plane. The first columns are kept as differences."""
    content = zlib.decompress(blob)
    width, ordered = content[:2]
    planes = np.frombuffer(content, np.uint8, offset=2).reshape(width, 8, -1)
    columns = planes.transpose(0, 2, 1).copy().view("<f8")[:, :, 0]
    columns[:ordered] = columns[:ordered].cumsum(axis=1)
    return columns.T
