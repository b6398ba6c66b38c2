"""How the stored nowcasts did against the targets that have arrived."""

from collections.abc import Sequence
from datetime import date
from itertools import chain
from typing import Literal

import numpy as np
import pandas as pd
import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.services.background.plans import Plan
from app.services.runtime import Runtime
from app.store import places, signals
from app.store.outputs import nowcasts
from app.store.outputs.nowcasts import Published
from app.store.revisions import history
from app.store.signals import Filter, Series
from lagcast.core.calendar import to_date, today
from lagcast.evaluation import forecast_scores, scores, statements
from lagcast.sampling import trend

Source = Literal["all", "served", "replayed"]
WERE_CURRENT = {"all": None, "served": True, "replayed": False}

SCORED_DAYS, SCORED_PERIODS = 60, 8
"""Unless asked, scores cover the nowcasts of the last target lag, and of the longer of these spans before it."""


class Score(BaseModel):
    cells: int
    wis: float = Field(description="The weighted interval score. Lower is better.")
    log_wis: float
    median_error: float
    cover_50: float
    cover_95: float
    uncorrected_error: float = Field(
        description="The absolute error of the reported value, to set beside `median_error`."
    )
    uncorrected_log_error: float


class LagScore(Score):
    lag: int


class HorizonScore(BaseModel):
    horizon: int = Field(description="Periods after the series' newest report.")
    cells: int
    wis: float
    log_wis: float
    median_error: float
    cover_50: float
    cover_95: float
    baseline_wis: float = Field(description="Of a flat forecast from the same corrected series.")
    baseline_log_wis: float
    relative_wis: float | None = Field(description="`wis` over `baseline_wis`. Null if that is 0.")


class SeriesScore(Score):
    location: str
    stratum: str


class TrendScore(BaseModel):
    trends: int = Field(description="Those that gave a chance of rising, and whose two weeks have their targets.")
    brier: float = Field(description="The mean squared error of that chance. Lower is better.")
    brier_reported: float
    right: float = Field(description="How often the likelier direction was the true one.")
    right_reported: float = Field(description="How often the direction of the reported values was.")


class DirectionScore(BaseModel):
    directions: int = Field(description="Trends that gave `p_growing`, and whose five weeks have their targets.")
    brier: float | None = Field(description="The mean squared error of that chance. Always saying a half scores 0.25.")
    firm: int = Field(description="Those that said `growing` or `declining`.")
    firm_right: float | None = Field(description="The share of those that were right.")
    likely: int = Field(description="Those that said `likely_growing` or `likely_declining`.")
    likely_right: float | None
    levels: int = Field(description="Trends that gave a `level`, and whose newest week has its target.")
    level_right: float | None


class MethodScores(BaseModel):
    method: str
    nowcasts: int = Field(description="Stored nowcasts in the range. `POST /replay` makes more.")
    served: int = Field(description="Those of them that were served while their vintage was the newest.")
    replayed: int = Field(description="Those that were made later, from the history as it stood by then.")
    overall: Score | None = Field(description="Null until a target arrives.")
    by_lag: list[LagScore]
    by_series: list[SeriesScore]
    unreported: list[LagScore] = Field(description="Dates that had no report yet, which the other scores leave out.")
    trend: TrendScore | None
    direction: DirectionScore | None = Field(None, description="How the directions and the levels turned out.")
    by_horizon: list[HorizonScore] = Field([], description="Dates after the newest report, as far as was kept ready.")


class Scores(BaseModel):
    signal: str
    window: int
    start: date
    end: date
    methods: list[MethodScores]


def get(
    runtime: Runtime,
    name: str,
    location: Filter,
    stratum: Filter,
    method: str | None,
    window: int | None,
    dates: tuple[int | None, int | None],
    source: Source = "all",
    only_kept: bool = False,
) -> Scores:
    with runtime.database.read() as connection:
        signal = signals.get(connection, name)
        plan = Plan.of(connection, signal, method, window)
        series = signals.matching(connection, signal, location, stratum)
        end = plan.as_of if dates[1] is None else dates[1]
        span = signal.settings.target_lag + max(SCORED_DAYS, SCORED_PERIODS * signal.settings.step)
        start = min(end, plan.as_of) - span if dates[0] is None else dates[0]
        stored = nowcasts.between(connection, signal, plan.task.window, start, end, WERE_CURRENT[source])
        stored = {name: record for name, record in stored.items() if method in (None, name)}
        key = (
            "scores",
            signal,
            places.tag(connection, name),
            location,
            stratum,
            today(),
            *chain.from_iterable(stored.values()),
        )
        methods = runtime.report(key, lambda: _score(connection, plan, series, stored), only_kept)
    return Scores(signal=name, window=plan.task.window, start=to_date(start), end=to_date(end), methods=methods)


