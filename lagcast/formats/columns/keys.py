"""Which columns tell rows apart, and which follow from others. A column is given as a code for each row."""

from collections.abc import Iterable

import numpy as np

from lagcast.core.arrays import Ints


def combined(columns: Iterable[Ints], rows: int) -> Ints:
    """(rows,) a number from 0 up for each combination of codes that occurs."""
    key = np.zeros(rows, np.int64)
    for codes in columns:
        if key.max(initial=-1) == rows - 1:  # Every row differs already.
            break
        key = np.unique(key * (int(codes.max(initial=0)) + 1) + codes, return_inverse=True)[1]
    return key


def count(columns: Iterable[Ints], rows: int) -> int:
    """Of the combinations that occur."""
    return int(combined(columns, rows).max(initial=-1)) + 1


def determine(columns: list[Ints], other: Ints) -> bool:
    """Whether rows that agree in some columns agree in another too, as those of a county do in its state."""
    return count([*columns, other], len(other)) == count(columns, len(other))


def repeats_by_chance(columns: list[Ints], rows: int) -> int:
    """How many rows repeat another once each column is shuffled. Cases repeat at least as often, and tables never."""
    chance = np.random.default_rng(0)
    return rows - count(map(chance.permutation, columns), rows)
