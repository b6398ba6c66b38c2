"""How loops are compiled. They release the GIL, and keep NaN's meaning, which full fast-math would not.

numba renews a loop's cached code only when that loop's own file changes. So a change to a loop that another file's
loops call must change that file too, or an upgraded installation would go on running the old code.
"""

from numba import njit

compiled = njit(cache=True, nogil=True, fastmath={"reassoc", "contract", "nsz", "arcp"}, error_model="numpy")
compiled_finite = njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
"""For a loop whose caller checks for NaN. Only so can a running maximum be vectorised."""
