"""Commands that work on a file, with no server."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Context, Option

import lagcast
from app.cli import options, output
from lagcast.core.calendar import optional_date
from lagcast.core.results.trend import DEFAULT_LEVELS
from lagcast.core.signal import Settings
from lagcast.formats import disk
from lagcast.formats.hubs.hubverse import HubOptions
from lagcast.formats.writing.tables import csv_chunks, parquet_chunks
from lagcast.sampling import paths

if TYPE_CHECKING:
    from lagcast.evaluation.diagnostics.report import Diagnostics
    from lagcast.results import Backtest


@options.taking(HubOptions, "With --format hubverse")
@options.nowcasting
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
    samples: options.Samples = None,
    seed: options.Seed = 0,
    places: options.Places = None,
    tasks: Annotated[str | None, options.file("The hub's tasks.json.")] = None,
    ahead: Annotated[
        int | None,
        Option(metavar="DAYS", help="Also forecast, up to this many days after the vintage. --tasks implies enough."),
    ] = None,
    past: options.Past = None,
) -> None:
    """Nowcast one file."""
    hub, is_parquet = options.given(context, HubOptions), format.endswith("parquet") or disk.is_parquet(out)
    _check_chart(plot)
    if samples is not None:
        paths.check(samples, seed)
    asked: dict[str, Any] = options.keywords(context) | {"method": method, "window": window, "signal": signal}
    asked |= {"places": places, "as_of": optional_date(as_of), "quantiles": quantiles, "ahead": ahead, "past": past}
    if format.startswith("hubverse") or tasks:
        submission = lagcast.submission(file, tasks=tasks, samples=samples, seed=seed, **dict(hub), **asked)
        result, tables = submission.nowcast, iter([submission.table])
        if out and (out.is_dir() or not (out.suffix or out.exists() or str(out) == "-")):
            out.mkdir(parents=True, exist_ok=True)
            out /= f"{submission.name}.{'parquet' if is_parquet else 'csv'}"
    else:
        result = lagcast.nowcast(file, **asked)
        tables = result.sample_tables(samples, seed) if samples else iter([result.to_arrow()])
    disk.write((parquet_chunks if is_parquet else csv_chunks)(tables), out)
    if plot:
        result.plot(plot)


@options.nowcasting
def trend(
    context: Context,
    file: options.File,
    as_of: Annotated[int | None, options.day("Default: the newest vintage.")] = None,
    signal: options.Signal = None,
    window: Annotated[int, Option(help="Compare sums over this many periods, in place of weeks.")] = 1,
    method: options.Method = "auto",
    quantiles: Annotated[str, Option(help="Levels, separated by commas.")] = DEFAULT_LEVELS,
    format: Annotated[
        Literal["table", "csv", "parquet"] | None, Option(help="Default: a table, or as --out ends.")
    ] = None,
    out: Annotated[Path | None, Option(help="A CSV or .parquet file. Default: standard output.")] = None,
    plot: options.Plot = None,
    places: options.Places = None,
    details: Annotated[
        bool, Option("--details", help="Give a CSV or Parquet file the direction, the level and the flags too.")
    ] = False,
) -> None:
    """Say whether each series is growing, how high it is, and what its Rt is."""
    _check_chart(plot)
    asked: dict[str, Any] = options.keywords(context) | {"quantiles": quantiles, "signal": signal, "places": places}
    trends = lagcast.nowcast(file, as_of=optional_date(as_of), method=method, window=window, **asked).trend(quantiles)
    if format == "table" or not (format or out):
        disk.write([trends.as_text(rows=None).encode(), b"\n"], out)
    else:
        chunks = parquet_chunks if format == "parquet" or disk.is_parquet(out) else csv_chunks
        disk.write(chunks([trends.to_arrow(details)]), out)
    if plot:
        trends.plot(plot)


@options.taking(Settings, "Labels", "title", "unit", "source")
@options.nowcasting
def briefing(
    context: Context,
    file: options.File,
    as_of: Annotated[int | None, options.day("Default: the newest vintage.")] = None,
    signal: options.Signal = None,
    window: Annotated[int, Option(help="Speak of sums over this many periods, in place of weeks.")] = 1,
    method: options.Method = "auto",
    format: Annotated[
        Literal["html", "text"] | None, Option(help="Default: html, or text if --out ends in .txt.")
    ] = None,
    out: Annotated[Path | None, Option(help="Default: standard output.")] = None,
    places: options.Places = None,
    replays: Annotated[int, Option(min=0, help="Older vintages to replay, to say how such statements turned out.")] = 8,
) -> None:
    """Write one page in plain sentences: where it is growing, how high it is, what changed, and what is odd."""
    asked: dict[str, Any] = options.keywords(context) | {"method": method, "window": window, "signal": signal}
    labels = {name: asked.pop(name, None) for name in ("title", "unit", "source")}
    result = lagcast.nowcast(file, as_of=optional_date(as_of), places=places, **asked)
    format = format or ("text" if out and out.suffix.lower() == ".txt" else "html")
    disk.write([result.briefing(format=format, replays=replays, **labels).encode()], out)


@options.nowcasting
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
    dates: Annotated[
        str | None,
        Option(help="Replay only these report dates, separated by commas. Each gets a full replay's numbers."),
    ] = None,
    samples: options.Samples = None,
    seed: options.Seed = 0,
    places: options.Places = None,
    ahead: options.Ahead = 0,
    past: options.Past = None,
) -> None:
    """Replay each vintage as the service would have seen it, and print scores by lag, and by horizon."""
    _check_chart(plot)
    asked: dict[str, Any] = options.keywords(context) | {"ahead": ahead, "past": past}
    result = lagcast.backtest(
        file,
        start=optional_date(start),
        end=optional_date(end),
        dates=None if dates is None else dates.replace(",", " ").split(),
        method=method,
        window=window,
        quantiles=quantiles,
        signal=signal,
        out=out,
        keep=False,
        samples=samples,
        seed=seed,
        places=places,
        **asked,
    )
    _print_scores(result)
    if ahead:
        _print_forecast_scores(result)
    if plot:
        result.plot(plot)


def _print_scores(result: "Backtest") -> None:
    import pandas as pd

    from lagcast import verdicts

    if (by_lag := result.scores("lag")).empty:
        target_lag = result.task.settings.target_lag
        print(f"Nothing can be scored: no replayed date has reached lag {target_lag} in this file.")
        return
    unreported = result.scores("unreported").rename(index="{} (no report)".format)
    table = pd.concat([by_lag, unreported, result.scores()]).rename_axis("lag").reset_index()
    print(table.to_string(index=False, float_format="{:.4g}".format), flush=True)
    print(*verdicts.of_nowcasts(result.record, result.said, result.places), sep="\n", file=sys.stderr)
    for row in result.scores("trend").itertuples():
        print(
            f"Whether a week rose was told rightly in {row.right:.0%} of {row.trends:,} trends, against "
            f"{row.right_reported:.0%} for the reported values. The Brier score was {row.brier:.3f}, against "
            f"{row.brier_reported:.3f}.",
            file=sys.stderr,
        )


def _print_forecast_scores(result: "Backtest") -> None:
    from lagcast import verdicts

    if not (table := result.scores("horizon")).empty:
        print(f"\n{table.reset_index().to_string(index=False, float_format='{:.4g}'.format)}", flush=True)
    print(verdicts.of_forecasts(table, result.task.settings), file=sys.stderr)


@options.reading
@options.taking(Settings, "Fitting", "retrain_days", "country", "combine")
@options.describing
def refine(
    context: Context,
    file: Annotated[str, options.history("The target's revisions.", metavar="HISTORY")],
    forecasts: Annotated[str, options.file("A hub model-output file, or a folder of them.", Argument, "FORECASTS")],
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

    asked: dict[str, Any] = options.keywords(context) | {"start": optional_date(start), "end": optional_date(end)}
    result = lagcast.refine(file, forecasts, due_days=due_days, target=target, signal=signal, **asked)
    disk.write_tables([typed(result.table) if disk.is_parquet(out) else result.table], out)
    latest = {model: shares for (model, _), shares in result.shares.items()}
    for model, shares in latest.items():
        shown = ", ".join(f"{source} {share:g}" for source, share in shares.items())
        output.warn(f"The share of each correction that the last round of {model} got: {shown}")


@options.reading
@options.taking(Settings, "The signal", "totals")
@options.describing
def diagnostics(
    context: Context,
    file: options.File,
    as_of: Annotated[int | None, options.day("Default: the newest vintage.")] = None,
    signal: options.Signal = None,
    as_json: Annotated[bool, Option("--json", help="Print everything, as `/diagnostics` does.")] = False,
    places: options.Places = None,
) -> None:
    """Show how a file backfills, when it settles, and what went wrong with its reporting."""
    result = lagcast.diagnostics(
        file, as_of=optional_date(as_of), signal=signal, places=places, **options.keywords(context)
    )
    if as_json:
        print(result.report.model_dump_json(indent=1))
    else:
        print("\n".join([*_backfill_lines(result.report), "", *result.findings()]))


@options.reading
@options.describing
def delays(
    context: Context,
    file: options.File,
    as_of: Annotated[int | None, options.day("Default: the newest vintage.")] = None,
    signal: options.Signal = None,
    out: Annotated[Path | None, Option(help="A CSV or .parquet file. Default: standard output.")] = None,
    plot: options.Plot = None,
) -> None:
    """Give each series' current delay distribution, as a table that --delay-prior takes."""
    _check_chart(plot)
    result = lagcast.delays(file, as_of=optional_date(as_of), signal=signal, **options.keywords(context))
    disk.write_tables([result.to_arrow()], out)
    if plot:
        result.plot(plot)


def _backfill_lines(report: "Diagnostics") -> list[str]:
    lines = [f"As of {report.as_of}, from dates followed for at least {report.followed_to} days:", ""]
    lines.append("lag  reported  10% to 90% of cells  backfill error")
    for row in report.by_lag:
        if row.lag <= 7 or row.lag % 7 == report.by_lag[0].lag % 7:
            band = f"{row.bands[0]:10.1%} to {row.bands[-1]:6.1%}"
            lines.append(f"{row.lag:3} {row.share:9.1%} {band} {row.backfill_error:15.3f}")
    return lines


def _check_chart(path: Path | None) -> None:
    from lagcast import plots  # It loads pandas, which a push or `--help` does not need.

    plots.check(path)
