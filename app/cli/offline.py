"""Commands that work on a file, with no server."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context, Option

from app.cli import inputs, options, output
from app.core.nowcast import parse_levels
from app.methods.engine import Task

if TYPE_CHECKING:
    import pandas as pd


def nowcast(
    context: Context,
    file: options.File,
    as_of: Annotated[int | None, options.day("Default: the newest vintage.")] = None,
    kind: options.Kind = "count",
    cadence: options.Cadence = "day",
    target_lag: options.TargetLag = 60,
    window: options.Window = 1,
    method: options.Method = "auto",
    quantiles: options.Quantiles = None,
    retrain_days: options.RetrainDays = 14,
    country: options.Country = None,
    tune: options.Tune = False,
    beta_prior: options.BetaPrior = True,
    solver: options.Solver = "interior_point",
    out: Annotated[Path | None, Option(help="Default: standard output.")] = None,
) -> None:
    """Nowcast one file."""
    from app.evaluation.backtest import replay, vintages_between
    from app.formats.tables import csv_chunks, nowcast_table

    levels = parse_levels(quantiles)
    task = inputs.task(context)
    history = inputs.history(context, task.settings)
    [(day, nowcasts)] = replay(task, history, vintages_between(history, None, as_of)[-1:])
    output.write(csv_chunks([nowcast_table([one.at(levels) for one in nowcasts], day, levels)]), out)
    fallbacks = output.Fallbacks()
    fallbacks.add(nowcasts)
    fallbacks.report()


def backtest(
    context: Context,
    file: options.File,
    start: Annotated[int | None, options.day("The first report date to replay. Default: the first.")] = None,
    end: Annotated[int | None, options.day("The last, inclusive. Default: the newest.")] = None,
    kind: options.Kind = "count",
    cadence: options.Cadence = "day",
    target_lag: options.TargetLag = 60,
    window: options.Window = 1,
    method: options.Method = "auto",
    quantiles: options.Quantiles = None,
    retrain_days: options.RetrainDays = 14,
    country: options.Country = None,
    tune: options.Tune = False,
    beta_prior: options.BetaPrior = True,
    solver: options.Solver = "interior_point",
    out: Annotated[Path | None, Option(help="Write every nowcast to this CSV file.")] = None,
) -> None:
    """Replay each vintage as the service would have seen it, and print scores by lag."""
    from app.evaluation import scores
    from app.evaluation.backtest import replay, vintages_between
    from app.formats.tables import csv_chunks, nowcast_table

    levels = parse_levels(quantiles)
    task = inputs.task(context)
    history = inputs.history(context, task.settings)
    days = vintages_between(history, start, end)
    targets, fallbacks, sums = scores.Targets(history, task.settings, window), output.Fallbacks(), []

    def tables() -> Iterator[Any]:
        for day, nowcasts in output.with_progress(replay(task, history, days), len(days), "Replaying vintages"):
            fallbacks.add(nowcasts)
            sums.append(scores.totals(scores.score_cells(targets, day, nowcasts), "lag"))
            if out:
                yield nowcast_table([one.at(levels) for one in nowcasts], day, levels)

    output.write(csv_chunks(tables()), out)
    fallbacks.report()
    _print_scores(sums, task)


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
