"""Delphi's Epidata, which keeps every version itself. Its rows have their own report dates, and are no snapshot."""

import re
from datetime import date, datetime, tzinfo
from functools import partial
from typing import Any

import httpx
from epiweeks import Week

from lagcast.core.calendar import iso, to_date, to_day, today
from lagcast.core.errors import InvalidInput
from lagcast.fetching import web
from lagcast.fetching.rows import Table, json_in
from lagcast.fetching.versions import Version, content_id
from lagcast.fetching.web import Reply, TryAgain, Web
from lagcast.formats.containers.records import EMPTY, TRUNCATED

V5, CLASSIC = re.compile(r"/epidata/v5/\w+/?$"), re.compile(r"/epidata/\w+/?$")
TOKEN = "DELPHI_EPIDATA_KEY"
FIRST_ISSUE = to_day(date(1997, 1, 1))
WHOLE = 1  # a classic reply's `result`, beside `TRUNCATED` and `EMPTY`


def is_archive(url: httpx.URL) -> bool:
    """Whether it gives all versions, and so can be asked for those after a day."""
    if V5.search(url.path):
        return url.path.rstrip("/").endswith("/archive") and url.params.get("report_time_query", ">").startswith(">")
    is_covidcast = url.path.rstrip("/").endswith("/epidata/covidcast")
    return is_covidcast and not {"issues", "as_of", "lag"} & url.params.keys()


def table(url: httpx.URL, source: Web, since: int | None = None) -> Table:
    """With `since`, at least the versions of that day and after."""
    url = url.copy_remove_param("format")  # In any other, a classic reply does not say that it is truncated.
    if CLASSIC.search(url.path):
        return Table(None, _classic(url, source, _issues(url, since)))
    if since is not None:  # A day in the east begins on UTC's day before.
        url = url.copy_set_param("report_time_query", f">{iso(since - 2)}")
    return source.get(url.copy_remove_param("limit"), lambda reply: Table.of_csv(reply.content, source.limits))


def versions(url: httpx.URL, source: Web, since: int | None, zone: tzinfo | None = None) -> list[Version]:
    """One for each day from `since`, which may have gained rows, or else one for all. Each is known by its last day.

    `zone` is the one in which the reader will date times that are in UTC.
    """
    whole, by_day = table(url, source, since), dict[int, list[Any]]()
    try:
        at = whole.header.index("report_time") if whole.header and whole.rows else "issue"
        for row in whole.rows:
            by_day.setdefault(_day(str(row[at]), zone), []).append(row)
    except (ValueError, KeyError):
        cause = f"The rows of {web.shown(url)} do not all have a report_time or an issue."
        raise InvalidInput(cause, "Ask for that column too.") from None
    groups = [sorted(by_day)] if since is None else [[day] for day in sorted(by_day) if day >= since]
    made = []
    for days in filter(None, groups):
        last_rows = whole._replace(rows=sorted(by_day[days[-1]], key=repr))
        content = whole._replace(rows=[row for day in days for row in by_day[day]]).as_file()
        made.append(Version(content_id(last_rows.as_file()), days[-1], "epidata", partial(bytes, content)))
    return made


def _is_weekly(url: httpx.URL) -> bool:
    return url.params.get("time_type") == "week" or url.params.get("time", "").startswith("week")


def _day(issue: str, zone: tzinfo | None = None) -> int:
    """A week's is its last."""
    if len(issue) == 6:
        return to_day(Week.fromstring(issue).enddate())
    moment = datetime.fromisoformat(issue)
    return to_day((moment.astimezone(zone) if zone and moment.tzinfo else moment).date())


def _issues(url: httpx.URL, since: int | None) -> tuple[int, int] | None:
    """The first and the last day, if it is asked for a range of issues."""
    if is_archive(url):
        return since or FIRST_ISSUE, max(today(), since or 0)
    try:
        first, last = url.params.get("issues", "").split("-")
        return _day(first), _day(last)
    except ValueError:
        return None


def _classic(url: httpx.URL, source: Web, issues: tuple[int, int] | None) -> list[Any]:
    """A truncated reply is thrown away, and its issues are asked for in two parts, split at its middle one."""
    is_weekly = _is_weekly(url) or len(url.params.get("issues", "").partition("-")[0]) == 6

    def written(day: int) -> str:
        return Week.fromdate(to_date(day)).cdcformat() if is_weekly else iso(day).replace("-", "")

    rows, waiting = [], [issues]
    while waiting:
        span = waiting.pop()
        result, some = _reply(url.copy_set_param("issues", "-".join(map(written, span))) if span else url, source)
        if result != TRUNCATED:
            rows += some
            source.limits.check_cells(len(rows) * len(rows[0]) if rows else 0, costly=True)
            continue
        days = sorted({_day(str(row["issue"])) for row in some if "issue" in row})
        if not span or not days or written(span[0]) == written(span[1]):
            cause = f"{web.shown(url)} has more rows than one reply holds, and would be cut short."
            raise InvalidInput(cause, "Ask for fewer places or dates, or for a range as issues=FIRST-LAST.")
        step = 7 if is_weekly else 1
        middle = max(min(days[(len(days) - 1) // 2], _day(written(span[1])) - step), _day(written(span[0])))
        waiting += [(middle + step, span[1]), (span[0], middle)]
    return rows


def _reply(url: httpx.URL, source: Web) -> tuple[int, list[Any]]:
    def parse(reply: Reply) -> dict[str, Any]:
        if not isinstance(document := json_in(reply.content, source.limits), dict):
            raise TryAgain("sent JSON that is no reply of Epidata's")
        return document

    document = source.get(url, parse)
    result, rows = document.get("result"), document.get("epidata") or []
    if result not in (WHOLE, TRUNCATED, EMPTY) or not all(isinstance(row, dict) for row in rows):
        said = source.scrubbed(str(document.get("message")), url)[:300]
        raise InvalidInput(f"{web.shown(url)} says {said!r}.", "Check the address.")
    return result, rows
