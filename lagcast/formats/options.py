"""What a user can say about a file. The routes and the commands take the same options."""

from collections.abc import Mapping
from datetime import date
from typing import Annotated, Literal
from urllib.parse import parse_qsl, urlencode

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from lagcast.core.errors import InvalidInput
from lagcast.core.limits import MAX_TEXT

Form = Literal["totals", "increments", "line_list"]
StatedForm = Literal[Form, "by_location"]
DateOrigin = Literal["excel", "unix", "r", "sas", "stata", "spss"]
DateOrder = Literal["day_first", "month_first"]
WeekSystem = Literal["mmwr", "iso"]
Decimal = Literal["point", "comma"]
DelayUnit = Literal["day", "week", "month", "quarter"]
Repeats = Literal["refuse", "last"]

OF_ONE_FILE = {"report_date", "filename"}


def _calendar_date(text: object) -> object:
    """Pydantic alone would read `20240105` as a Unix time."""
    return date.fromisoformat(text) if isinstance(text, str) else text


Date = Annotated[date, BeforeValidator(_calendar_date)]
Text = Annotated[str, Field(max_length=MAX_TEXT, pattern=r"^[^\x00]*$")]
LongText = Annotated[str, Field(max_length=2000, pattern=r"^[^\x00]*$")]


class FileOptions(BaseModel):
    """How cells are written. Each is needed only where the file leaves it in doubt."""

    model_config = ConfigDict(extra="forbid")

    date_order: DateOrder | None = Field(None, description="For dates such as 03/04/2021.")
    date_origin: DateOrigin | None = Field(None, description="The program that wrote dates as numbers, such as 23801.")
    time_zone: Text | None = Field(None, description="Whose clock dates times in UTC, such as Europe/Berlin.")
    week_system: WeekSystem | None = Field(None, description="For numbered weeks, and for days in a weekly signal.")
    decimal: Decimal | None = Field(None, description="The decimal mark, for numbers such as 1,234.")
    encoding: Text | None = Field(None, description="The code page of text that is not Unicode, such as cp1251.")
    sheet: Text | None = Field(None, description="Of a workbook, or an R file's data frame. Default: the only one.")
    filename: LongText | None = Field(None, description="The name that an upload would have had.")


class ReadOptions(FileOptions):
    """What a history's rows mean."""

    report_date: Date | None = Field(None, description="For a file that has none. Default: the date in its name.")
    location: Text | None = Field(None, description="For a file that has none.")
    stratum: Text | None = Field(None, description="For a file that has none. Default: `all`.")
    form: StatedForm | None = Field(
        None, description="Totals so far, what each report added, a row for each case, or a column for each place."
    )
    snapshot: bool | None = Field(
        None,
        description="The file is whole: totals that it omits are withdrawn, and a line list has every case so far. "
        "Default: true for totals that are a hub's target data or are dated by the file's name.",
    )
    columns: LongText | None = Field(None, description="Roles for columns, such as `value:new_positive,location:fips`.")
    where: LongText | None = Field(None, description="Read only some rows, such as `target:wk inc flu hosp`.")
    sum_over: LongText | None = Field(
        None, description="Add up rows that differ only in these columns, such as `facility,sex`."
    )
    delay_unit: DelayUnit | None = Field(None, description="What a column of delays or lags counts.")
    repeats: Repeats | None = Field(
        None, description="With `last`, the later of two rows for one cell and report wins."
    )
    skip_undated: bool | None = Field(None, description="Leave out the rows without a usable date, however many.")

    def as_text(self) -> str:
        """Those that hold for every file of a feed, as in a URL."""
        given = self.model_dump(mode="json", include=ReadOptions.model_fields.keys() - OF_ONE_FILE, exclude_none=True)
        return as_query(given)

    def over(self, text: str | None) -> "ReadOptions":
        """With those of `as_text` for any that were not given."""
        given = self.model_dump(include=set(ReadOptions.model_fields), exclude_none=True)
        try:
            return ReadOptions.model_validate(dict(parse_qsl(text or "", strict_parsing=bool(text))) | given)
        except ValueError:
            remedy = "Give reading options as in a URL, such as form=line_list&location=72."
            raise InvalidInput(f"The setting reading cannot be {text!r}.", remedy) from None


def doubt(cause: str, option: str, *choices: str) -> InvalidInput:
    """A refusal that one of an option's values settles. The detail `suggestion` has them, with `|` between."""
    remedy = f"Set the option `{option}` to {' or '.join(choices)}." if choices[1:] else f"Set {option}={choices[0]}."
    return InvalidInput(cause, remedy, suggestion={option: "|".join(choices)})


def of_another_cadence(cause: str, *cadences: str, more: str = "") -> InvalidInput:
    remedy = f"Set the cadence to {', or set the cadence to '.join(cadences)}.{more}"
    return InvalidInput(cause, remedy, suggestion={"cadence": "|".join(cadences)})


def as_query(options: Mapping[str, object]) -> str:
    words = {name: str(value).lower() if isinstance(value, bool) else value for name, value in options.items()}
    return urlencode(words, safe=":,|")
