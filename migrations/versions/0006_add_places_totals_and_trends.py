"""Keep places, and with each nowcast its totals, its trends and what its sample paths are drawn from."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def _owner(table: str, column: str, owner: str) -> sa.Column[int]:
    key = sa.ForeignKey(f"{owner}.id", ondelete="CASCADE", name=f"fk_{table}_{column}")
    return sa.Column(column, sa.Integer, key, nullable=False)


def upgrade() -> None:
    day = sa.Date() if op.get_bind().dialect.name == "postgresql" else sa.Integer()
    op.add_column("signals", sa.Column("hierarchy", sa.Text))
    op.add_column("nowcasts", sa.Column("has_totals", sa.Boolean, nullable=False, server_default=sa.false()))
    op.add_column("nowcast_series", sa.Column("basis", sa.LargeBinary))
    op.add_column("nowcast_series", sa.Column("trend", sa.LargeBinary))
    op.create_table(
        "places",
        _owner("places", "signal_id", "signals"),
        sa.Column("location", sa.Text, nullable=False),
        sa.Column("name", sa.Text),
        sa.Column("population", sa.Double),
        sa.Column("parent", sa.Text),
        sa.Column("geometry", sa.JSON(none_as_null=True)),
        sa.PrimaryKeyConstraint("signal_id", "location", name="pk_places"),
    )
    op.create_table(
        "nowcast_totals",
        _owner("nowcast_totals", "nowcast_id", "nowcasts"),
        sa.Column("location", sa.Text, nullable=False),
        sa.Column("stratum", sa.Text, nullable=False),
        sa.Column("method", sa.Text, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("reason", sa.Text),
        sa.Column("trained_through", day),
        sa.Column("cells", sa.LargeBinary, nullable=False),
        sa.Column("flags", sa.JSON(none_as_null=True)),
        sa.Column("basis", sa.LargeBinary),
        sa.Column("trend", sa.LargeBinary),
        sa.Column("total", sa.LargeBinary, nullable=False),
        sa.Column("is_derived", sa.Boolean, nullable=False),
        sa.PrimaryKeyConstraint("nowcast_id", "location", "stratum", name="pk_nowcast_totals"),
    )
