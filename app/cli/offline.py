"""Commands that work on a file, with no server."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Context, Option

from app.cli import inputs, options, output, plots
from app.core.calendar import optional_day
from app.core.nowcast import SeriesNowcast, parse_levels
from app.formats.hubverse import Export, HubOptions
from app.formats.tables import csv_chunks, nowcast_table, parquet_chunks
from app.methods.engine import Task

if TYPE_CHECKING:
    import pandas as pd


@options.taking(HubOptions, "With --format hubverse")
@inputs.reading
@inputs.fitting
@inputs.describing
def nowcast(
    context: Context,
    file: options.File,
    as_of: Annotated[int | None, options.day("Default: the newest vintage.")] = None,
    signal: options.Signal = None,
    window: options.Window = 1,
    method: options.Method = "auto",
    quantiles: options.Quantiles = None,
    format: Annotated[Literal["csv", "parquet", "hubverse", "hubverse_parquet"], Option()] = "csv",
    out: Annotated[Path | None, Option(help="A file, or a folder for a hub's file. Default: standard output.")] = None,
    plot: options.Plot = None,
) -> None:
    """Nowcast one file."""
    from app.evaluation.backtest import replay, vintages_between

    levels, hub, is_for_hub = parse_levels(quantiles), options.given(context, HubOptions), format.startswith("hubverse")
    plots.check(plot)
    task = inputs.task(context, method, window)
    history = inputs.history(context, task.settings, task.entry.reads_companions)
    last = optional_day(hub.round) if as_of is None and is_for_hub else as_of
    [(day, nowcasts)] = replay(task, history, vintages_between(history, None, last)[-1:])
    chosen, is_parquet = [one.at(levels) for one in nowcasts], format.endswith("parquet") or output.is_parquet(out)
    if is_for_hub:
        has_strata = any(key.stratum != "all" for key in history.series)
        export = Export(
            hub, task.settings, signal or output.printable(file.name.split(".")[0]), day, history.anchor, has_strata
        )
        table = export.table(chosen, levels)
        if out and (out.is_dir() or not (out.suffix or out.exists() or str(out) == "-")):
            out.mkdir(parents=True, exist_ok=True)
            out /= f"{export.stem}.{'parquet' if is_parquet else 'csv'}"
    else:
        table = nowcast_table(chosen, day, levels)
    output.write((parquet_chunks if is_parquet else csv_chunks)([table]), out)
    fallbacks = output.Fallbacks()
    fallbacks.add(day, nowcasts)
    fallbacks.report()
    if plot:
        plots.nowcast(plot, task, history, day, nowcasts)


@inputs.reading
@inputs.fitting
@inputs.describing
def backtest(
    context: Context,
    file: options.File,
    start: Annotated[int | None, options.day("The first report date to replay. Default: the first.")] = None,
    end: Annotated[int | None, options.day("The last, inclusive. Default: the newest.")] = None,
    signal: options.Signal = None,
    window: options.Window = 1,
    method: options.Method = "auto",
    quantiles: options.Quantiles = None,
    out: Annotated[Path | None, Option(help="Write every nowcast to this CSV or .parquet file.")] = None,
    plot: options.Plot = None,
) -> None:
    """Replay each vintage as the service would have seen it, and print scores by lag."""
    from app.evaluation import scores
    from app.evaluation.backtest import replay, vintages_between

    levels = parse_levels(quantiles)
    plots.check(plot)
    task = inputs.task(context, method, window)
    history = inputs.history(context, task.settings, task.entry.reads_companions)
    days = vintages_between(history, start, end)
    targets, fallbacks, sums = scores.Targets(history, task.settings, window), output.Fallbacks(), []
    drawn: dict[int, list[SeriesNowcast]] = {day: [] for day in plots.sample(days) if plot}

    def tables() -> Iterator[Any]:
        for day, nowcasts in output.with_progress(replay(task, history, days), len(days), "Replaying vintages"):
            fallbacks.add(day, nowcasts)
            sums.append(scores.totals(scores.score_cells(targets, day, nowcasts), "lag"))
            if day in drawn:
                drawn[day] = nowcasts
            if out:
                yield nowcast_table([one.at(levels) for one in nowcasts], day, levels)

    output.write_tables(tables(), out)
    fallbacks.report()
    _print_scores(sums, task)
    if plot:
        plots.backtest(plot, task, targets, drawn, scores.means(sums))


def _print_scores(sums: "list[pd.DataFrame]", task: Task) -> None:
    import pandas as pd

    from app.evaluation import scores

    by_lag = scores.means(sums)
    if by_lag.empty:
        print(f"Nothing can be scored: no replayed date has reached lag {task.settings.target_lag} in this file.")
        return
    print(
        pd.concat([by_lag, scores.overall(sums)])
        .rename_axis("lag")
        .reset_index()
        .to_string(index=False, float_format="{:.4g}".format)
    )
