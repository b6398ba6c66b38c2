"""Keep with a refined forecast its quantiles and shares, and Lagcast's own forecast, which later rounds read."""

import sqlalchemy as sa
from alembic import op

revision = "0014"
down_revision = "0013"


def upgrade() -> None:
    op.add_column("refinements", sa.Column("arrays", sa.LargeBinary))
