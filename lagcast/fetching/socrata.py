"""A Socrata table, such as those of data.cdc.gov: all of its pages, from one state of it."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import httpx

from lagcast.core.errors import InvalidInput, Unavailable
from lagcast.fetching import web
from lagcast.fetching.rows import Table, json_in
from lagcast.fetching.web import Download, Reply, TryAgain, Web

PATH = re.compile(r"/(resource|api/id)/[a-z0-9]{4}-[a-z0-9]{4}(\.csv|\.json)?$")
TOKEN = "SOCRATA_APP_TOKEN"
PAGE_ROWS = 50_000  # The server may give fewer and not say so. So only an empty page is the end.
STAMP = "X-SODA2-Truth-Last-Modified"


class _Page(NamedTuple):
    reply: Reply
    table: Table

    @property
    def stamp(self) -> str | None:
        return self.reply.headers.get(STAMP) or self.reply.headers.get("last-modified")


def download(url: httpx.URL, source: Web, validators: Mapping[str, str]) -> Download | None:
    """None if it has not changed. A table that does not say when it changed must come out the same twice."""
    if "$query" in url.params:
        raise InvalidInput("An address with $query cannot be read in pages.", "Use $select and $where.")
    asking = {name: text for name, text in validators.items() if name != STAMP}
    previous = None
    for attempt in range(web.ATTEMPTS):
        first = _page(url, source, 0, asking)
        if first.reply.status == 304:
            if first.reply.headers.get(STAMP) in (None, validators.get(STAMP)):
                return None
            first = _page(url, source, 0, asking := {})  # It has changed, though not on its first page.
        table = _whole(url, source, first)
        if table and (first.stamp or table == previous):
            stamp = {STAMP: first.stamp} if first.stamp else {}
            own = Download.of(first.reply).validators | stamp if stamp else {}
            return Download(table.as_file(), web.http_date(first.stamp), own)
        if not (previous := table):
            web.pause(attempt)
    cause = f"{web.shown(url)} changed while it was being read, {web.ATTEMPTS} times over."
    raise Unavailable(cause, "Nothing of it was used. Try again later.")


def _whole(url: httpx.URL, source: Web, first: _Page) -> Table | None:
    """None if it changed between two pages."""
    rows, page, size = [], first, 0
    while page.table.rows:
        rows += page.table.rows
        size += len(page.reply.content)
        source.limits.check_download(size)
        source.limits.check_cells(len(rows) * len(rows[0]), costly=True)
        last, page = page, _page(url, source, len(rows), {})
        if page.stamp != first.stamp or (page.table.rows and page.table.header != first.table.header):
            return None
        if len(page.table.rows) > 1 and page.table == last.table and page.table.rows[0] != page.table.rows[-1]:
            raise InvalidInput(f"{web.shown(url)} gives the same rows for every page.", "Check the address.")
    return Table(first.table.header, rows)


def _page(url: httpx.URL, source: Web, offset: int, headers: Mapping[str, str]) -> _Page:
    """Without an order that no two rows share, pages may overlap. Rows that are grouped have no `:id`."""
    order = url.params.get("$group", ":id")

    def parse(reply: Reply) -> _Page:
        if reply.headers.get("X-SODA2-Data-Out-Of-Date", "").lower() == "true":
            raise TryAgain("answers from a copy that is out of date")
        return _Page(reply, _table(reply, url, source))

    return source.get(url.copy_merge_params({"$order": order, "$limit": PAGE_ROWS, "$offset": offset}), parse, headers)


def _table(reply: Reply, url: httpx.URL, source: Web) -> Table:
    if reply.status == 304:
        return Table(None, [])
    if url.path.endswith(".csv"):
        return Table.of_csv(reply.content, source.limits)
    rows = json_in(reply.content, source.limits)
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise TryAgain("sent JSON that is no list of rows")
    return Table(None, rows)
