"""Sending files to a running service."""

import json
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context, Option

from app.cli import options, output
from lagcast.core.errors import Conflict, InvalidInput, LagcastError, TooLarge, Unavailable
from lagcast.formats.options import ReadOptions
from lagcast.messages import in_flags

if TYPE_CHECKING:
    from lagcast.client import Client


@options.reading
def push(
    context: Context,
    files: Annotated[list[str], options.history("Files or addresses, or folders or zip archives of files.")],
    signal: Annotated[str, Option(help="The signal to add them to.")],
    url: options.Url = options.LOCAL,
    key: options.Key = None,
    replace: Annotated[bool, Option("--replace", help="Overrule stored values of the same report date.")] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Show the receipts, and store nothing.")] = False,
    wait: Annotated[float, Option(min=0, max=600, help="Seconds to wait for the last file's nowcasts.")] = 0,
    retries: Annotated[int, Option(min=0, max=20, help="For each file, while the service is away or busy.")] = 5,
    as_json: Annotated[bool, Option("--json", help="Print each receipt whole, as a line of JSON.")] = False,
    strict: Annotated[bool, Option("--strict", help="Refuse a file that would draw a warning.")] = False,
    remember: Annotated[bool, Option("--remember", help="Keep the reading options for later pushes.")] = False,
) -> None:
    """Push files, oldest first. Exits with 0 if all are stored, 1 if one is refused, and 75 to try again later."""
    from lagcast.client import releases_for

    client, asked, refused = options.client(url, key, retries), options.keywords(context), 0
    asked |= {"replace": replace, "strict": strict, "dry_run": dry_run, "remember": remember}
    options.given(context, ReadOptions)  # A wrong flag is no fault of any one file.
    if "git" in asked:
        _push_commits(client, signal, files, asked | {"wait": wait}, as_json)
        return
    with output.warnings_as_lines():
        paths = releases_for(client, signal, files, asked)
    for path in output.with_progress(paths, len(paths), "Pushing"):
        name, seconds = path.name, wait if path is paths[-1] else 0
        try:
            with output.warnings_as_lines(f"{name}: "):
                receipt = client.push(signal, path.read(), wait=seconds, filename=name, **asked)
        except (Conflict, TooLarge, InvalidInput) as error:  # The fault is this file's, so the others still go.
            refused += 1
            output.warn(f"{name}: {output.explained(error)}")
            continue
        except Unavailable:
            raise
        except LagcastError as error:
            raise InvalidInput(" ".join(error.neutral), f"{name} and any files after it were not stored.") from None
        print(json.dumps(receipt) if as_json else f"{name}: {summary(receipt)}", flush=True)
    if refused:
        cause = f"{refused} of {len(paths)} files were refused."
        raise InvalidInput(cause, "Mend them and push again; repeats are harmless.")


def _push_commits(client: "Client", signal: str, files: list[str], asked: dict[str, Any], as_json: bool) -> None:
    """An old commit will never be mended, so only the refusal of the newest is a failure."""
    from lagcast.client import commits_pushed

    outcomes, failure = 0, None
    for version, receipt, refusal, is_newest in commits_pushed(client, signal, files, asked):
        outcomes += 1
        for warning in receipt["warnings"] if receipt else [f"It was skipped. {refusal and refusal.cause}"]:
            output.warn(f"{version.name}: {in_flags(warning)}")
        if receipt:
            print(json.dumps(receipt) if as_json else f"{version.name}: {summary(receipt)}", flush=True)
        failure = refusal if is_newest else failure
    if failure:
        raise failure
    if not outcomes:
        output.warn("Every version has been sent before. One that was taken back is sent again only with --replace.")


def counted(counts: dict[str, Any]) -> str:
    always, rarely = ("added", "changed", "unchanged", "withdrawn"), ("zeroed", "replaced", "dropped")
    return ", ".join(f"{counts[name]} {name}" for name in (*always, *filter(counts.get, rarely)))


def published(push: dict[str, Any]) -> str:
    return " to ".join(dict.fromkeys((push["first_report_date"], push["last_report_date"])))


def summary(receipt: dict[str, Any]) -> str:
    form = "a snapshot" if receipt["read_as"]["snapshot"] else receipt["read_as"]["form"]
    ending = "dry run" if receipt["dry_run"] else f"push {receipt.get('push')}"
    return f"{counted(receipt)}; read as {form}, published {published(receipt)} ({ending})"
