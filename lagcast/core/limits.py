"""How much one file may hold. docs/operations.md gives the reasons, and the variables that raise them."""

import os
from dataclasses import dataclass, fields

from lagcast.core.errors import InvalidInput, TooLarge

MAX_COLUMNS = 10_000
MAX_NESTING = 20
MAX_TEXT = 200  # characters of a location, a stratum or a forecaster's name
MAX_GAP_YEARS = 10  # between one reference date of a file and the next
LARGE_SHARE = 0.2  # of the standing values. A push that withdraws more draws a warning, and a follower holds it back.


@dataclass(frozen=True)
class Limits:
    expanded_mb: int = 1024
    rows: int = 20_000_000
    series: int = 20_000

    @classmethod
    def from_environment(cls) -> "Limits":
        """With those that `LAGCAST_MAX_*` variables raise."""
        texts = {limit.name: os.environ.get(f"LAGCAST_MAX_{limit.name.upper()}") for limit in fields(cls)}
        for name, text in texts.items():
            if text and not (text.isdecimal() and int(text) > 0):
                raise InvalidInput(f"LAGCAST_MAX_{name.upper()} is not valid.", "Give a whole number above 0.")
        return cls(**{name: int(text) for name, text in texts.items() if text})

    def check_bytes(self, count: int) -> None:
        _check(count > self.expanded_mb * 2**20, f"unpacks to more than {self.expanded_mb} MB", "EXPANDED_MB")

    def check_download(self, count: int) -> None:
        if count > self.expanded_mb * 2**20:
            cause = f"The source's file is larger than {self.expanded_mb} MB."
            raise TooLarge(cause, "Ask it for less, or raise LAGCAST_MAX_EXPANDED_MB.")

    def check_rows(self, count: int) -> None:
        _check(count > self.rows, f"comes to more than {self.rows:,} rows", "ROWS")

    @property
    def costly_cells(self) -> int:
        """A cell is costly if reading it takes a Python object, as in JSON and xlsx."""
        return self.rows // 2

    def check_cells(self, count: int, costly: bool = False) -> None:
        most = self.costly_cells if costly else 6 * self.rows
        _check(count > most, f"has more than {most:,} cells", "ROWS")

    def check_series(self, count: int) -> None:
        if count > self.series:
            cause = f"The signal would have {count:,} series, and the limit is {self.series:,}."
            raise TooLarge(cause, "Check the location and stratum columns, or raise LAGCAST_MAX_SERIES.")


def check_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise TooLarge(f"The file has more than {MAX_COLUMNS:,} columns.", "Split it, or send a row for each value.")


def _check(is_past: bool, what: str, variable: str) -> None:
    if is_past:
        raise TooLarge(f"The file {what}.", f"Send it in parts, or raise LAGCAST_MAX_{variable}.")
