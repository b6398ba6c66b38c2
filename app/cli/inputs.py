"""From a command's options to its settings and data."""

from pathlib import Path

from typer import Context

from app.core.history import History
from app.core.signal import Settings
from app.methods.engine import Task


def settings(context: Context) -> Settings:
    """Options that are named like settings are settings."""
    given = context.params
    named = {name: value for name, value in given.items() if name in Settings.model_fields}
    return Settings.checked(windows=[given.get("window", 1)], **named)


def history(context: Context, settings: Settings) -> History:
    from app.formats import reader

    return reader.read(Path(context.params["file"]).read_bytes(), settings).history()


def task(context: Context) -> Task:
    from threadpoolctl import threadpool_limits

    chosen = Task(settings(context), context.params["method"], context.params["window"])
    chosen.entry.load()
    threadpool_limits(1, user_api="blas")  # As in a worker, so that sums are taken in the same order.
    return chosen
