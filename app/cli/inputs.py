"""From a command's options to the library's keywords.

No command uses `settings`, `history`, `task` or the names passed on from `disk`. They stay because they were released.
"""

from typing import TYPE_CHECKING, Any

from typer import Context

from app.cli import options
from lagcast.core.revisions.history import History
from lagcast.core.signal import Settings
from lagcast.formats.options import ReadOptions
from lagcast.pipeline.task import Task

if TYPE_CHECKING:
    from lagcast.client import Client

reading = options.taking(ReadOptions, "Reading the file")
describing = options.taking(Settings, "The signal", "kind", "cadence", "target_lag")
fitting = options.taking(Settings, "Fitting", "retrain_days", "country", "tune", "beta_prior", "plain", "solver")
adding_up = options.taking(Settings, "Totals and Rt", "totals", "generation_time")


def keywords(context: Context) -> dict[str, Any]:
    """The flags that the decorators above added, for the library's functions."""
    return options.named(context, ReadOptions) | options.named(context, Settings)


def client(url: str, key: str | None, retries: int = 2) -> "Client":
    from lagcast.client import Client

    return Client(url, key, retries=retries)


def settings(context: Context) -> Settings:
    return options.given(context, Settings, windows=[context.params.get("window", 1)])


def history(context: Context, settings: Settings, with_companions: bool = False) -> History:
    from lagcast.sources import revisions

    file, signal = context.params["file"], context.params["signal"]
    return revisions(file, settings, signal, keywords(context), with_companions).history


def task(context: Context, method: str, window: int) -> Task:
    return Task(settings(context), method, window)
