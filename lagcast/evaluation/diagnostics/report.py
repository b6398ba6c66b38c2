"""What the diagnostics say. A share is a value at some lag over the newest value of the same cell."""

from datetime import date

from pydantic import BaseModel, Field

SETTLED = 0.05


class LagShare(BaseModel):
    lag: int
    share: float = Field(description="Pooled over series and dates.")
    bands: list[float] = Field(description="The 0.1, 0.25, 0.5, 0.75 and 0.9 quantiles over single cells.")
    backfill_error: float = Field(description="The mean of |value - final| / |final| over single cells.")


class WeekdayShares(BaseModel):
    weekday: str = Field(description="Of the reference date.")
    shares: list[float | None] = Field(description="One for each entry of `by_lag`.")


class WeekShares(BaseModel):
    week: date = Field(description="The first reference date of the week.")
    shares: list[float | None] = Field(description="One for each entry of `by_lag`.")


class SeriesBackfill(BaseModel):
    location: str
    stratum: str
    backfill_error: float | None = Field(description="Of the first release, as a mean over reference dates.")
    stability_time: float | None = Field(description="The mean lag from which a value stays within 5% of its final.")
    settles_at: int | None = Field(description="The lag from which the series as a whole stays within 5%.")


class LeftOut(BaseModel):
    location: str
    stratum: str


class Shape(BaseModel):
    share: float = Field(description="Of the sampled sequences that were revised at all.")
    lags: list[int]
    values: list[float] = Field(description="The cluster's most central sequence, scaled to 0..1.")


class Dump(BaseModel):
    report_date: date
    series: int = Field(description="How many series had one on that date.")
    added: float
    expected: float
    location: str = Field(description="Of the series with the largest excess.")
    stratum: str


class RecentTriangle(BaseModel):
    reference_dates: list[date]
    lags: list[int]
    added: list[list[float | None]] = Field(description="What each vintage added, by date and lag. Null: no vintage.")


class Diagnostics(BaseModel):
    as_of: date
    target_lag: int
    followed_to: int = Field(description="Shares use the reference dates that are at least this many days old.")
    first_report_share: float | None = Field(None, description="Of the final values, in each date's first report.")
    first_report_error: float | None = Field(None, description="How far off those reports were, as a share.")
    settles_at: int | None
    suggested_target_lag: int | None = Field(description="Whole weeks after which under 1% is still revised.")
    revised_after_target: float | None = Field(description="The share of the final values that changed later.")
    warnings: list[str]
    by_lag: list[LagShare]
    by_weekday: list[WeekdayShares]
    over_time: list[WeekShares]
    series: list[SeriesBackfill]
    left_out: list[LeftOut] = Field([], description="Of all but `series`, since others hold the same cases.")
    shapes: list[Shape]
    missed_vintages: list[date]
    dumps: list[Dump]
    triangle: RecentTriangle


def advice(target_lag: int, after_target: float | None, suggested: int | None) -> list[str]:
    if after_target is None:
        return [f"The history is too short to tell how much is revised after lag {target_lag}."]
    if after_target >= SETTLED:
        advice = f"a target_lag of {suggested}" if suggested else "a longer target_lag"
        return [f"{after_target:.0%} of the final values is revised after lag {target_lag}. Consider {advice}."]
    return []
