"""Commands that run the service."""

import gc
import logging
import signal
import socket
import sys
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from lagcast.core.errors import InvalidInput

if TYPE_CHECKING:
    from app.services.runtime import Runtime


def _runtime() -> "Runtime":
    from app.services.operations import logs
    from app.services.operations.config import Config
    from app.services.runtime import Runtime

    config = Config.from_environment()
    logs.configure(config.log_format)
    return Runtime(config)


def serve(
    host: Annotated[str, Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535)] = 8000,
    demo: Annotated[bool, Option("--demo", help="Add simulated signals.")] = False,
    follow: Annotated[
        list[Path] | None,
        Option(
            exists=True, dir_okay=False, metavar="FILE", help="Also run `lagcast follow` on it. It may be repeated."
        ),
    ] = None,
) -> None:
    """Serve the API and, with no broker set, run the workers too."""
    import uvicorn

    from app.api import application, protocol
    from app.api.middleware import access
    from app.services import demo as simulated
    from workers import embedded

    runtime = _runtime()
    if not runtime.config.write_keys and not access.is_loopback(host):
        cause = f"With no write key, anyone who can reach {host or 'this machine'} could change the data."
        raise InvalidInput(cause, "Set LAGCAST_WRITE_KEYS, or leave out --host.")
    is_embedded = not runtime.config.broker_url
    listener = _listen(host, port)
    following = _following(follow, runtime, listener) if follow else nullcontext()
    if is_embedded:
        runtime.database.migrate()
    else:
        runtime.database.require_current()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # Uvicorn raises it again once it has drained.
    with embedded.pool(runtime) if is_embedded else nullcontext():
        url = _url(host, listener.getsockname()[1]) + runtime.config.root_path.rstrip("/")
        if demo:
            simulated.load(runtime)
        print(f"Lagcast's dashboard is at {url} (API reference: {url}/docs)", flush=True)
        if demo:
            query = "signal=simulated-cases&location=01&quantiles=0.025,0.5,0.975&format=csv"
            print(f"The demo's data is simulated. Try:\n  curl '{url}/nowcast?{query}'", flush=True)
        for warning in access.warnings(runtime.config, host):
            logging.getLogger("lagcast.access").warning(warning)
        config = protocol.server_config(application.create(runtime), timeout_graceful_shutdown=20)
        gc.freeze()  # Or else a long answer's many small objects have the collector walk every loaded module.
        with following:
            uvicorn.Server(config).run([listener])


def _following(files: list[Path], runtime: "Runtime", listener: socket.socket) -> AbstractContextManager[None]:
    """The files are checked now, and the follower starts with the block."""
    from app.cli.follow import schedule, sources_file

    host, port = listener.getsockname()[:2]
    url = _url({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port)
    key = next(iter(runtime.config.write_keys), None)
    return schedule.beside_the_service(sources_file.read(files), runtime.config.data_dir, url, key)


def _url(host: str, port: int) -> str:
    return f"http://{f'[{host}]' if ':' in host else host}:{port}"


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = f"Cannot listen on {host}:{port}: {error.strerror}."
        raise InvalidInput(cause, "Try another --port or --host.") from None


def worker(
    queue: Annotated[Literal["cpu", "gpu"], Option(help="The queue to serve.")] = "cpu",
    concurrency: Annotated[int, Option(min=1, help="Jobs at a time. Each uses LAGCAST_THREADS threads.")] = 1,
) -> None:
    """Run jobs from a Celery queue."""
    from workers import distributed

    distributed.work(_runtime(), queue, concurrency)


def scheduler() -> None:
    """Start due refits, recover lost jobs and delete what has expired, every LAGCAST_SWEEP_SECONDS."""
    from workers import distributed

    distributed.schedule(_runtime())


def migrate() -> None:
    """Create the database schema, or bring it up to date."""
    _runtime().database.migrate()
    print("The schema is up to date.")


def copy(
    source: Annotated[str, Argument(help="A database URL, or the path of a SQLite file.")],
    target: Annotated[str, Argument(help="The same, of a database that is new or empty.")],
) -> None:
    """Copy an installation's data: to back it up, to restore it, or to move it to PostgreSQL."""
    from app.store import transfer
    from app.store.connection.database import Database

    if "://" not in source and not Path(source).is_file():
        raise InvalidInput(f"There is no file {source}.", "An embedded installation's is lagcast-data/lagcast.db.")
    ends = [Database(end if "://" in end else f"sqlite:///{Path(end).resolve()}") for end in (source, target)]
    counts = transfer.copy(*ends)
    for database in ends:
        database.close()
    copied = ", ".join(f"{counts[name]:,} {name}" for name in ("signals", "series", "revisions", "nowcasts"))
    print(f"Copied {copied}.")
