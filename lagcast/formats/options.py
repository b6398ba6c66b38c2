"""What a user can say about a file. The routes and the commands take the same options."""

from datetime import date
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from lagcast.core.limits import MAX_TEXT

Form = Literal["totals", "increments", "line_list"]
DateOrder = Literal["day_first", "month_first"]
WeekSystem = Literal["mmwr", "iso"]
Decimal = Literal["point", "comma"]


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
    week_system: WeekSystem | None = Field(None, description="For numbered weeks.")
    decimal: Decimal | None = Field(None, description="The decimal mark, for numbers such as 1,234.")
    encoding: Text | None = Field(None, description="The code page of text that is not Unicode, such as cp1251.")
    sheet: Text | None = Field(None, description="Of a workbook. Default: the one that holds a table.")
    filename: LongText | None = Field(None, description="The name that an upload would have had.")


class ReadOptions(FileOptions):
    """What a history's rows mean."""

    report_date: Date | None = Field(None, description="For a file that has none. Default: the date in its name.")
    location: Text | None = Field(None, description="For a file that has none.")
    stratum: Text | None = Field(None, description="For a file that has none. Default: `all`.")
    form: Form | None = Field(None, description="Totals so far, what each report added, or a row for each case.")
    snapshot: bool | None = Field(
        None,
        description="The file is whole: totals that it omits are withdrawn, and a line list has every case so far. "
        "Default: true for totals that are a hub's target data or are dated by the file's name.",
    )
    columns: LongText | None = Field(None, description="Roles for columns, such as `value:new_positive,location:fips`.")
    where: LongText | None = Field(None, description="Read only some rows, such as `target:wk inc flu hosp`.")
