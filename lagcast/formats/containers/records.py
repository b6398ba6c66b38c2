"""JSON and JSON Lines: a list of rows, a table in any of pandas' orientations, or an Epidata reply."""

import json
import re
from typing import Any

import numpy as np
import pyarrow as pa

from lagcast.core.errors import InvalidInput
from lagcast.core.limits import MAX_NESTING, Limits, check_columns
from lagcast.formats.cells.grid import Grid, Notes, shortened
from lagcast.formats.containers import header
from lagcast.formats.containers.header import Known

START = re.compile(rb"(?:\s*+(?://|```)[^\r\n]*+)*+\s*+(?=\{|\[\s*+(?:[\[\]{\"]|$))")
STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?')
SPACE = re.compile(r"(?:\s|```)*")
WANTED = 'Send a list of rows, such as [{"location": "06", "reference_date": "2024-01-01", "value": 5}].'
TRUNCATED, EMPTY = 2, -2


def read(content: bytes, known: Known, notes: Notes, limits: Limits) -> Grid:
    check_size(content, limits)
    start = START.match(content)
    documents = _documents(content.decode(), len(start.group().decode()) if start else 0)
    notes.facts["container"] = "json" if len(documents) == 1 else "json lines"
    rows = [row for document in documents for row in _rows(document, notes)]
    try:
        if rows and all(isinstance(row, list) for row in rows):
            cells = [(number, list(map(_text, row))) for number, row in enumerate(rows, 1)]
            best = header.find(cells[: header.SEARCHED], known)
            table, lines = header.gather(best.names or [""], cells[best.position + 1 :], "item", limits)
            return Grid(table, lines, notes, "item", has_decimal_point=True)
        for number, row in enumerate(rows, 1):
            if not isinstance(row, dict):
                raise InvalidInput(f"Item {number} of the JSON is not a row: {shortened(ascii(row))}.", WANTED)
        names = list({name: None for row in rows for name in row})
        check_columns(len(names))
        limits.check_cells(len(names) * len(rows), costly=True)
        columns = [pa.array([_text(row.get(name)) for row in rows], pa.string()) for name in names]
        return Grid(pa.table(columns, names), np.arange(len(rows)) + 1, notes, "item", has_decimal_point=True)
    except UnicodeEncodeError:
        raise InvalidInput("The JSON holds half of a surrogate pair.", "Write the character whole.") from None


def check_size(content: bytes, limits: Limits) -> None:
    """Before parsing, which takes many times the file's size in memory."""
    limits.check_cells(sum(map(content.count, (b",", b"[", b"{", b"\n"))) // 2, costly=True)
    limits.check_cells(content.count(b'"') // 8, costly=True)
    brackets = np.frombuffer(STRING.sub(b"", content).translate(None, bytes(set(range(256)) - set(b"[]{}"))), np.uint8)
    if np.where(np.isin(brackets, list(b"[{")), np.int8(1), np.int8(-1)).cumsum(dtype=np.int32).max() > MAX_NESTING:
        raise InvalidInput(f"The JSON is nested more than {MAX_NESTING} deep.", WANTED)


def _documents(text: str, position: int) -> list[Any]:
    """Numbers stay text, as they are in every other container."""
    decoder, documents = json.JSONDecoder(parse_float=unambiguous, parse_int=str, parse_constant=str, strict=False), []
    while position < len(text):
        try:
            document, position = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            cause = f"The JSON breaks at line {error.lineno}, character {error.colno}: {error.msg}."
            raise InvalidInput(cause, "Look for a missing bracket or a comma too many, or a file cut short.") from None
        documents.append(document)
        position = space.end() if (space := SPACE.match(text, position)) else position
    return documents


def unambiguous(number: str) -> str:
    """With a fourth decimal, a point cannot be taken for a thousands separator."""
    return number + "0" if number[-4:-3] == "." and number[-3:].isdigit() else number.removesuffix(".0")


def _rows(document: Any, notes: Notes) -> list[Any]:
    if not isinstance(document, dict):
        return document if isinstance(document, list) else [document]
    if "epidata" in document or document.keys() == {"result", "message"}:
        return _epidata(document, notes)
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        return [document["columns"], *document["data"]]
    parts = list(document.values())
    tables = [part for part in parts if isinstance(part, list) and part and isinstance(part[0], dict)]
    if len(tables) == 1:
        return tables[0]
    if parts and all(isinstance(part, list) and len(part) == len(parts[0]) for part in parts):
        return [dict(zip(document, row, strict=True)) for row in zip(*parts, strict=True)]
    if parts and all(isinstance(part, dict) for part in parts):
        if all(key.isdigit() for key in document):
            return parts
        by_row: dict[str, dict[str, Any]] = {}
        for name, part in document.items():
            for key, cell in part.items():
                by_row.setdefault(key, {})[name] = cell
        return list(by_row.values())
    return [document]


def _epidata(reply: dict[str, Any], notes: Notes) -> list[Any]:
    result, rows = reply.get("result"), reply.get("epidata")
    if result == str(TRUNCATED):
        notes.warnings.append("Epidata truncated this reply, so rows are missing. Ask it for less at a time.")
    elif result == str(EMPTY) or not rows or not isinstance(rows, list):
        cause = f"The Epidata reply has no rows; it says {shortened(ascii(reply.get('message')))}."
        raise InvalidInput(cause, "Check the query that fetched it.")
    return list(rows or [])


def _text(cell: Any) -> str:
    return cell if isinstance(cell, str) else "" if cell is None else json.dumps(cell)
