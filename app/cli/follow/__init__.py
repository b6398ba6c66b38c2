"""`lagcast follow`: keeping signals fresh from their sources. It is a client of the service, which fetches nothing."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from app.cli import options

Files = Annotated[
    list[Path], Argument(exists=True, dir_okay=False, help="TOML that names each signal, its settings and its source.")
]


def follow(
    files: Files,
    once: Annotated[bool, Option("--once", help="Look at each source once and exit, as for cron.")] = False,
    data_dir: Annotated[
        Path,
        Option(envvar="LAGCAST_DATA_DIR", file_okay=False, help="Releases wait here until the service has them."),
    ] = Path("lagcast-data"),
    url: options.Url = options.LOCAL,
    key: options.Key = None,
) -> None:
    """Create signals, load their histories, and push each new release once.

    With --once it exits with 0 if all is well, 1 if a source failed, 75 if that may pass, and 3 if one is overdue.
    """
    from app.cli.follow import schedule, sources_file

    followers = schedule.followers(sources_file.read(files), data_dir, url, key)
    if not once:
        schedule.forever(followers)
    raise typer.Exit(schedule.once(followers))
