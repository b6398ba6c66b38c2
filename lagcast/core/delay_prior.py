"""The setting `delay_prior`: delay distributions that were estimated elsewhere."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from lagcast.core.limits import MAX_TEXT

Part = Literal["value", "numerator", "denominator"]
Name = Annotated[str, Field(min_length=1, max_length=MAX_TEXT, pattern=r"^[^\x00]*$")]
Share = Annotated[float, Field(ge=0, le=1e6, allow_inf_nan=False)]

MAX_SHARES = 20_000  # A signal's settings are read with every request.
KEYS = ("location", "stratum", "part")


class DelayCurve(BaseModel):
    """The share of its value at the target lag that a report has, by lag."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    location: Name | None = None
    stratum: Name | None = None
    part: Part | None = Field(None, description="Of a fraction.")
    lags: tuple[Annotated[int, Field(ge=-6, le=10_000)], ...] = Field(min_length=1, description="In days, ascending.")
    shares: tuple[Share, ...] = Field(description="Cumulative, so that they end near 1.")
    revised_down: bool = Field(False, description="Whether single reports have been lowered.")

    @model_validator(mode="after")
    def _is_a_distribution(self) -> Self:
        if len(self.lags) != len(self.shares) or any(lag >= later for lag, later in pairwise(self.lags)):
            raise ValueError("give each series one share for each of its lags, and no lag twice")
        if not 0.5 <= self.shares[-1] <= 2:
            raise ValueError(
                f"a series' last share is {self.shares[-1]:g}. Shares are cumulative and end near 1, so write 80% as "
                "0.8, and go on to a lag by which most is in"
            )
        return self

    @property
    def can_fall(self) -> bool:
        return self.revised_down or any(later < share for share, later in pairwise((*self.shares, 1)))


DelayTable = tuple[DelayCurve, ...] | list[dict[str, Any]] | dict[str, Any]
"""What `as_curves` takes."""


def as_curves(given: Any) -> Any:
    """From the answer of `/delays`, or from rows with a `lag` and a `share`. Anything else is taken to be curves."""
    rows = given.get("rows", given) if isinstance(given, Mapping) else given
    if isinstance(rows, str | Mapping):
        raise ValueError("give the rows of a table of delays, each with a lag and a share")
    if not isinstance(rows, list | tuple) or not any(isinstance(row, Mapping) and "lag" in row for row in rows):
        return rows
    by_key: dict[tuple[Any, ...], list[tuple[Any, Any, bool]]] = {}
    try:
        for row in rows:
            key = tuple(row.get(name) or None for name in KEYS)
            by_key.setdefault(key, []).append((row["lag"], row["share"], bool(row.get("revised_down"))))
        return [_curve(key, sorted(points)) for key, points in by_key.items()]
    except (AttributeError, KeyError, TypeError):
        raise ValueError("give every row a number as its lag and another as its share") from None


def _curve(key: tuple[Any, ...], points: list[tuple[Any, Any, bool]]) -> dict[str, Any]:
    lags, shares, falls = zip(*points, strict=True)
    return dict(zip(KEYS, key, strict=True)) | {"lags": lags, "shares": shares, "revised_down": any(falls)}


def checked(curves: Sequence[DelayCurve]) -> tuple[DelayCurve, ...]:
    if sum(len(curve.lags) for curve in curves) > MAX_SHARES:
        raise ValueError(
            f"it may have {MAX_SHARES:,} rows. Keep those of the largest series; their mean serves the rest"
        )
    return tuple(curves)


def curves_for(curves: Sequence[DelayCurve], location: str, stratum: str, part: str) -> list[DelayCurve]:
    """A series' own, or else those of its location, or else of its stratum, or else all. Their mean serves it.

    A count or a value that is given a fraction's delays takes the numerator's.
    """
    part = "numerator" if part == "value" else part
    curves = [curve for curve in curves if curve.part in (part, "value", None)] or list(curves)
    for field, name in (("location", location), ("stratum", stratum)):
        own, general = ([curve for curve in curves if getattr(curve, field) == wanted] for wanted in (name, None))
        curves = own or general or curves
    return curves
