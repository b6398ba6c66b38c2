"""A signal's settings."""

import re
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from lagcast.core.arrays import Ints
from lagcast.core.calendar import holidays, month_number, month_start
from lagcast.core.delay_prior import DelayCurve, DelayTable, as_curves, checked
from lagcast.core.errors import InvalidInput, abridged
from lagcast.core.limits import MAX_TEXT

Kind = Literal["count", "fraction", "value"]
Cadence = Literal["day", "week", "month", "quarter"]
Solver = Literal["interior_point", "cvxpy"]

NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,99}$"
MAX_WINDOW = 31
MONTHS = {"month": 1, "quarter": 3}
STEPS = {"day": 1, "week": 7, "month": 31, "quarter": 92}
LONGEST_LAG, LONGEST_SLOW_LAG = 365, 1830  # days; the second is for months and quarters
MAX_AHEAD = {"day": 56, "week": 56, "month": 124, "quarter": 368}  # days: 8 weeks, or 4 months or quarters
Name = Annotated[str, Field(pattern=NAME_PATTERN)]
Window = Annotated[int, Field(ge=1, le=MAX_WINDOW)]
Label = Annotated[str, Field(min_length=1, max_length=MAX_TEXT, pattern=r"^[^\x00-\x1f\x7f]*$")]
LevelName = Annotated[str, Field(min_length=1, max_length=40, pattern=r"^[^\x00-\x1f\x7f]*$")]
Threshold = Annotated[float, Field(ge=-1e15, le=1e15, allow_inf_nan=False)]
StatedThresholds = Annotated[dict[LevelName, Threshold], Field(min_length=1, max_length=8)]

LABELS = frozenset(["title", "unit", "source", "reading"])
"""Settings that change no number."""
OF_REFINING = frozenset(["combine"])
"""Settings that change refined forecasts alone."""
AFTER_THE_FIT = frozenset(["totals", "generation_time", "ahead", "thresholds", "thresholds_per", "delay_prior"])
"""Settings that change a nowcast, and not the model behind it."""


class SeriesKey(NamedTuple):
    location: str
    stratum: str

    def __str__(self) -> str:
        return f"location {self.location!r}, stratum {self.stratum!r}"


class Totals(BaseModel):
    """The location that is the sum of the others, and likewise the stratum."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    location: Label | None = None
    stratum: Label | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_words(cls, given: Any) -> Any:
        """Such as `location:DE` or `location:DE,stratum:00+`, or a list of those. Other commas belong to a name."""
        words = [given] if isinstance(given, str) else given
        if not isinstance(words, list | tuple):
            return given
        words = [part for word in words for part in re.split(r"[,;]\s*(?=(?:location|stratum):)", str(word))]
        names = dict(word.partition(":")[::2] for word in words)
        if len(names) < len(words) or not names.keys() <= cls.model_fields.keys():
            raise ValueError("name a total as location:NAME or stratum:NAME, and at most one of each")
        return names


class GenerationTime(BaseModel):
    """The days from one infection to the next."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    mean: float = Field(ge=1, le=60)
    sd: float = Field(gt=0, le=30, description="The standard deviation.")

    @model_validator(mode="before")
    @classmethod
    def _from_a_pair(cls, given: Any) -> Any:
        pair = given.split(",") if isinstance(given, str) else given
        if not isinstance(pair, list | tuple):
            return given
        if len(pair) != 2:
            raise ValueError("give the mean and the standard deviation in days, such as 3.2,1.3")
        return dict(zip(cls.model_fields, pair, strict=True))


def _stated(given: Any) -> dict[str, float]:
    """Thresholds from a mapping, from its JSON, or from text such as `moderate:2,high:6`."""
    thresholds = TypeAdapter[dict[str, float]](StatedThresholds)
    try:
        if not isinstance(given, str):
            return thresholds.validate_python(given)
        if given.lstrip().startswith("{"):
            return thresholds.validate_json(given)
        pairs = [re.split(r"\s*[:=]\s*(?=[^:=]*$)", word.strip()) for word in given.split(",")]
        if len(bounds := thresholds.validate_python(dict(pairs))) == len(pairs):
            return bounds
    except ValueError:
        pass
    raise ValueError("give seasons, or up to 8 different names with a number each, such as moderate:2,high:6")


