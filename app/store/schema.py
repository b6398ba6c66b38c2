"""The tables. A change here needs a migration, and a test fails without one."""

from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Column, Dialect, ForeignKey, Table

from lagcast.core.calendar import to_date, to_day


class Day(sa.TypeDecorator[int]):
    """Days since 1970 in Python, and in SQLite, which has no date type; a `date` in PostgreSQL."""

    impl = sa.Integer
    cache_ok = True

    def load_dialect_impl(self, dialect: Dialect) -> sa.types.TypeEngine[Any]:
        return dialect.type_descriptor(sa.Date() if dialect.name == "postgresql" else sa.Integer())

    def process_bind_param(self, value: int | None, dialect: Dialect) -> Any:
        return value if value is None else to_date(value) if dialect.name == "postgresql" else int(value)

    def process_result_value(self, value: Any, dialect: Dialect) -> int | None:
        return value if value is None or isinstance(value, int) else to_day(value)


class Moment(sa.TypeDecorator[datetime]):
    """A time in UTC, which SQLite would hand back without its zone."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))


Counter = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
"""It rises by random steps; see app.store.signals.step."""


def now() -> datetime:
    return datetime.now(UTC)


def _id() -> Column[int]:
    return Column("id", sa.Integer, primary_key=True)


def _required(name: str, kind: Any) -> Column[Any]:
    return Column(name, kind, nullable=False)


def _flag(name: str, default: bool) -> Column[bool]:
    return Column(name, sa.Boolean, nullable=False, server_default=sa.true() if default else sa.false())


def _owner(name: str, table: str, primary_key: bool = False) -> Column[int]:
    return Column(
        name, sa.Integer, ForeignKey(f"{table}.id", ondelete="CASCADE"), nullable=False, primary_key=primary_key
    )


metadata = sa.MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
        "ix": "ix_%(table_name)s_%(column_0_name)s",
    }
)

signals = Table(
    "signals",
    metadata,
    _id(),
    Column("name", sa.Text, nullable=False, unique=True),
    _required("settings", sa.JSON),
    _required("edition", Counter),  # grows with every change to the history
    _required("created_at", Moment),
    Column("changes", Counter, nullable=False, server_default="0"),  # grows with new settings, places and nowcasts
    Column("hierarchy", sa.Text),  # a digest of its places' parents, if any has one
    Column("stated_reading", sa.Text),  # that setting as it was last set outright, and not by a push
    Column("stated_after", sa.Integer, nullable=False, server_default="0"),  # the newest push by then
    Column("places_tag", sa.Text),  # changes when its places do
)

places = Table(
    "places",
    metadata,
    _owner("signal_id", "signals", primary_key=True),
    Column("location", sa.Text, primary_key=True),
    Column("name", sa.Text),
    Column("population", sa.Double),
    Column("parent", sa.Text),
    Column("geometry", sa.JSON(none_as_null=True)),
)

hubs = Table("hubs", metadata, _owner("signal_id", "signals", primary_key=True), _required("tasks", sa.LargeBinary))

series = Table(
    "series",
    metadata,
    _id(),
    _owner("signal_id", "signals"),
    _required("location", sa.Text),
    _required("stratum", sa.Text),
    _required("first_reference", Day),
    _required("last_reference", Day),
    _required("first_report", Day),
    _required("last_report", Day),
    _flag("standing", True),  # false once nothing that stands mentions it. The log and old nowcasts still may.
    sa.UniqueConstraint("signal_id", "location", "stratum"),
)

vintages = Table(
    "vintages",
    metadata,
    _owner("signal_id", "signals", primary_key=True),
    Column("report_date", Day, primary_key=True),
    _required("edition", Counter),  # the signal's edition when this vintage last changed
    _required("received_at", Moment),
    _flag("standing", True),  # A vintage that is gone keeps its row, whose edition outdates what was made from it.
)

pushes = Table(  # See lagcast.core.revisions.log, and app.store.encoding.packing for the blobs.
    "pushes",
    metadata,
    _id(),
    _owner("signal_id", "signals"),
    _required("kind", sa.Text),
    _required("received_at", Moment),
    Column("undone_at", Moment),
    _required("first_report", Day),
    _required("last_report", Day),
    _required("first_series", sa.Integer),  # the range of ids that it can bear on
    _required("last_series", sa.Integer),
    _required("is_line_list", sa.Boolean),
    _required("overrules", sa.Boolean),
    _required("scope", sa.JSON),
    _required("series", sa.LargeBinary),  # ids
    _required("pages", sa.LargeBinary),  # report date, page id, first and last reference date, what omissions mean
    _required("details", sa.JSON),  # what `/pushes` shows, and its reading options
    Column("omits", sa.Integer, nullable=False, server_default="0"),  # the most that its pages' omissions mean
    Column("frozen_from", Day),  # the report date from which it only repeated what stood
    sa.Index(None, "signal_id", "last_report"),
    sqlite_autoincrement=True,
)

pages = Table(
    "pages",
    metadata,
    _id(),
    _owner("signal_id", "signals"),
    _required("digest", sa.Text),  # of the report date and the content
    _required("content", sa.LargeBinary),  # series id, reference date, what the value means, and its parts
    Column("base_id", sa.Integer),  # the page that has the values which this one leaves out
    Column("depth", sa.Integer, nullable=False, server_default="0"),  # how many bases lie behind it
    sa.UniqueConstraint("signal_id", "digest"),
)

deleted_signals = Table(
    "deleted_signals",
    metadata,
    _id(),
    _required("name", sa.Text),
    _required("deleted_at", Moment),
    _required("last_count", sa.BigInteger),  # its edition and changes, and a step; see app.store.signals.version
)

# The replay of the log. It is loaded in bulk, so it does without a foreign key and its check on every row.
revisions = Table(
    "revisions",
    metadata,
    Column("series_id", sa.Integer, primary_key=True),
    Column("reference_date", Day, primary_key=True),
    Column("report_date", Day, primary_key=True),
    Column("value", sa.Double),  # a fraction's numerator; null for a withdrawal
    Column("denominator", sa.Double),
    sqlite_with_rowid=False,
)

replaced = Table(
    "replaced",
    metadata,
    _id(),
    _owner("series_id", "series"),
    _required("reference_date", Day),
    _required("report_date", Day),
    Column("value", sa.Double),
    Column("denominator", sa.Double),
    Column("replaced_at", Moment, nullable=False, server_default=sa.func.current_timestamp()),
    Column("push_id", sa.Integer),  # that overruled it, if that was logged
    sa.Index(None, "series_id"),
    sa.Index(None, "push_id"),
)

models = Table(
    "models",
    metadata,
    _id(),
    _owner("signal_id", "signals"),
    _required("method", sa.Text),
    _required("window_size", sa.Integer),
    _required("cutoff", Day),
    _required("block", sa.Integer),
    _required("stamp", sa.Text),  # what it was made from; see app.services.background.plans
    _required("format", sa.Integer),
    _required("series", sa.JSON),
    _required("summary", sa.JSON),
    _required("failures", sa.JSON),
    _required("arrays", sa.LargeBinary),  # safetensors
    _required("fitted_at", Moment),
    _required("seconds", sa.Double),
    Column("served", sa.JSON),  # the newest vintage that was nowcast from it, and its members' weights then
    _flag("on_record", True),  # a nowcast on the record was made from it, so it is not only a reader's
    sa.UniqueConstraint("signal_id", "method", "window_size", "cutoff", "block"),
)

nowcasts = Table(
    "nowcasts",
    metadata,
    _id(),
    _owner("signal_id", "signals"),
    _required("method", sa.Text),
    _required("window_size", sa.Integer),
    _required("as_of", Day),
    _required("stamp", sa.Text),
    _required("target_lag", sa.Integer),
    Column("published_at", Moment),  # null until every block is in
    _flag("was_current", False),  # it was published while its vintage was the newest
    _flag("on_record", False),  # the service or a writer ordered it, and not a reader, so `/scores` counts it
    _flag("has_totals", False),  # they have been added up
    Column("bytes", sa.BigInteger),  # of its rows, if only readers asked for it
    Column("kind", sa.Text, nullable=False, server_default="count"),  # the signal's, when it was made
    Column("cadence", sa.Text, nullable=False, server_default="day"),
    Column("ahead", sa.Integer, nullable=False, server_default="0"),  # days after `as_of` that its forecasts reach
    _flag("is_extended", False),  # a second one of its day, for readers who ask further ahead than the first reaches
    Column("newest_date", Day),  # that any of its series had published
    sa.UniqueConstraint("signal_id", "method", "window_size", "as_of", "stamp"),
    sqlite_autoincrement=True,
)

servings = Table(  # Each time that a nowcast became the current one. After a setting is put back, one does so again.
    "servings", metadata, _id(), _owner("nowcast_id", "nowcasts"), sa.Index(None, "nowcast_id")
)


def _result() -> list[Column[Any]]:
    """One series' nowcast. app.store.encoding.results has the blobs' formats."""
    return [
        _required("method", sa.Text),
        _required("status", sa.Text),
        Column("reason", sa.Text),
        Column("trained_through", Day),
        _required("cells", sa.LargeBinary),
        Column("flags", sa.JSON(none_as_null=True)),  # pairs of code and reason
        Column("basis", sa.LargeBinary),
        Column("trend", sa.LargeBinary),
        Column("forecast", sa.LargeBinary),
    ]


nowcast_series = Table(  # as the method made them
    "nowcast_series",
    metadata,
    _owner("nowcast_id", "nowcasts", primary_key=True),
    _owner("series_id", "series", primary_key=True),
    *_result(),
)

nowcast_totals = Table(  # Each is served in place of its row above, which a derived total does not have.
    "nowcast_totals",
    metadata,
    _owner("nowcast_id", "nowcasts", primary_key=True),
    Column("location", sa.Text, primary_key=True),
    Column("stratum", sa.Text, primary_key=True),
    *_result(),
    _required("total", sa.LargeBinary),
    _required("is_derived", sa.Boolean),
)

forecasts = Table(
    "forecasts",
    metadata,
    _id(),
    _owner("signal_id", "signals"),
    _required("model", sa.Text),
    _required("round", Day),
    _required("sent", sa.LargeBinary),  # Parquet, as are the cells; see lagcast.formats.hubs.forecasts.ModelOutput
    _required("cells", sa.LargeBinary),
    _required("value_column", sa.Integer),
    _required("received_at", Moment),
    Column("replaced_at", Moment),  # set on a row that was overruled, and is kept for audit
    sa.Index(None, "signal_id", "round"),
    sqlite_autoincrement=True,
)

refinements = Table(
    "refinements",
    metadata,
    _owner("forecast_id", "forecasts", primary_key=True),
    Column("due_days", sa.Integer, primary_key=True),
    _required("stamp", sa.Text),
    _required("gamma", sa.LargeBinary),  # little-endian float64: the medians' relative change that B2F proposed
    Column("factor", sa.Double),  # the largest share of a correction that was made; null if it is only learned from
    Column("applied", sa.LargeBinary),  # like gamma: the change that was made
    Column("reason", sa.Text),  # why none was
    Column("arrays", sa.LargeBinary),  # compressed safetensors: all that was worked out
)

ACTIVE = ("queued", "running", "waiting")
IS_ACTIVE = sa.text(f"status IN {ACTIVE}")

jobs = Table(
    "jobs",
    metadata,
    _id(),
    _owner("signal_id", "signals"),
    _required("kind", sa.Text),
    _required("key", sa.Text),  # jobs with one key do the same work
    _required("arguments", sa.JSON),
    _required("queue", sa.Text),
    _required("status", sa.Text),
    _required("attempts", sa.Integer),
    Column("error", sa.Text),
    Column("worker", sa.Text),
    Column("lease", sa.Text),
    _required("due_at", Moment),  # when a queued job may start, or when a running job's lease ends
    _required("created_at", Moment),
    Column("finished_at", Moment),
    Column("priority", sa.Integer, nullable=False, server_default="0"),  # the lowest runs first
    sa.Index(None, "key"),
    sa.Index("uq_jobs_active_key", "key", unique=True, postgresql_where=IS_ACTIVE, sqlite_where=IS_ACTIVE),
    sa.Index(None, "status"),
    sqlite_autoincrement=True,
)

job_needs = Table(
    "job_needs",
    metadata,
    _owner("job_id", "jobs", primary_key=True),
    _owner("needs_id", "jobs", primary_key=True),
    sa.Index(None, "needs_id"),
)

workers = Table(
    "workers",
    metadata,
    Column("name", sa.Text, primary_key=True),
    _required("queue", sa.Text),
    _required("device", sa.Text),
    _required("seen_at", Moment),
)
