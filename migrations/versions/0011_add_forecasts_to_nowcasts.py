"""Keep a forecast beside each series' nowcast, and how far it reaches."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    op.add_column("nowcasts", sa.Column("ahead", sa.Integer, nullable=False, server_default="0"))
    op.add_column("nowcasts", sa.Column("is_extended", sa.Boolean, nullable=False, server_default=sa.false()))
    for table in ("nowcast_series", "nowcast_totals"):
        op.add_column(table, sa.Column("forecast", sa.LargeBinary))