class Settings(BaseModel):
    """What a signal measures, and how it is nowcast."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    kind: Kind = Field("count", description="A fraction has a numerator and a denominator; a value is any number.")
    cadence: Cadence = Field(
        "day", description="The spacing of reference dates. A month or a quarter is named by its first day."
    )
    target_lag: int = Field(
        60,
        ge=1,
        le=LONGEST_SLOW_LAG,
        description="The lag, in days, of the value that is predicted. Over 365 only for months and quarters.",
    )
    windows: tuple[Window, ...] = Field(
        (1,), min_length=1, max_length=4, description="Trailing sums to keep ready. The first is the default."
    )
    retrain_days: int = Field(14, ge=1, le=365, description="Days between training cut-offs.")
    companions: tuple[Name, ...] = Field((), max_length=50, description="Other signals that `auto` and `b2f` may read.")
    methods: tuple[Name, ...] = Field(
        (),
        max_length=8,
        description="Methods kept trained. The first is served unless asked. Empty takes the service's default.",
    )
    country: str | None = Field(
        None,
        pattern=r"^[A-Z]{2}(-[A-Z0-9]{1,5})?$",
        description="Whose public holidays hold up reporting, as an ISO 3166 code such as `DE` or `US-MA`.",
    )
    tune: bool = Field(False, description="Choose the `quantile` method's c, lambda and gamma at each refit.")
    beta_prior: bool = Field(True, description="Steady the `quantile` method's inputs, for a fraction.")
    plain: bool = Field(
        False, description="Run the papers' methods on all the data, odd or not, and with no recalibration."
    )
    solver: Solver = Field("interior_point", description="`cvxpy` selects the slow reference solver.")
    totals: Totals | None = Field(None, description="The location and the stratum that are the sums of the others.")
    generation_time: GenerationTime | None = Field(
        None, description="Its mean and standard deviation in days, such as `3.2,1.3`. With it, trends give Rt."
    )
    ahead: int = Field(
        0,
        ge=0,
        description="Days after each vintage to keep forecasts ready for. At most 8 weeks, or 4 months or quarters.",
    )
    thresholds: Literal["seasons"] | StatedThresholds | None = Field(
        None,
        description="What a week's level is judged by: `seasons` for each series' own past seasons, or the value at "
        "which each named level begins, such as `moderate:2,high:6`.",
    )
    thresholds_per: int | None = Field(
        None, ge=1, le=10**9, description="Stated thresholds are counts per this many people, such as 100000."
    )
    delay_prior: tuple[DelayCurve, ...] | None = Field(
        None,
        description="A table of delays from an earlier season or a similar signal, as `/delays` gives it. It serves "
        "a history of one vintage, and has faded after a target lag of them.",
    )
    combine: bool = Field(True, description="Let refining move a hub's forecasts toward Lagcast's own.")
    title: Label | None = Field(None, description="For charts, such as `Influenza admissions`.")
    unit: Label | None = Field(None, description="For charts, such as `admissions`.")
    source: Label | None = Field(None, description="For charts: who publishes the data.")
    reading: Annotated[str, Field(max_length=5000, pattern=r"^[ -~]*$")] | None = Field(
        None, description="Reading options for every push, such as `form=line_list&location=72`."
    )

    def __hash__(self) -> int:
        """Caches are keyed by settings, and stated thresholds are a mapping."""
        return hash(self.model_dump_json())

    @field_validator("windows", "companions", "methods")
    @classmethod
    def _without_repeats(cls, items: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(dict.fromkeys(items))

    @field_validator("target_lag")
    @classmethod
    def _suits_the_cadence(cls, lag: int, others: ValidationInfo) -> int:
        if lag > LONGEST_LAG and others.data.get("cadence") not in MONTHS:
            raise ValueError(f"it may be over {LONGEST_LAG} only for the cadences month and quarter")
        return lag

    @field_validator("ahead")
    @classmethod
    def _is_within_reach(cls, days: int, others: ValidationInfo) -> int:
        if days > (most := MAX_AHEAD[cadence := others.data.get("cadence", "day")]):
            raise ValueError(f"it may be at most {most} days for the cadence {cadence}")
        return days

    @field_validator("thresholds", mode="before")
    @classmethod
    def _in_ascending_order(cls, given: Any, others: ValidationInfo) -> Any:
        """A database may give a mapping back in another order."""
        if given is None:
            return None
        if given == "seasons":
            if others.data.get("cadence") in MONTHS:
                raise ValueError("past seasons give levels only for days and weeks, so state the thresholds")
            return given
        bounds = dict(sorted(_stated(given).items(), key=lambda level: level[1]))
        if any(lower == upper for lower, upper in pairwise(bounds.values())):
            raise ValueError("two levels cannot begin at the same value")
        kind, lowest, highest = others.data.get("kind"), min(bounds.values()), max(bounds.values())
        if kind != "value" and (lowest < 0 or highest == 0):
            raise ValueError(f"a {kind} needs a threshold above 0, and can have none below")
        if kind == "fraction" and highest > 1:
            raise ValueError("a fraction's thresholds lie between 0 and 1, so write 5% as 0.05")
        return bounds

    @field_validator("delay_prior", mode="before", json_schema_input_type=DelayTable | None)
    @classmethod
    def _from_a_table(cls, given: Any) -> Any:
        return as_curves(given)

    @field_validator("delay_prior")
    @classmethod
    def _is_of_a_fair_size(cls, curves: tuple[DelayCurve, ...] | None) -> tuple[DelayCurve, ...] | None:
        return checked(curves) if curves else None

    @field_validator("thresholds_per")
    @classmethod
    def _is_for_counts(cls, people: int | None, others: ValidationInfo) -> int | None:
        if people and others.data.get("kind") != "count":
            raise ValueError("only a count is divided by a population, so state the thresholds in the values' own unit")
        return people

    @field_validator("country")
    @classmethod
    def _has_a_calendar(cls, country: str | None) -> str | None:
        try:
            holidays(country, 20_000, 20_000)
        except NotImplementedError:
            raise ValueError("no holidays are known for it; use an ISO 3166 code such as DE or US-MA") from None
        return country

    @classmethod
    def checked(cls, **fields: Any) -> Self:
        """Settings from loose values, failing with an error fit for a user."""
        try:
            return cls(**fields)
        except ValidationError as error:
            first = error.errors()[0]
            cause = f"The setting {first['loc'][0]} cannot be {abridged(first['input'])}."
            raise InvalidInput(cause, f"{first['msg']}.") from None

    @property
    def months(self) -> int:
        """In a period, or 0 for days and weeks."""
        return MONTHS.get(self.cadence, 0)

    @property
    def step(self) -> int:
        """Days from one reference date to the next. For months and quarters it is the most, so use `shifted`."""
        return STEPS[self.cadence]

    def periods(self, days: Ints | int) -> Ints:
        """Numbers that rise by one from each reference date to the next."""
        return month_number(np.asarray(days)) // self.months if self.months else np.asarray(days) // self.step

    def shifted(self, days: Ints | int, periods: Ints | int) -> Ints:
        """The reference dates that many periods later. Any day of a month or a quarter stands for its first."""
        if self.months:
            return month_start((self.periods(days) + periods) * self.months)
        return np.asarray(days + np.asarray(periods) * self.step)

    def dates(self, anchor: int, first: int, last: int) -> Ints:
        """The reference dates in an inclusive range. `anchor` is any, and fixes a weekly signal's weekday."""
        start, end = (int(self.periods(day) - self.periods(anchor)) for day in (first, last))
        days = self.shifted(anchor, np.arange(start, end + 1))
        return days[(days >= first) & (days <= last)]

    def is_everyone(self, stratum: str) -> bool:
        """Whether a stratum is a place's whole population."""
        return stratum in ("all", self.totals and self.totals.stratum)

    @property
    def min_lag(self) -> int:
        """A week may be reported before the day that names it."""
        return -6 if self.cadence == "week" else 0

    @property
    def value_columns(self) -> tuple[str, ...]:
        return ("numerator", "denominator") if self.kind == "fraction" else ("value",)
