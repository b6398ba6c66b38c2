"""Refining past hub rounds from two files, with no server."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

import lagcast
from app.cli import inputs, options, output
from lagcast.core.calendar import optional_date
from lagcast.core.signal import Settings
from lagcast.formats import disk


@inputs.reading
@options.taking(Settings, "Fitting", "retrain_days")
@inputs.describing
def refine(
    context: Context,
    file: Annotated[Path, Argument(exists=True, metavar="HISTORY", help="The target's revisions.")],
    forecasts: Annotated[Path, Argument(exists=True, help="A hub model-output file, or a folder of them.")],
    start: Annotated[int | None, options.day("The first round to refine. Earlier ones are learned from.")] = None,
    end: Annotated[int | None, options.day("The last, inclusive.")] = None,
    due_days: Annotated[
        int, Option(min=0, max=60, help="A round sees the data of this many days before its date.")
    ] = 3,
    signal: options.Signal = None,
    target: Annotated[str | None, Option(help="The target to refine, if the forecasts have several.")] = None,
    out: Annotated[Path | None, Option(help="A CSV or .parquet file. Default: standard output.")] = None,
) -> None:
    """Refine each hub round from what was known when it was due."""
    from lagcast.formats.hubs.forecasts import typed

    first, last, asked = optional_date(start), optional_date(end), inputs.keywords(context)
    result = lagcast.refine(
        file, forecasts, start=first, end=last, due_days=due_days, target=target, signal=signal, **asked
    )
    disk.write_tables([typed(result.table) if disk.is_parquet(out) else result.table], out)
    latest = {model: factor for (model, _), factor in result.factors.items()}
    shown = ", ".join(f"{model} {factor:g}" for model, factor in latest.items())
    output.warn(f"The share of the correction that each forecaster's last round got: {shown}")
