"""A signal's settings."""

from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from lagcast.core.calendar import holidays
from lagcast.core.errors import InvalidInput

Kind = Literal["count", "fraction", "value"]
Cadence = Literal["day", "week"]
Solver = Literal["interior_point", "cvxpy"]

NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,99}$"
MAX_WINDOW = 31
Name = Annotated[str, Field(pattern=NAME_PATTERN)]
Window = Annotated[int, Field(ge=1, le=MAX_WINDOW)]


class SeriesKey(NamedTuple):
    location: str
    stratum: str

    def __str__(self) -> str:
        return f"location {self.location!r}, stratum {self.stratum!r}"


class Settings(BaseModel):
    """What a signal measures, and how it is nowcast."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    kind: Kind = Field("count", description="A fraction has a numerator and a denominator; a value is any number.")
    cadence: Cadence = Field("day", description="The spacing of reference dates.")
    target_lag: int = Field(60, ge=1, le=365, description="The lag, in days, of the value that is predicted.")
    windows: tuple[Window, ...] = Field(
        (1,), min_length=1, max_length=4, description="Trailing sums kept nowcast. The first is served unless asked."
    )
    retrain_days: int = Field(14, ge=1, le=365, description="Days between training cut-offs.")
    companions: tuple[Name, ...] = Field((), max_length=50, description="Other signals that `b2f` may read.")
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
        False, description="Run the papers' methods as published: on all the data, odd or not, and not recalibrated."
    )
    solver: Solver = Field("interior_point", description="`cvxpy` selects the slow reference solver.")

    @field_validator("windows", "companions", "methods")
    @classmethod
    def _without_repeats(cls, items: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(dict.fromkeys(items))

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
            cause = f"The setting {first['loc'][0]} cannot be {first['input']!r}."
            raise InvalidInput(cause, f"{first['msg']}.") from None

    @property
    def step(self) -> int:
        """Days from one reference date to the next."""
        return 7 if self.cadence == "week" else 1

    @property
    def min_lag(self) -> int:
        """A week may be reported before the day that names it."""
        return 1 - self.step

    @property
    def value_columns(self) -> tuple[str, ...]:
        return ("numerator", "denominator") if self.kind == "fraction" else ("value",)
