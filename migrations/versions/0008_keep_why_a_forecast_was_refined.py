"""Keep the correction that was applied to a forecast, and why none was."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.add_column("refinements", sa.Column("applied", sa.LargeBinary))
    op.add_column("refinements", sa.Column("reason", sa.Text))