class _Sums:
    """One method's scores, added up over batches of series."""

    def __init__(self) -> None:
        self.by_lag, self.unreported = list[pd.DataFrame](), list[pd.DataFrame]()
        self.by_horizon = list[pd.DataFrame]()
        self.by_series, self.trends = list[SeriesScore](), np.zeros(1 + len(scores.TREND_METRICS))
        self.statements = statements.Tally()

    def add(self, cells: pd.DataFrame, series: Sequence[Series]) -> None:
        self.unreported.append(scores.totals(cells[cells["unreported"]], "lag"))
        cells = cells[~cells["unreported"]]
        self.by_lag.append(scores.totals(cells, "lag"))
        rows = scores.means([scores.totals(cells, "series")]).reset_index().to_dict("records")
        self.by_series += [SeriesScore.model_validate(row | series[row["series"]].key._asdict()) for row in rows]


def _score(
    connection: sa.Connection, plan: Plan, series: list[Series], stored: dict[str, list[Published]]
) -> list[MethodScores]:
    if not stored:
        return []
    days = [published.as_of for record in stored.values() for published in record]
    task = plan.task
    trend_days = task.settings.step * trend.periods_read(task.settings, task.window)
    before = max(task.max_lag + trend_days, forecast_scores.days_read(task.settings, task.window))
    ahead = max(published.ahead for record in stored.values() for published in record)
    around = statements.days_around(task.settings, task.window)
    references = min(days) - before - around, max(days) + max(ahead, around)
    named = {place.location: place for place in places.of(connection, plan.signal)}
    sums = {method: _Sums() for method in stored}
    for batch in history.chunks(series):
        known = history.load(connection, plan.signal, batch, references)
        targets = scores.Targets(known, plan.signal.settings, plan.task.window)
        for method, record in stored.items():
            scored = []
            for published in record:
                if block := nowcasts.read(connection, published.id, batch, ("cells", "trend", "forecast")):
                    scored.append(scores.score_cells(targets, published.as_of, block))
                    sums[method].trends += scores.score_trends(targets, block)
                    sums[method].statements = sums[method].statements.plus(statements.score(targets, block, named))
                    sums[method].by_horizon.append(forecast_scores.totals(targets, published.as_of, block))
            if scored:
                sums[method].add(pd.concat(scored), batch)
    return [_summary(method, record, sums[method]) for method, record in stored.items()]


def _summary(method: str, stored: list[Published], sums: _Sums) -> MethodScores:
    means = scores.trend_means(sums.trends)
    served = sum(published.was_current for published in stored)
    return MethodScores(
        method=method,
        nowcasts=len(stored),
        served=served,
        replayed=len(stored) - served,
        overall=Score.model_validate(scores.overall(sums.by_lag).iloc[0].to_dict()) if sums.by_series else None,
        by_lag=_by_lag(sums.by_lag),
        by_series=sums.by_series,
        unreported=_by_lag(sums.unreported),
        by_horizon=_by_horizon(sums.by_horizon),
        trend=TrendScore.model_validate(means) if means else None,
        direction=DirectionScore.model_validate(said) if (said := sums.statements.means()) else None,
    )


def _by_horizon(sums: list[pd.DataFrame]) -> list[HorizonScore]:
    rows = forecast_scores.means(sums).reset_index().replace({np.nan: None})
    return list(map(HorizonScore.model_validate, rows.to_dict("records")))


def _by_lag(sums: list[pd.DataFrame]) -> list[LagScore]:
    return list(map(LagScore.model_validate, scores.means(sums).reset_index().to_dict("records") if sums else []))
