"""The one question that stands for all the requests that wait for jobs."""

from collections.abc import Set

import sqlalchemy as sa

from app.store import bulk, schema


def unfinished(connection: sa.Connection, ids: Set[int]) -> set[int]:
    job = schema.jobs.c
    return set(connection.scalars(sa.select(job.id).where(bulk.among(connection, job.id, list(ids)), schema.IS_ACTIVE)))
