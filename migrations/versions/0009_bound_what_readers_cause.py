"""Tell the models that only readers caused from the others, and keep the size of a reader's nowcast."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.add_column("models", sa.Column("on_record", sa.Boolean, nullable=False, server_default=sa.true()))
    op.add_column("nowcasts", sa.Column("bytes", sa.BigInteger))
