"""Create the tables."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

DAY = sa.Integer().with_variant(sa.Date(), "postgresql")
MOMENT = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.create_table(
        "revisions",
        sa.Column("series_id", sa.Integer(), nullable=False),
        sa.Column("reference_date", DAY, nullable=False),
        sa.Column("report_date", DAY, nullable=False),
        sa.Column("value", sa.Double(), nullable=True),
        sa.Column("denominator", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("series_id", "reference_date", "report_date", name=op.f("pk_revisions")),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "signals",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("settings", sa.JSON(), nullable=False),
        sa.Column("edition", sa.Integer(), nullable=False),
        sa.Column("created_at", MOMENT, nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_signals")),
        sa.UniqueConstraint("name", name=op.f("uq_signals_name")),
    )
    op.create_table(
        "spans",
        sa.Column("series_id", sa.Integer(), nullable=False),
        sa.Column("report_date", DAY, nullable=False),
        sa.Column("first_reference", DAY, nullable=False),
        sa.Column("last_reference", DAY, nullable=False),
        sa.Column("additive", sa.SmallInteger(), nullable=False),
        sa.PrimaryKeyConstraint("series_id", "report_date", "first_reference", name=op.f("pk_spans")),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "workers",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("queue", sa.Text(), nullable=False),
        sa.Column("device", sa.Text(), nullable=False),
        sa.Column("seen_at", MOMENT, nullable=False),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_workers")),
    )
    op.create_table(
        "jobs",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("signal_id", sa.Integer(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("arguments", sa.JSON(), nullable=False),
        sa.Column("queue", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("error", sa.Text(), nullable=True),
        sa.Column("worker", sa.Text(), nullable=True),
        sa.Column("lease", sa.Text(), nullable=True),
        sa.Column("due_at", MOMENT, nullable=False),
        sa.Column("created_at", MOMENT, nullable=False),
        sa.Column("finished_at", MOMENT, nullable=True),
        sa.ForeignKeyConstraint(["signal_id"], ["signals.id"], name=op.f("fk_jobs_signal_id"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_jobs")),
        sqlite_autoincrement=True,
    )
    op.create_index(op.f("ix_jobs_key"), "jobs", ["key"], unique=False)
    op.create_index(op.f("ix_jobs_status"), "jobs", ["status"], unique=False)
    op.create_index(
        "uq_jobs_active_key",
        "jobs",
        ["key"],
        unique=True,
        postgresql_where=sa.text("status IN ('queued', 'running', 'waiting')"),
        sqlite_where=sa.text("status IN ('queued', 'running', 'waiting')"),
    )
    op.create_table(
        "models",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("signal_id", sa.Integer(), nullable=False),
        sa.Column("method", sa.Text(), nullable=False),
        sa.Column("window_size", sa.Integer(), nullable=False),
        sa.Column("cutoff", DAY, nullable=False),
        sa.Column("block", sa.Integer(), nullable=False),
        sa.Column("stamp", sa.Text(), nullable=False),
        sa.Column("format", sa.Integer(), nullable=False),
        sa.Column("series", sa.JSON(), nullable=False),
        sa.Column("summary", sa.JSON(), nullable=False),
        sa.Column("failures", sa.JSON(), nullable=False),
        sa.Column("arrays", sa.LargeBinary(), nullable=False),
        sa.Column("fitted_at", MOMENT, nullable=False),
        sa.Column("seconds", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(["signal_id"], ["signals.id"], name=op.f("fk_models_signal_id"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_models")),
        sa.UniqueConstraint("signal_id", "method", "window_size", "cutoff", "block", name=op.f("uq_models_signal_id")),
    )
    op.create_table(
        "nowcasts",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("signal_id", sa.Integer(), nullable=False),
        sa.Column("method", sa.Text(), nullable=False),
        sa.Column("window_size", sa.Integer(), nullable=False),
        sa.Column("as_of", DAY, nullable=False),
        sa.Column("stamp", sa.Text(), nullable=False),
        sa.Column("target_lag", sa.Integer(), nullable=False),
        sa.Column("published_at", MOMENT, nullable=True),
        sa.ForeignKeyConstraint(["signal_id"], ["signals.id"], name=op.f("fk_nowcasts_signal_id"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_nowcasts")),
        sa.UniqueConstraint("signal_id", "method", "window_size", "as_of", "stamp", name=op.f("uq_nowcasts_signal_id")),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "series",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("signal_id", sa.Integer(), nullable=False),
        sa.Column("location", sa.Text(), nullable=False),
        sa.Column("stratum", sa.Text(), nullable=False),
        sa.Column("first_reference", DAY, nullable=False),
        sa.Column("last_reference", DAY, nullable=False),
        sa.Column("first_report", DAY, nullable=False),
        sa.Column("last_report", DAY, nullable=False),
        sa.ForeignKeyConstraint(["signal_id"], ["signals.id"], name=op.f("fk_series_signal_id"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_series")),
        sa.UniqueConstraint("signal_id", "location", "stratum", name=op.f("uq_series_signal_id")),
    )
    op.create_table(
        "vintages",
        sa.Column("signal_id", sa.Integer(), nullable=False),
        sa.Column("report_date", DAY, nullable=False),
        sa.Column("edition", sa.Integer(), nullable=False),
        sa.Column("received_at", MOMENT, nullable=False),
        sa.Column("snapshot_first", DAY, nullable=True),
        sa.Column("snapshot_last", DAY, nullable=True),
        sa.ForeignKeyConstraint(["signal_id"], ["signals.id"], name=op.f("fk_vintages_signal_id"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("signal_id", "report_date", name=op.f("pk_vintages")),
    )
    op.create_table(
        "job_needs",
        sa.Column("job_id", sa.Integer(), nullable=False),
        sa.Column("needs_id", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name=op.f("fk_job_needs_job_id"), ondelete="CASCADE"),
        sa.ForeignKeyConstraint(["needs_id"], ["jobs.id"], name=op.f("fk_job_needs_needs_id"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("job_id", "needs_id", name=op.f("pk_job_needs")),
    )
    op.create_index(op.f("ix_job_needs_needs_id"), "job_needs", ["needs_id"], unique=False)
    op.create_table(
        "nowcast_series",
        sa.Column("nowcast_id", sa.Integer(), nullable=False),
        sa.Column("series_id", sa.Integer(), nullable=False),
        sa.Column("method", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.Column("trained_through", DAY, nullable=True),
        sa.Column("cells", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["nowcast_id"], ["nowcasts.id"], name=op.f("fk_nowcast_series_nowcast_id"), ondelete="CASCADE"
        ),
        sa.ForeignKeyConstraint(
            ["series_id"], ["series.id"], name=op.f("fk_nowcast_series_series_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("nowcast_id", "series_id", name=op.f("pk_nowcast_series")),
    )
    op.create_table(
        "replaced",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("series_id", sa.Integer(), nullable=False),
        sa.Column("reference_date", DAY, nullable=False),
        sa.Column("report_date", DAY, nullable=False),
        sa.Column("value", sa.Double(), nullable=True),
        sa.Column("denominator", sa.Double(), nullable=True),
        sa.Column("replaced_at", MOMENT, server_default=sa.func.current_timestamp(), nullable=False),
        sa.ForeignKeyConstraint(["series_id"], ["series.id"], name=op.f("fk_replaced_series_id"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_replaced")),
    )
    op.create_index(op.f("ix_replaced_series_id"), "replaced", ["series_id"], unique=False)
