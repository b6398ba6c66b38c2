"""The keywords that the functions share, and the checked options that they become."""

import os
from collections.abc import Mapping, Sequence
from datetime import date, datetime
from difflib import get_close_matches
from numbers import Integral
from typing import Any, Literal, TypedDict, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from lagcast.core.arrays import Floats
from lagcast.core.calendar import to_day
from lagcast.core.errors import InvalidInput, abridged
from lagcast.core.quantiles import parse_levels
from lagcast.core.signal import Cadence, Kind, Solver
from lagcast.formats.options import DateOrder, DateOrigin, Decimal, DelayUnit, Repeats, StatedForm, WeekSystem
from lagcast.formats.pairs import written, written_names
from lagcast.sampling.settled import MAX_PAST

Day = date | str
"""A date, a timestamp, or text such as `2025-03-01`."""
Past = int | Literal["all"] | None
"""Days before a nowcast's date."""
ScoresBy = Literal["lag", "series", "unreported", "horizon", "trend", "direction"]
Model = TypeVar("Model", bound=BaseModel)
EXPLICIT = ("as_of", "method", "window", "quantiles", "ahead", "past")  # the functions' own keywords


class Reading(TypedDict, total=False):
    """How to read a file or a frame. See docs/files.md."""

    git: str | os.PathLike[str] | None  # the repository in which the file's path lies. See docs/sources.md.
    form: StatedForm | None
    snapshot: bool | None
    report_date: Day | None
    location: str | None
    stratum: str | None
    columns: Mapping[str, str | Sequence[str]] | str | None  # from a role to a column's name, or to several
    where: Mapping[str, str] | str | None  # from a column's name to the text that the rows to read have in it
    sum_over: Sequence[str] | str | None  # the columns in which rows that are to be added up differ
    date_order: DateOrder | None
    date_origin: DateOrigin | None
    time_zone: str | None
    week_system: WeekSystem | None
    decimal: Decimal | None
    encoding: str | None
    sheet: str | None
    filename: str | None
    delay_unit: DelayUnit | None
    repeats: Repeats | None
    skip_undated: bool | None


class Measures(TypedDict, total=False):
    """What a signal is. See docs/history.md."""

    kind: Kind
    cadence: Cadence
    target_lag: int


class Fitting(Measures, total=False):
    retrain_days: int
    country: str | None
    tune: bool
    beta_prior: bool
    plain: bool
    solver: Solver
    totals: Mapping[str, str] | None  # such as {"location": "DE"}
    generation_time: Mapping[str, float] | tuple[float, float] | None  # its mean and sd, in days
    thresholds: Mapping[str, float] | str | None  # "seasons", or such as {"moderate": 2, "high": 6}
    thresholds_per: int | None  # people
    delay_prior: Any  # the result of `delays`, or its table as a frame, a path or an address
    combine: bool


class Serving(Fitting, total=False):
    """All of a signal's settings."""

    windows: Sequence[int]
    methods: Sequence[str]
    companions: Sequence[str]
    ahead: int  # days after each vintage to keep forecasts ready for
    title: str | None
    unit: str | None
    source: str | None
    reading: str | None


class Describing(Reading, Measures, total=False):
    pass


class Keywords(Reading, Fitting, total=False):
    pass


def check(given: Mapping[str, Any], known: type) -> None:
    """A misspelt keyword is refused, as Python would refuse it."""
    for name in given.keys() - known.__annotations__.keys():
        near = get_close_matches(name, [*known.__annotations__, *EXPLICIT], 1)
        is_near = near and near != [name]
        remedy = f"Did you mean {near[0]}?" if is_near else f"Use any of: {', '.join(known.__annotations__)}."
        raise InvalidInput(f"There is no keyword {name!r} here.", remedy)


def options(group: type[Model], given: Mapping[str, Any], **more: Any) -> Model:
    """A model from those of the keywords that are its fields."""
    named = {name: _plain(value) for name, value in given.items() if name in group.model_fields and value is not None}
    named |= {name: _as_pairs(named[name]) for name in ("columns", "where") if isinstance(named.get(name), Mapping)}
    if isinstance(named.get("sum_over"), list | tuple):
        named["sum_over"] = written_names(map(str, named["sum_over"]))
    try:
        return group(**more | named)
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0]).replace("windows", "windows" if "windows" in given else "window")
        raise InvalidInput(f"The option `{name}` cannot be {abridged(first['input'])}.", f"{first['msg']}.") from None


def _as_pairs(given: Mapping[str, Any]) -> str:
    listed = ((left, right if isinstance(right, list | tuple) else [right]) for left, right in given.items())
    return written((left, str(right)) for left, rights in listed for right in rights)


def _plain(value: Any) -> Any:
    return value.date() if isinstance(value, datetime) else value


def day(when: Day | None, name: str) -> int | None:
    if when is None:
        return None
    try:
        plain = _plain(when)
        return to_day(plain if isinstance(plain, date) else datetime.fromisoformat(str(plain)[:19]).date())
    except (ValueError, TypeError):
        raise InvalidInput(f"The option `{name}` cannot be {when!r}.", "Write a date as YYYY-MM-DD.") from None


def past_days(past: Past | str) -> int:
    if past is None or past == "all":
        return MAX_PAST if past else 0
    days = int(past) if isinstance(past, str) and past.isdecimal() else past
    if isinstance(days, bool) or not isinstance(days, Integral) or not 0 <= int(days) <= MAX_PAST:
        raise InvalidInput(f"The option `past` cannot be {past!r}.", f'Give 0 to {MAX_PAST:,} days, or "all".')
    return int(days)


def check_scores_by(by: ScoresBy | None) -> None:
    if by is not None and by not in get_args(ScoresBy):
        raise InvalidInput(f"The scores cannot be by {by!r}.", f"Use any of: {', '.join(get_args(ScoresBy))}.")


def levels(quantiles: Sequence[float] | float | str | None) -> Floats:
    if quantiles is None or isinstance(quantiles, str):
        return parse_levels(quantiles)
    return parse_levels([str(quantiles)] if isinstance(quantiles, float | int) else list(map(str, quantiles)))
