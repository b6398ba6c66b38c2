"""Sending files to a running service."""

import gzip
import json
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from app.cli import inputs, options, output
from app.core.errors import InvalidInput, Unavailable
from app.formats.options import ReadOptions

if TYPE_CHECKING:
    import httpx

PACKED = (b"\x1f\x8b", b"PK", b"PAR1")
TRANSIENT = (408, 429, 500, 502, 503, 504)


@inputs.reading
def push(
    context: Context,
    files: Annotated[list[Path], Argument(exists=True, help="Files, or folders of snapshots dated by name.")],
    signal: Annotated[str, Option(help="The signal to add them to.")],
    url: Annotated[str, Option(envvar="LAGCAST_URL", help="Where the service is.")] = "http://127.0.0.1:8000",
    key: Annotated[
        str | None, Option(envvar="LAGCAST_KEY", help="A write key. The variable keeps it out of `ps`.")
    ] = None,
    replace: Annotated[bool, Option("--replace", help="Overrule stored values of the same report date.")] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Show the receipts, and store nothing.")] = False,
    wait: Annotated[float, Option(min=0, max=600, help="Seconds to wait for the last file's nowcasts.")] = 0,
    retries: Annotated[int, Option(min=0, max=20, help="For each file, while the service is away or busy.")] = 5,
    as_json: Annotated[bool, Option("--json", help="Print each receipt whole, as a line of JSON.")] = False,
) -> None:
    """Push files, oldest first. Exits with 0 if all are stored, 1 if one is refused, and 75 to try again later."""
    import httpx

    from app.formats import dates

    paths = sorted(inputs.files_in(files), key=lambda path: dates.in_name(path.name) or 0)
    asked = options.given(context, ReadOptions).model_dump(mode="json", exclude_none=True)
    asked |= {"signal": signal, "replace": replace, "dry_run": dry_run}
    headers = {b"Authorization": f"Bearer {key.strip()}".encode()} if key else {}
    refused = 0
    with httpx.Client(headers=headers, timeout=httpx.Timeout(900 + wait, connect=10)) as client:
        for path in output.with_progress(paths, len(paths), "Pushing"):
            name = output.printable(path.name)
            query = asked | {"filename": name, "wait": wait if path == paths[-1] else 0}
            answer = _send(client, url, query, path.read_bytes(), retries)
            if answer.is_success and "added" in (receipt := _body(answer)):
                print(json.dumps(receipt) if as_json else f"{name}: {_summary(receipt)}", flush=True)
                for warning in receipt["warnings"]:
                    output.warn(f"{name}: {warning}")
            elif answer.status_code in (409, 413, 422):  # The fault is this file's, so the others still go.
                refused += 1
                output.warn(f"{name}: {_detail(answer)}")
            else:
                raise InvalidInput(_detail(answer), f"{name} and any files after it were not stored.")
    if refused:
        raise InvalidInput(
            f"{refused} of {len(paths)} files were refused.", "Mend them and push again; repeats are harmless."
        )


def _send(client: "httpx.Client", url: str, query: dict[str, Any], content: bytes, retries: int) -> "httpx.Response":
    """A push that is repeated changes nothing, so it is safe to retry even one that may have been stored."""
    import httpx

    content = gzip.compress(content, 1) if len(content) > 2**20 and not content.startswith(PACKED) else content
    for attempt in range(retries + 1):
        try:
            answer = client.post(f"{url.rstrip('/')}/ingest", params=query, content=content)
            if answer.status_code not in TRANSIENT:
                return answer
            trouble = _detail(answer)
        except (httpx.InvalidURL, httpx.UnsupportedProtocol):
            raise InvalidInput("The URL cannot be used.", "Give --url or LAGCAST_URL as http://HOST:PORT.") from None
        except httpx.LocalProtocolError:
            raise InvalidInput("The key cannot be sent.", "Check it for line breaks.") from None
        except httpx.TransportError as error:
            trouble = f"The service cannot be reached: {error or type(error).__name__}."
        if attempt < retries:
            output.warn(f"{trouble} Trying again in {(pause := min(2**attempt, 60))} s.")
            time.sleep(pause)
    raise Unavailable(trouble, "Run the same command later; repeats are harmless.")


def _body(answer: "httpx.Response") -> dict[str, Any]:
    try:
        return dict(answer.json())
    except (ValueError, TypeError):
        return {}


def _detail(answer: "httpx.Response") -> str:
    problem = _body(answer)
    if "remedy" not in problem:
        return f"The answer, {answer.status_code}, is not Lagcast's. Check --url."
    remedy = "Set LAGCAST_KEY to a write key." if answer.status_code == 401 else output.in_flags(problem["remedy"])
    return f"{problem['detail'].removesuffix(problem['remedy'])}{remedy}"


def _summary(receipt: dict[str, Any]) -> str:
    counts = ", ".join(f"{receipt[name]} {name}" for name in ("added", "changed", "unchanged", "withdrawn"))
    dates = " to ".join(dict.fromkeys((receipt["first_report_date"], receipt["last_report_date"])))
    form = "a snapshot" if receipt["read_as"]["snapshot"] else receipt["read_as"]["form"]
    return f"{counts}; read as {form}, published {dates}{' (dry run)' * receipt['dry_run']}"
