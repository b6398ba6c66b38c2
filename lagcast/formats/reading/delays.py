"""A table of delays, as `/delays` gives it or as someone wrote it by hand."""

from typing import Any

import numpy as np
from pydantic import ValidationError

from lagcast.core.delay_prior import KEYS, DelayCurve, as_curves
from lagcast.core.errors import InvalidInput
from lagcast.core.limits import Limits
from lagcast.formats.cells import numbers
from lagcast.formats.cells.grid import PADDING
from lagcast.formats.containers import open_grid
from lagcast.formats.options import FileOptions
from lagcast.formats.reading import roles
from lagcast.formats.reading.roles import Roles

VOCABULARY = {name: (name,) for name in (*KEYS, "share", "revised_down")} | {"lag": ("lag", "delay")}


def read(content: bytes, limits: Limits) -> list[dict[str, Any]]:
    """Its rows, for the setting `delay_prior`."""
    options = FileOptions()
    grid = open_grid(content, options, roles.known_names(VOCABULARY, {}), limits)
    grid = grid.only(~grid.is_empty(f"{PADDING}`"))
    if not len(grid):
        raise InvalidInput("The table of delays has no rows.", "Make one with `lagcast delays`.")
    named, columns = Roles(grid, VOCABULARY, {}), dict[str, list[Any]]()
    for role in ("lag", "share"):
        column = grid[named.require(role, "A table of delays has the columns lag and share.")]
        values = numbers.parse(grid, [column], options, are_counts=role == "lag")[0][:, 0]
        grid.fault(np.isnan(values), column, "is not a number", f"Give every row a {role}.")
        columns[role] = values.tolist()
    if (position := named.get("revised_down")) is not None:
        columns["revised_down"] = (numbers.parse(grid, [grid[position]], options, False)[0][:, 0] > 0).tolist()
    for role in KEYS:
        if (position := named.get(role)) is not None:
            names, codes = grid.labels(grid[position], blank="")
            columns[role] = [names[code] for code in codes]
    grid.check()
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    for curve in as_curves(rows):
        _check(curve)
    return rows


def _check(curve: dict[str, Any]) -> None:
    try:
        DelayCurve(**curve)
    except ValidationError as error:
        first, names = error.errors()[0], ", ".join(filter(None, map(curve.get, KEYS)))
        column = f" in the column {str(first['loc'][0]).removesuffix('s')}" if first["loc"] else ""
        cause = f"The rows{f' of {names}' if names else ''} are no delay distribution{column}."
        remedy = first["msg"].removeprefix("Value error, ")
        raise InvalidInput(cause, f"{remedy[0].upper()}{remedy[1:]}.") from None
