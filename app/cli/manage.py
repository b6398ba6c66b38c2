"""Looking after a running service's signals, and putting their histories right."""

import json
from typing import Annotated, Any

import typer
from typer import Argument, Context, Option

from app.cli import options, push
from app.cli.options import LOCAL, Key, Url
from lagcast.core.calendar import optional_date
from lagcast.core.errors import InvalidInput, NotFound
from lagcast.core.signal import Settings

signal = typer.Typer(no_args_is_help=True, help="List, create, change and delete signals.")

Name = Annotated[str, Argument(help="The signal.")]
DryRun = Annotated[bool, Option("--dry-run", help="Say what would change, and change nothing.")]
AsJson = Annotated[bool, Option("--json", help="Print the service's answer whole.")]
LISTS = ("windows", "methods", "companions")
SHOWN = 8  # names or dates in a line


@signal.command("list")
def list_signals(url: Url = LOCAL, key: Key = None, as_json: AsJson = False) -> None:
    """Show every signal."""
    body = options.client(url, key).connection.json("GET", "/signals", {})
    lines = (
        f"{item['name']}: {item['settings']['kind']} by {item['settings']['cadence']}, {item['vintages']} vintages"
        + (f", published {push.published(item)}" if item["vintages"] else "")
        for item in body["items"]
    )
    print(json.dumps(body) if as_json else "\n".join(lines) or "There are no signals. `lagcast signal set` makes one.")


@signal.command("set")
@options.taking(Settings, "Settings. Separate the items of a list with commas", defaults=False)
def set_signal(context: Context, name: Name, url: Url = LOCAL, key: Key = None) -> None:
    """Create a signal, or change the settings that are named and keep the rest. An empty value is the default."""
    named = options.named(context, Settings)
    named |= {field: [word.strip() for word in named[field].split(",")] for field in LISTS if named.get(field)}
    changes: dict[str, Any] = {field: None if value in ("", ("",)) else value for field, value in named.items()}
    view = options.client(url, key).set_signal(name, **changes)
    print(f"{'Created' if view.created else 'Changed'} {name}: {json.dumps(view.settings)}")


@signal.command("places")
def set_places(
    name: Name,
    file: Annotated[str, options.file("A table or GeoJSON.", Argument)],
    columns: Annotated[str | None, Option(help="Roles for its columns, such as location:GEOID,name:NAME.")] = None,
    url: Url = LOCAL,
    key: Key = None,
) -> None:
    """Give a signal's locations their names, populations, parents and shapes."""
    print(f"{name} has {options.client(url, key).set_places(name, file, columns=columns).places:,} places.")


@signal.command("hub")
def set_hub(
    name: Name,
    file: Annotated[str, options.file("The hub's hub-config/tasks.json.", Argument)],
    url: Url = LOCAL,
    key: Key = None,
) -> None:
    """Have a signal's hubverse files follow a hub's own rules."""
    hub = options.client(url, key).set_hub(name, file)
    print(f"{name}'s hub has rounds from {hub.first_round} to {hub.last_round}, and the targets {hub.targets}.")


@signal.command("delete")
def delete_signal(
    name: Name,
    confirm: Annotated[str | None, Option(help="The signal's name again.")] = None,
    url: Url = LOCAL,
    key: Key = None,
) -> None:
    """Remove a signal with its history, log, nowcasts and forecasts. This cannot be taken back."""
    gone = options.client(url, key).delete_signal(name, confirm=confirm)
    print(f"Deleted {gone.pop('name')}: {', '.join(f'{count:,} {what}' for what, count in gone.items())}.")


def pushes(
    signal: Annotated[str | None, Option(help="Default: every signal.")] = None,
    limit: Annotated[int, Option(min=1, max=1000)] = 20,
    url: Url = LOCAL,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Show the log of pushes and removals, newest first."""
    body = options.client(url, key).connection.json("GET", "/pushes", {"signal": signal, "limit": limit})
    print(json.dumps(body) if as_json else "\n".join(map(_logged, body["items"])) or "Nothing has been pushed.")


def undo(
    push: Annotated[int | None, Argument(min=1, help="The id from a receipt, or from `lagcast pushes`.")] = None,
    signal: Annotated[str | None, Option(help="With no id, take back this signal's last standing push.")] = None,
    dry_run: DryRun = False,
    url: Url = LOCAL,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Take a push or a removal back."""
    client = options.client(url, key)
    if push is None:
        if signal is None:
            raise InvalidInput("No push was named.", "Give its id, which `lagcast pushes` shows, or give --signal.")
        log = client.pushes(signal, limit=1000)
        if (push := next((entry["id"] for entry in log if entry["undone_at"] is None), None)) is None:
            raise NotFound(f"{signal} has no recent push that stands.", "`lagcast pushes` shows its log.")
    elif signal not in (None, owner := client.connection.json("GET", f"/pushes/{push}", {})["signal"]):
        raise InvalidInput(f"Push {push} is of {owner}, not of {signal}.", "`lagcast pushes` shows the log.")
    outcome = client.undo(push, dry_run=dry_run)
    _report(outcome, f"{'Would take' if dry_run else 'Took'} back push {push} of {outcome['signal']}", as_json)


def remove(
    signal: Annotated[str, Option(help="The signal.")],
    report_date: Annotated[int | None, options.day("The vintage to remove.")] = None,
    location: Annotated[str | None, Option(help="Remove only the series of this location.")] = None,
    stratum: Annotated[str | None, Option(help="Remove only the series of this stratum.")] = None,
    dry_run: DryRun = False,
    url: Url = LOCAL,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Remove a vintage or some series. The removal is logged like a push, and can be taken back."""
    client, day = options.client(url, key), optional_date(report_date)
    outcome = client.remove(signal, report_date=day, location=location, stratum=stratum, dry_run=dry_run)
    _report(outcome, "Would change" if dry_run else f"Logged as push {outcome['push']}", as_json)


def _report(outcome: dict[str, Any], lead: str, as_json: bool) -> None:
    print(json.dumps(outcome) if as_json else f"{lead}: {_difference(outcome)}.")


def _difference(outcome: dict[str, Any]) -> str:
    revisions = [f"{outcome[f'revisions_{how}']:,} revisions {how}" for how in ("removed", "restored", "changed")]
    parts = [", ".join(revisions)]
    for field in ("series_removed", "series_restored", "vintages_removed", "vintages_restored"):
        if names := [name if isinstance(name, str) else "/".join(name.values()) for name in outcome[field]]:
            more = f" and {len(names) - SHOWN} more" if len(names) > SHOWN else ""
            parts.append(f"{field.replace('_', ' ')}: {', '.join(names[:SHOWN])}{more}")
    return "; ".join(parts)


def _logged(entry: dict[str, Any]) -> str:
    if entry["removal"]:
        what = f"removal: {_difference(entry['removal']['removed'])}"
    elif entry["counts"]:
        what = f"{entry['filename'] or 'no name'}: {push.counted(entry['counts'])}; published {push.published(entry)}"
    else:
        what = f"all that was stored before the upgrade, published {push.published(entry)}"
    when, state = entry["received_at"][:16].replace("T", " "), " (taken back)" if entry["undone_at"] else ""
    head = f"{entry['id']}  {when} UTC  {entry['signal']}  {what}{state}"
    return "\n    ".join("".join(filter(str.isprintable, line)) for line in (head, *entry["warnings"]))
