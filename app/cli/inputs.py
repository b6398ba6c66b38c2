"""From a command's options to its settings and data."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from typer import Context

from app.cli import options, output
from app.core.errors import InvalidInput
from app.core.history import History
from app.core.signal import Settings
from app.formats.options import ReadOptions
from app.methods.engine import Task

if TYPE_CHECKING:
    from app.cli.connection import Connection

SUFFIXES = (".csv", ".tsv", ".json", ".jsonl", ".ndjson", ".parquet", ".xlsx", ".gz")

reading = options.taking(ReadOptions, "Reading the file")
describing = options.taking(Settings, "The signal", "kind", "cadence", "target_lag")
fitting = options.taking(Settings, "Fitting", "retrain_days", "country", "tune", "beta_prior", "solver")


def settings(context: Context) -> Settings:
    return options.given(context, Settings, windows=[context.params.get("window", 1)])


def history(context: Context, settings: Settings, with_companions: bool = False) -> History:
    from app.formats.reader import HistoryFile
    from app.services.config import Config

    path, signal = Path(context.params["file"]), context.params["signal"]
    asked = options.given(context, ReadOptions, filename=output.printable(path.name))
    file = HistoryFile(path.read_bytes(), asked, Config.from_environment().limits)
    own = file.read(settings, signal, unnamed="all")
    for warning in own.warnings:
        output.warn(warning)
    others = file.companions(settings, signal) if with_companions else ()
    return replace(own.push.history(), companions={name: (alike, push.history()) for name, alike, push in others})


def task(context: Context, method: str, window: int) -> Task:
    from threadpoolctl import threadpool_limits

    chosen = Task(settings(context), method, window)
    chosen.entry.load()
    threadpool_limits(1, user_api="blas")  # As in a worker, so that sums are taken in the same order.
    return chosen


def service(url: str, key: str | None, retries: int = 2) -> "Connection":
    from app.cli.connection import Connection

    return Connection(url, key, retries, output.warn)


def files_in(paths: list[Path]) -> list[Path]:
    """Files as named, and the data files under each folder in the order of their names."""
    found = []
    for path in paths:
        inside = (one for one in path.rglob("*") if one.is_file() and one.suffix.lower() in SUFFIXES)
        visible = [
            one for one in inside if not any(part.startswith((".", "~$")) for part in one.relative_to(path).parts)
        ]
        if path.is_dir() and not visible:
            raise InvalidInput(f"The folder {path} holds no data files.", f"Their names end in {', '.join(SUFFIXES)}.")
        found += sorted(visible, key=lambda one: one.name) if path.is_dir() else [path]
    return found
