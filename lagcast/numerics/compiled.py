"""How loops are compiled. They release the GIL, and keep NaN's meaning, which full fast-math would not.

A first run waits for the compiler, which takes longer over one `np.zeros` or one assignment to a slice than over a
dozen lines of arithmetic. So a loop only indexes, and its caller makes the arrays that it fills. Its annotations give
each array's dimensions, and callers pass contiguous, writable ones, since any other kind is compiled all over again.
"""

from collections.abc import Callable
from typing import Annotated, Any, get_args, get_origin

import numpy as np
from numba import from_dtype, njit, types
from numba.extending import register_jitable
from numpy.typing import NDArray

from lagcast.core.arrays import Bools, Floats, Ints
from lagcast.numerics import loop_cache

Floats1D = Annotated[Floats, 1]
Floats2D = Annotated[Floats, 2]
Floats3D = Annotated[Floats, 3]
Floats4D = Annotated[Floats, 4]
Bools1D = Annotated[Bools, 1]
Bools2D = Annotated[Bools, 2]
Bools3D = Annotated[Bools, 3]
Ints1D = Annotated[Ints, 1]
Ints2D = Annotated[Ints, 2]
Ints3D = Annotated[Ints, 3]

REORDERED = {"reassoc", "contract", "nsz", "arcp"}
OPTIONS = {"error_model": "numpy", "no_rewrites": True, "_nrt": False}  # no array expressions, and no allocation
LOOPS: list[Any] = []
"""Those of the modules that have been imported, in that order."""


def _compiler(fastmath: bool | set[str]) -> Any:
    def compile_lazily(func: Callable[..., Any]) -> Any:
        loop = njit(nogil=True, fastmath=fastmath, no_cfunc_wrapper=True, **OPTIONS)(func)
        loop_cache.attach(loop)
        LOOPS.append(loop)
        return loop

    return compile_lazily


compiled = _compiler(fastmath=REORDERED)
compiled_finite = _compiler(fastmath=True)
"""For a loop whose caller checks for NaN. Only so can a running maximum be vectorised."""


def subroutine(func: Callable[..., Any]) -> Any:
    """A part of some loops, which is compiled with them. Called from Python, it runs as Python."""
    return register_jitable(fastmath=REORDERED, **OPTIONS)(func)


def contiguous(*arrays: NDArray[Any]) -> list[NDArray[Any]]:
    """A loop's inputs, copied where they are not of the one kind that it is compiled for."""
    return [array if array.flags.c_contiguous and array.flags.writeable else array.copy() for array in arrays]


def signature(loop: Any) -> tuple[Any, ...]:
    """The types of its arguments, by its annotations."""
    return tuple(_numba_type(hint) for name, hint in loop.py_func.__annotations__.items() if name != "return")


def _numba_type(hint: Any) -> Any:
    if get_origin(hint) is not Annotated:
        return from_dtype(np.dtype(hint))
    element, dimensions = get_args(hint)
    while get_args(element):  # through `ndarray[shape, dtype[element]]`
        element = get_args(element)[-1]
    return types.Array(from_dtype(np.dtype(element)), dimensions, "C")
