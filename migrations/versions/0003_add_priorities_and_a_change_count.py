"""Give jobs a priority, and count each signal's changes so that reads can be cached."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("priority", sa.Integer, nullable=False, server_default="0"))
    op.add_column("signals", sa.Column("changes", sa.Integer, nullable=False, server_default="0"))
