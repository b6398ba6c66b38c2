"""Storing hub forecasts, and ranking their makers."""

from collections.abc import Sequence
from datetime import date

import pyarrow as pa
from pydantic import BaseModel, Field

from app.services import refinement
from app.services.background.jobs import JobView
from app.services.reads.nowcasts import Found
from app.services.runtime import Runtime
from app.store import forecasts, signals
from app.store.outputs import nowcasts
from app.store.revisions import history
from lagcast.core.calendar import iso, to_date, to_day
from lagcast.core.errors import Busy, Conflict, NotFound, Unavailable
from lagcast.core.limits import Limits
from lagcast.core.results.forecasts import Submission
from lagcast.evaluation import leaderboard
from lagcast.evaluation.refinement import DUE_DAYS
from lagcast.evaluation.scores import Targets
from lagcast.formats.cells.grid import listed
from lagcast.formats.hubs import forecasts as files


class ForecastReceipt(BaseModel):
    signal: str
    dry_run: bool
    rows: int
    models: list[str]
    first_round: date
    last_round: date
    added: int = Field(description="Pairs of forecaster and round that are new.")
    replaced: int
    unchanged: int
    warnings: list[str]
    job: JobView | None = Field(description="Refines the file's newest round.")


class Errors(BaseModel):
    mae: float = Field(description="Of the median.")
    mape: float | None = Field(description="In percent, over the values that are not zero.")
    wis: float
    rank: int = Field(description="By MAE.")
    relative_wis: float | None = Field(description="Against the others, on shared cells. Below 1 is better than most.")
    relative_rank: int


class Standing(BaseModel):
    model: str
    horizon: int | None = Field(None, description="With `by=horizon`.")
    location: str | None = Field(None, description="With `by=location`.")
    cells: int
    reported: Errors
    rectified: Errors


class Leaderboard(BaseModel):
    signal: str
    as_of: date
    method: str = Field(description="Whose medians stand in for the values that are still being revised.")
    stale: bool
    models: list[Standing] = Field(description="Best first, by the rectified values.")


def receive(
    runtime: Runtime,
    name: str,
    content: bytes,
    options: files.ForecastOptions,
    overrule: bool,
    dry_run: bool,
    limits: Limits | None = None,
) -> ForecastReceipt:
    """Store a file, and start refining its newest round."""
    receipt = store(runtime, name, content, options, overrule, dry_run, limits)
    last = to_day(receipt.last_round)
    try:
        if not dry_run:
            receipt.job = refinement.order(runtime, refinement.Rounds(name, None, last, last, DUE_DAYS))
    except (Unavailable, Busy, NotFound) as error:
        receipt.warnings.append(f"The forecasts are stored, but not refined yet. {error}")
    return receipt


def store(
    runtime: Runtime,
    name: str,
    content: bytes,
    options: files.ForecastOptions,
    overrule: bool = False,
    dry_run: bool = False,
    limits: Limits | None = None,
) -> ForecastReceipt:
    with runtime.database.read() as connection:
        signal = signals.get(connection, name)
        series = signals.series(connection, signal)
    anchor = series[0].first_reference if series else None
    entries, warnings = files.read(content, signal.settings, anchor, options, limits or runtime.config.limits)
    locations = {location for entry in entries for location in entry.cells["location"].unique().to_pylist()}
    if unknown := sorted(locations - {record.key.location for record in series}):
        warnings.append(f"{name} has no data for {listed(unknown)}, so those are neither refined nor scored.")

    outcomes = {"added": 0, "replaced": 0}
    with runtime.database.write() as connection:
        signals.get(connection, name, lock=True)
        stored = {(forecast.model, forecast.round): forecast for forecast in forecasts.listed(connection, signal)}
        for entry in entries:
            before = stored.get((entry.model, entry.round))
            if before and forecasts.load(connection, before) == entry:
                continue
            if before and not overrule:
                cause = f"Other forecasts by {entry.model!r} are stored for the round {iso(entry.round)}."
                raise Conflict(cause, "Send each round whole, with replace=true to overrule what is stored.")
            outcomes["replaced" if before else "added"] += 1
            if not dry_run:
                forecasts.add(connection, signal, entry, before)
    return ForecastReceipt(
        signal=name,
        dry_run=dry_run,
        rows=sum(len(entry.sent) for entry in entries),
        models=sorted({entry.model for entry in entries}),
        first_round=to_date(entries[0].round),
        last_round=to_date(entries[-1].round),
        **outcomes,
        unchanged=len(entries) - sum(outcomes.values()),
        warnings=warnings,
        job=None,
    )


def ranked(
    runtime: Runtime,
    found: Found,
    start: int | None,
    end: int | None,
    by: leaderboard.By | None = None,
    only_kept: bool = False,
) -> Leaderboard:
    """Over the rounds in a range, on the series and as of the date of a nowcast that has been found."""
    published, signal = found.published, found.plan.signal
    assert published
    with runtime.database.read() as connection:
        nowcasts.require(connection, published.id)
        rounds, sent = forecasts.listed(connection, signal), forecasts.last_received(connection, signal)
        rounds = [forecast for forecast in rounds if start is None or forecast.round >= start]
        rounds = [forecast for forecast in rounds if end is None or forecast.round <= end]

        def standings() -> list[Standing]:
            submissions = [forecasts.load(connection, forecast).submission() for forecast in rounds]
            firsts = [int(submission.dates.min()) for submission in submissions if len(submission.dates)]
            first = min(firsts, default=published.as_of)
            known = history.load(connection, signal, found.series, (first, None), published.as_of)
            reported = leaderboard.reported(Targets(known, signal.settings, 1), published.as_of)
            stored = nowcasts.read(connection, published.id, found.series, ("cells",))
            rectified = leaderboard.rectified(reported, stored)
            groups = leaderboard.grouped(submissions, by, signal.settings).items() if by else [(None, submissions)]
            return [
                standing.model_copy(update={by: label} if by else None)
                for label, group in groups
                for standing in _standings(group, reported, rectified)
            ]

        key = "leaderboard", by, published, signal, *(series.id for series in found.series), *rounds, sent
        models = runtime.report(key, standings, only_kept)
    as_of, method = to_date(published.as_of), found.plan.task.method
    return Leaderboard(signal=signal.name, as_of=as_of, method=method, stale=found.is_stale, models=models)


def _standings(submissions: Sequence[Submission], *truths: leaderboard.Truth) -> list[Standing]:
    plain, better = (leaderboard.standings(submissions, truth).astype(object) for truth in truths)
    frames = plain, better.sort_values("rank")
    reported, rectified = (frame.where(frame.notna(), None).to_dict("index") for frame in frames)
    return [
        Standing.model_validate({"model": model, "cells": row["cells"], "reported": reported[model], "rectified": row})
        for model, row in rectified.items()
    ]


def as_table(board: Leaderboard, by: leaderboard.By | None) -> pa.Table:
    """A row for each standing. The columns of the reported values are named so, and the rest are rectified."""
    labels = ("model", by, "cells") if by else ("model", "cells")
    columns = {name: [getattr(standing, name) for standing in board.models] for name in labels}
    for prefix, side in (("", "rectified"), ("reported_", "reported")):
        errors = [getattr(standing, side) for standing in board.models]
        columns |= {prefix + name: [getattr(row, name) for row in errors] for name in Errors.model_fields}
    return pa.table(columns)
