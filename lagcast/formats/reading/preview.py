"""The top of a file as it was written, for someone who has yet to say which column is which."""

from pydantic import BaseModel, Field

from lagcast.core.limits import Limits
from lagcast.formats.cells.grid import shortened
from lagcast.formats.containers import open_grid
from lagcast.formats.options import FileOptions
from lagcast.formats.reading import roles

ROWS, COLUMNS = 6, 200


class Preview(BaseModel):
    columns: list[str] = Field(description=f"Up to {COLUMNS} of them.")
    rows: list[list[str]] = Field(description="The first few, as text.")
    total_rows: int
    roles: dict[str, str] = Field(description="The column that each role would be read from, where its name tells.")


def of(content: bytes, options: FileOptions, limits: Limits) -> Preview:
    grid = open_grid(content, options, roles.known_names(roles.HISTORY, {}), limits)
    candidates = roles.Roles(grid, roles.HISTORY, {}).candidates
    return Preview(
        columns=grid.names[:COLUMNS],
        rows=[list(map(shortened, grid.row(row)[:COLUMNS])) for row in range(min(ROWS, len(grid)))],
        total_rows=len(grid),
        roles={role: grid.names[candidates[role][0]] for role in roles.HISTORY if len(candidates[role]) == 1},
    )
