"""Options that several commands share."""

from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer import Argument, Option

from app.core.calendar import to_day


def _day(text: str) -> int:
    try:
        return to_day(date.fromisoformat(text))
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date. Write it as YYYY-MM-DD.") from None


def day(help: str) -> Any:
    return Option(parser=_day, metavar="DATE", help=help)


File = Annotated[Path, Argument(exists=True, dir_okay=False, help="A revision history.")]
Kind = Annotated[Literal["count", "fraction", "value"], Option()]
Cadence = Annotated[Literal["day", "week"], Option()]
TargetLag = Annotated[int, Option(help="The lag, in days, of the value to predict.")]
Window = Annotated[int, Option(help="Predict the sum over this many trailing periods.")]
RetrainDays = Annotated[int, Option(help="Days between training cut-offs.")]
Method = Annotated[str, Option(help="A method by name.")]
Solver = Annotated[Literal["interior_point", "cvxpy"], Option(help="cvxpy is the slow reference.")]
Quantiles = Annotated[str | None, Option(help="Levels, separated by commas. Default: the 23 hub levels.")]
Tune = Annotated[bool, Option("--tune", help="Choose the quantile method's c, lambda and gamma at each refit.")]
BetaPrior = Annotated[bool, Option(help="Steady the quantile method's inputs, for a fraction.")]
Country = Annotated[str | None, Option(help="Whose public holidays hold up reporting, such as DE or US-MA.")]
