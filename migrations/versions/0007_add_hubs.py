"""Keep the tasks.json of the hub that a signal is submitted to."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    signal = sa.ForeignKey("signals.id", ondelete="CASCADE", name="fk_hubs_signal_id")
    op.create_table(
        "hubs",
        sa.Column("signal_id", sa.Integer, signal, nullable=False),
        sa.Column("tasks", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("signal_id", name="pk_hubs"),
    )
