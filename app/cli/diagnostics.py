"""Diagnostics of a file, with no server."""

from typing import TYPE_CHECKING, Annotated

from typer import Context, Option

from app.cli import inputs, options

if TYPE_CHECKING:
    from app.evaluation.diagnostics.report import Diagnostics


@inputs.reading
@inputs.describing
def diagnostics(
    context: Context,
    file: options.File,
    as_of: Annotated[int | None, options.day("Default: the newest vintage.")] = None,
    signal: options.Signal = None,
    as_json: Annotated[bool, Option("--json", help="Print everything, as `/diagnostics` does.")] = False,
) -> None:
    """Show how a file backfills, when it settles, and what went wrong with its reporting."""
    from app.evaluation.backtest import vintages_between
    from app.evaluation.diagnostics import diagnose

    settings = inputs.settings(context)
    history = inputs.history(context, settings)
    day = int(vintages_between(history, None, as_of)[-1])
    series = history.known_on(day)
    chunks = (history.only(series[first : first + 16]) for first in range(0, len(series), 16))
    found = diagnose(chunks, len(series), settings, day)
    print(found.model_dump_json(indent=1) if as_json else "\n".join(_lines(found)))


def _lines(found: "Diagnostics") -> list[str]:
    def lag(days: int | None) -> str:
        return "not yet known" if days is None else f"{days} days"

    lines = [f"As of {found.as_of}, from dates followed for at least {found.followed_to} days:", ""]
    lines.append("lag  reported  10% to 90% of cells  backfill error")
    for row in found.by_lag:
        if row.lag <= 7 or row.lag % 7 == found.by_lag[0].lag % 7:
            lines.append(
                f"{row.lag:3} {row.share:9.1%} {row.bands[0]:10.1%} to {row.bands[-1]:6.1%} {row.backfill_error:15.3f}"
            )
    lines += ["", f"Settles within 5% after: {lag(found.settles_at)}"]
    lines.append(f"Suggested target lag: {lag(found.suggested_target_lag)}")
    lines.append(f"Missed vintages: {', '.join(map(str, found.missed_vintages)) or 'none'}")
    lines.append(f"Backlog dumps: {', '.join(str(dump.report_date) for dump in found.dumps) or 'none'}")
    return lines + [f"Warning: {warning}" for warning in found.warnings]
