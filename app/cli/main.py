import sys

import typer

from app import __version__
from app.cli import follow, manage, offline, output, push, service
from app.cli.output import REFUSED, TRY_LATER
from lagcast.core.errors import LagcastError, Unavailable

cli = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (service.serve, service.worker, service.scheduler, service.migrate, service.copy):
    cli.command(rich_help_panel="The service")(command)
for remote in (push.push, follow.follow, manage.pushes, manage.undo, manage.remove):
    cli.command(rich_help_panel="On a running service")(remote)
cli.add_typer(manage.signal, name="signal", rich_help_panel="On a running service")
for on_a_file in (
    offline.nowcast,
    offline.trend,
    offline.briefing,
    offline.backtest,
    offline.refine,
    offline.diagnostics,
    offline.delays,
):
    cli.command(rich_help_panel="On a file, with no server")(on_a_file)


@cli.callback(invoke_without_command=True)
def lagcast(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    """Nowcasts for epidemic counts that are still being revised."""
    if version:
        print(__version__)
        raise typer.Exit


def main() -> None:
    try:
        with output.warnings_as_lines():
            cli(prog_name="lagcast")
    except LagcastError as error:
        output.warn(output.explained(error))
        sys.exit(TRY_LATER if isinstance(error, Unavailable) else REFUSED)
    except OSError as error:
        output.warn(f"{error.filename or 'error'}: {error.strerror or error}")
        sys.exit(REFUSED)


if __name__ == "__main__":
    main()
