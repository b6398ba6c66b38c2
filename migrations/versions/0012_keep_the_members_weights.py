"""Keep beside each model the weights that its members were last served with."""

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    op.add_column("models", sa.Column("served", sa.JSON))
