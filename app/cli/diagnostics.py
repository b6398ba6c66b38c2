"""Diagnostics of a file, with no server."""

from typing import TYPE_CHECKING, Annotated

from typer import Context, Option

import lagcast
from app.cli import inputs, options
from lagcast.core.calendar import optional_date

if TYPE_CHECKING:
    from lagcast.evaluation.diagnostics.report import Diagnostics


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
    result = lagcast.diagnostics(file, as_of=optional_date(as_of), signal=signal, **inputs.keywords(context))
    print(
        result.report.model_dump_json(indent=1)
        if as_json
        else "\n".join([*_lines(result.report), "", *result.findings()])
    )


def _lines(report: "Diagnostics") -> list[str]:
    lines = [f"As of {report.as_of}, from dates followed for at least {report.followed_to} days:", ""]
    lines.append("lag  reported  10% to 90% of cells  backfill error")
    for row in report.by_lag:
        if row.lag <= 7 or row.lag % 7 == report.by_lag[0].lag % 7:
            lines.append(
                f"{row.lag:3} {row.share:9.1%} {row.bands[0]:10.1%} to {row.bands[-1]:6.1%} {row.backfill_error:15.3f}"
            )
    return lines
