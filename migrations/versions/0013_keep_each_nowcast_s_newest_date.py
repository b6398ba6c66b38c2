"""Keep with each nowcast the newest date that any of its series had published, so that one can be told to be behind."""

import sqlalchemy as sa
from alembic import op

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    day = sa.Integer().with_variant(sa.Date(), "postgresql")
    op.add_column("nowcasts", sa.Column("newest_date", day))
