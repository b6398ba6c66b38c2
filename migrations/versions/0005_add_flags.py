"""Keep what is odd about a series' data with its nowcast."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("nowcast_series", sa.Column("flags", sa.JSON(none_as_null=True)))
