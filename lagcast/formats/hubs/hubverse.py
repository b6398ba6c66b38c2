"""Nowcasts as a hub's model output. A hub's `reference_date` names the round; ours is its `target_end_date`."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pyarrow as pa
from pydantic import BaseModel, Field

from lagcast.core.arrays import Ints
from lagcast.core.calendar import WEEKDAYS, iso, to_day, weekday
from lagcast.core.errors import InvalidInput
from lagcast.core.signal import Settings
from lagcast.formats.options import Date, Text
from lagcast.formats.writing.tables import dates

Abbreviation = Annotated[str, Field(pattern=r"^[A-Za-z0-9_]{1,40}$")]
FURTHER = "For a horizon that lies in the future, give the option `ahead` enough days to reach it."
NEED_TASKS = "outputs", "changes", "sum_from", "horizon_zero"  # options
_CHANGE = r"[0-9]{1,3}(:[0-9]{1,12}(\.[0-9]{1,12})?){1,2}"


class HubOptions(BaseModel):
    round: Date | None = Field(None, description="The hub's `reference_date`. Default: the first on or after `as_of`.")
    target: Text | None = Field(None, description="The hub's name for the signal. Default: ours.")
    horizons: str | None = Field(
        None, pattern=r"^-?[0-9]{1,3}(,-?[0-9]{1,3}){0,400}$", description="Such as `-1` or `-2,-1,0`. Default: all."
    )
    rounding: bool | None = Field(None, description="To whole numbers. Default: true for counts.")
    team: Abbreviation = Field("lagcast", description="For the file's name.")
    model: Abbreviation = Field("nowcast", description="For the file's name.")
    numeric_levels: bool = Field(False, description="In Parquet, write `output_type_id` as a number and not as text.")
    due_days: int | None = Field(
        None, ge=-30, le=60, description="Days before its date that a round closes. Default: 3 if weekly, or else 0."
    )
    outputs: str | None = Field(
        None,
        pattern=r"^(all|(quantile|sample|median|mean)(,(quantile|sample|median|mean)){0,3})$",
        description="Such as `quantile,sample`, or `all` that the hub takes. Those that it requires are always given.",
    )
    changes: str | None = Field(
        None,
        pattern=rf"^{_CHANGE}(,{_CHANGE}){{0,60}}$",
        description="Add the hub's categories of change. For each horizon, the sizes from which a change is not stable "
        "and from which it is large, such as `0:0.3:1.7,1:0.5:3`.",
    )
    changes_per: int | None = Field(None, ge=1, le=10**9, description="Those sizes are per this many people.")
    changes_least: int = Field(0, ge=0, le=10**9, description="A smaller change is stable, whatever the population.")
    scale: float | None = Field(
        None, ge=1e-9, le=1e9, description="Multiply the values by this, such as 0.01 for percentages to proportions."
    )
    sum_from: Date | None = Field(None, description="For a cumulative target, add up the periods from this date on.")
    horizon_zero: int | None = Field(
        None, ge=-400, le=400, description="Days from the round to horizon 0's date. Default: by the hub's own dates."
    )
    keep_silent: bool = Field(False, description="Give the series that have gone silent too.")

    @property
    def asked_horizons(self) -> list[int]:
        return list(map(int, self.horizons.split(","))) if self.horizons else []

    def rounds(self, settings: Settings) -> bool:
        return settings.kind == "count" and (self.scale or 1) >= 1 if self.rounding is None else self.rounding


def check_weekday(round: int, anchor: int, settings: Settings) -> None:
    if settings.cadence == "week" and (round - anchor) % 7:
        day = WEEKDAYS[weekday(np.array([anchor]))[0]]
        raise InvalidInput(f"The round {iso(round)} is not a {day}, as the weeks are.", f"Use a {day}.")


def least_lag(settings: Settings) -> int:
    """Of the dates that a nowcast and its forecast cover."""
    return min(settings.min_lag, -settings.ahead)


@dataclass(frozen=True)
class Export:
    options: HubOptions
    settings: Settings
    signal: str
    as_of: int
    anchor: int  # any reference date

    def __post_init__(self) -> None:
        check_weekday(self.round, self.anchor, self.settings)
        lags = self.as_of - self.settings.shifted(self.round, self.horizons)
        if len(missing := self.horizons[(lags >= self.settings.target_lag) | (lags < least_lag(self.settings))]):
            cause = f"Horizon {missing[0]} of the round {iso(self.round)} is not nowcast as of {iso(self.as_of)}."
            covered = "A nowcast covers the dates up to `as_of` that are younger than the target lag."
            raise InvalidInput(cause, f"{covered} {FURTHER}")

    @property
    def round(self) -> int:
        if self.options.round:
            return to_day(self.options.round)
        return self.as_of + ((self.anchor - self.as_of) % 7 if self.settings.cadence == "week" else 0)

    @property
    def horizons(self) -> Ints:
        return np.array(self.options.asked_horizons, dtype=np.int64)

    @property
    def stem(self) -> str:
        return f"{iso(self.round)}-{self.options.team}-{self.options.model}"

    def of(self, ours: pa.Table) -> pa.Table:
        """From Lagcast's own table of quantiles or of samples."""
        output_type = "sample" if "sample" in ours.column_names else "quantile"
        horizon = self.settings.periods(self.as_of - ours["lag"].to_numpy()) - self.settings.periods(self.round)
        is_rounded = self.options.rounds(self.settings)
        distinct, which = np.unique(ours[output_type].to_numpy(), return_inverse=True)
        ids = pa.array(list(map(repr, distinct.tolist())), pa.string())
        ids = pa.array(distinct, pa.float64()) if self.options.numeric_levels else ids
        table = pa.table(
            {
                "reference_date": dates(np.full(len(ours), self.round)),
                "target": pa.repeat(self.options.target or self.signal, len(ours)),
                "horizon": horizon.astype(np.int32),
                "target_end_date": ours["reference_date"],
                "location": ours["location"],
                "output_type": pa.repeat(output_type, len(ours)),
                "output_type_id": ids.take(which),
                "value": np.round(ours["value"].to_numpy()) + 0.0 if is_rounded else ours["value"],
            }
        )
        return table.filter(np.isin(horizon, self.horizons)) if len(self.horizons) else table
