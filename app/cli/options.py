"""Options that several commands share, and how they become the library's keywords."""

import inspect
import os
from collections.abc import Callable
from datetime import date
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar, get_args, get_origin

import typer
from pydantic import BaseModel, Field, ValidationError
from typer import Argument, Context, Option

from lagcast.core.calendar import to_day
from lagcast.core.errors import InvalidInput
from lagcast.core.signal import Settings
from lagcast.formats.disk import is_address
from lagcast.formats.options import ReadOptions
from lagcast.pipeline.registry import METHODS

if TYPE_CHECKING:
    from lagcast.client import Client

Command = Callable[..., None]
Group = TypeVar("Group", bound=BaseModel)
METAVARS = {"git": "REPOSITORY", "delay_prior": "FILE"}


def _day(text: str) -> int:
    try:
        return to_day(date.fromisoformat(text))
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date. Write it as YYYY-MM-DD.") from None


def day(help: str) -> Any:
    return Option(parser=_day, metavar="DATE", help=help)


def _is_there(context: Context, given: str | list[str] | None) -> Any:
    """A path is not made a `Path`, which would spoil an address."""
    for name in [given] if isinstance(given, str) else given or ():
        if not (is_address(name) or os.path.exists(name)):  # noqa: PTH110 Path's own raises for a name that is too long.
            raise typer.BadParameter(f"Path {name!r} does not exist.")
    return given


def _is_there_or_in_git(context: Context, given: str | list[str]) -> Any:
    return given if context.params.get("git") else _is_there(context, given)


def history(help: str, **more: Any) -> Any:
    return Argument(callback=_is_there_or_in_git, help=help, **more)


def file(help: str, kind: Callable[..., Any] = Option, metavar: str = "FILE") -> Any:
    """Another file than the history, or its address."""
    return kind(callback=_is_there, metavar=metavar, help=help)


class Origin(BaseModel):
    git: str | None = Field(
        None, description="The file is a path in this repository, local or remote. Each day's last commit is a vintage."
    )


File = Annotated[list[str], history("A revision history: files, folders, zip archives or addresses.")]
Signal = Annotated[str | None, Option(help="In a file with a signal column, the one to use. The rest are companions.")]
Window = Annotated[int, Option(help="Predict the sum over this many trailing periods.")]
Ahead = Annotated[int, Option(metavar="DAYS", help="Also forecast, up to this many days after the vintage.")]
Past = Annotated[
    str | None, Option(metavar="DAYS|all", help="Also give the settled dates, from this many days before the vintage.")
]
Method = Annotated[str, Option(help=f"One of: {', '.join(METHODS)}.")]
Quantiles = Annotated[str | None, Option(help="Levels, separated by commas. Default: the 23 hub levels.")]
Plot = Annotated[Path | None, Option(help="Also draw it, to a .png, .svg or .pdf file.")]
Samples = Annotated[int | None, Option(help="Write this many joint sample paths, in place of quantiles.")]
Seed = Annotated[int, Option(help="Of the sample paths. The same seed gives the same draws.")]
Places = Annotated[str | None, file("A table of each location's name, population and parent.")]
Url = Annotated[str, Option(envvar="LAGCAST_URL", help="Where the service is.")]
Key = Annotated[str | None, Option(envvar="LAGCAST_KEY", help="A write key. The variable keeps it out of `ps`.")]
LOCAL = "http://127.0.0.1:8000"  # as in lagcast.connection, which would load httpx for every command


def taking(group: type[BaseModel], panel: str, *names: str, defaults: bool = True) -> Callable[[Command], Command]:
    """Give a command a flag for each named field of a model, or for all. `given` reads them back.

    Without `defaults`, a flag that is not given is None.
    """
    flags = [_flag(name, group.model_fields[name], panel) for name in names or group.model_fields if name != "filename"]
    flags = flags if defaults else [flag.replace(default=None) for flag in flags]

    def decorate(command: Command) -> Command:
        own = inspect.signature(command)

        @wraps(command)
        def run(**values: Any) -> None:
            command(**{name: values[name] for name in own.parameters})

        run.__signature__ = own.replace(parameters=[*own.parameters.values(), *flags])  # type: ignore[attr-defined]
        run.__annotations__ = command.__annotations__ | {flag.name: flag.annotation for flag in flags}
        return run

    return decorate


def _flag(name: str, field: Any, panel: str) -> inspect.Parameter:
    if name == "totals":
        help_text = "The total of the others, as location:NAME or stratum:NAME, or both with a comma between."
        repeated = Annotated[list[str] | None, Option("--total", help=help_text, rich_help_panel=panel)]
        return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=repeated)
    kinds = (
        () if name == "thresholds" else (field.annotation, *get_args(field.annotation))
    )  # It takes a word or a list.
    # Whether the file must exist depends on `git`, so that is read first.
    shown: dict[str, Any] = {"metavar": METAVARS.get(name), "is_eager": name == "git"}
    kind = next((kind for kind in kinds if kind in (bool, int) or get_origin(kind) is Literal), str)
    annotation = Annotated[kind | None, Option(help=field.description, rich_help_panel=panel, **shown)]  # type: ignore[valid-type]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=field.default, annotation=annotation)


def named(context: Context, group: type[BaseModel]) -> dict[str, Any]:
    """The flags that were given for a model's fields."""
    return {
        name: value for name, value in context.params.items() if name in group.model_fields and value not in (None, ())
    }


def given(context: Context, group: type[Group], **more: Any) -> Group:
    try:
        return group(**named(context, group) | more)
    except ValidationError as error:
        first = error.errors()[0]
        flag = str(first["loc"][0]).replace("_", "-").replace("windows", "window").replace("totals", "total")
        raise InvalidInput(f"--{flag} cannot be {first['input']!r}.", f"{first['msg']}.") from None


describing = taking(Settings, "The signal", "kind", "cadence", "target_lag")
fitting = taking(Settings, "Fitting", "retrain_days", "country", "tune", "beta_prior", "plain", "solver", "delay_prior")
adding_up = taking(Settings, "Totals, Rt and levels", "totals", "generation_time", "thresholds", "thresholds_per")


def reading(command: Command) -> Command:
    return taking(ReadOptions, "Reading the file")(taking(Origin, "Reading the file")(command))


def nowcasting(command: Command) -> Command:
    return reading(adding_up(fitting(describing(command))))


def keywords(context: Context) -> dict[str, Any]:
    """The flags that the decorators above added, for the library's functions."""
    return named(context, Origin) | named(context, ReadOptions) | named(context, Settings)


def client(url: str, key: str | None, retries: int = 2) -> "Client":
    from lagcast.client import Client

    return Client(url, key, retries=retries)
