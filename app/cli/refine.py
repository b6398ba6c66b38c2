"""Refining past hub rounds from two files, with no server."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from app.cli import inputs, options, output
from app.core.calendar import iso
from app.core.errors import InvalidInput
from app.core.signal import Settings


@inputs.reading
@options.taking(Settings, "Fitting", "retrain_days")
@inputs.describing
def refine(
    context: Context,
    file: Annotated[Path, Argument(exists=True, dir_okay=False, metavar="HISTORY", help="The target's revisions.")],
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
    from app.evaluation.refinement import Replay
    from app.formats import forecasts as files
    from app.services.config import Config

    settings = inputs.task(context, "b2f", 1).settings
    history = inputs.history(context, settings, with_companions=True)
    entries: dict[tuple[int, str], files.Entry] = {}
    for path in inputs.files_in([forecasts]):
        name = output.printable(path.name)
        model = None if files.NAMED.fullmatch(name) else name.split(".")[0]
        asked = options.given(context, files.ForecastOptions, filename=name, model=model, columns=None, sheet=None)
        try:
            found, warnings = files.read(
                path.read_bytes(), settings, history.anchor, asked, Config.from_environment().limits
            )
        except InvalidInput as error:
            raise InvalidInput(f"{name}: {error.cause}", error.remedy) from None
        for entry in found:
            if entries.setdefault((entry.round, entry.model), entry) is not entry:
                raise InvalidInput(f"Two files hold {entry.model!r} for the round {iso(entry.round)}.", "Keep one.")
        for warning in warnings if path == forecasts else ():
            output.warn(warning)

    submissions = {key: entries[key].submission() for key in sorted(entries) if end is None or key[0] <= end}
    if not (wanted := [one for one in submissions.values() if start is None or one.round >= start]):
        remedy = f"The rounds run from {iso(min(entries)[0])} to {iso(max(entries)[0])}."
        raise InvalidInput("No round is dated in that range.", remedy)
    replay, tables, factors = Replay(settings, history, list(submissions.values()), due_days), [], {}
    for one, (gamma, factor) in output.with_progress(replay.refine(wanted), len(wanted), "Refining rounds"):
        entry, factors[one.model] = entries[one.round, one.model], factor
        tables.append((entry, entry.refined(factor * gamma)))
    table = files.joined(tables)
    output.write_tables([files.typed(table) if output.is_parquet(out) else table], out)
    shown = ", ".join(f"{model} {factor:g}" for model, factor in factors.items())
    output.warn(f"The share of the correction that each forecaster's last round got: {shown}")
