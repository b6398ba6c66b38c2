"""The pages of an API's table as rows, and rows as one file again. Their cells are left for the reader."""

import csv
import io
import json
from typing import Any, NamedTuple

from lagcast.core.limits import Limits
from lagcast.fetching.web import TryAgain
from lagcast.formats.containers import records


class Table(NamedTuple):
    header: list[str] | None  # None for JSON, whose rows are mappings
    rows: list[Any]

    @classmethod
    def of_csv(cls, content: bytes, limits: Limits) -> "Table":
        limits.check_cells(content.count(b",") + content.count(b"\n"), costly=True)
        text = io.StringIO(content.decode("utf-8-sig", errors="surrogateescape"), newline="")
        try:
            header, *rows = [*filter(None, csv.reader(text, strict=True))] or [[]]
        except csv.Error as error:
            raise TryAgain(f"sent CSV that is broken or cut short: {error}") from None
        if any(len(row) != len(header) for row in rows):
            raise TryAgain("sent CSV in which a row is cut short")
        return cls(header, rows)

    def as_file(self) -> bytes:
        if self.header is None:
            return json.dumps(self.rows).encode()
        text = io.StringIO(newline="")
        csv.writer(text, lineterminator="\n").writerows([self.header, *self.rows])
        return text.getvalue().encode(errors="surrogateescape")


def json_in(content: bytes, limits: Limits) -> Any:
    try:
        if records.START.match(content):
            records.check_size(content, limits)
            return json.loads(content)
    except ValueError:
        pass
    raise TryAgain("sent JSON that is broken or cut short")
