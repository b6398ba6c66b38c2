"""Compiled kernels for tall, narrow matrices, held as (columns, rows) so that loops over rows vectorise.

At a few dozen columns these beat BLAS, which spends longer packing its operands than multiplying them.
"""

import numpy as np

from lagcast.core.arrays import Floats
from lagcast.numerics.compiled import Floats1D, Floats2D, compiled, subroutine

TILE = 4  # The number of columns must be a multiple of this.
LANES = 16


def padded(rows: int) -> int:
    """Rows of zeros change no solution, and spare each vectorised loop its slow remainder."""
    return -(-rows // LANES) * LANES


@subroutine
def gram(x: Floats, d: Floats, out: Floats) -> None:
    """The lower triangle of `X' diag(d) X`, in tiles of 4 by 4 sums that stay in registers."""
    for j in range(0, x.shape[0], TILE):
        a0, a1, a2, a3 = x[j], x[j + 1], x[j + 2], x[j + 3]
        for k in range(0, j + 1, TILE):
            b0, b1, b2, b3 = x[k], x[k + 1], x[k + 2], x[k + 3]
            s00 = s01 = s02 = s03 = s10 = s11 = s12 = s13 = s20 = s21 = s22 = s23 = s30 = s31 = s32 = s33 = 0.0
            for i in range(len(d)):
                u0, u1, u2, u3 = a0[i] * d[i], a1[i] * d[i], a2[i] * d[i], a3[i] * d[i]
                v0, v1, v2, v3 = b0[i], b1[i], b2[i], b3[i]
                s00, s01, s02, s03 = s00 + u0 * v0, s01 + u0 * v1, s02 + u0 * v2, s03 + u0 * v3
                s10, s11, s12, s13 = s10 + u1 * v0, s11 + u1 * v1, s12 + u1 * v2, s13 + u1 * v3
                s20, s21, s22, s23 = s20 + u2 * v0, s21 + u2 * v1, s22 + u2 * v2, s23 + u2 * v3
                s30, s31, s32, s33 = s30 + u3 * v0, s31 + u3 * v1, s32 + u3 * v2, s33 + u3 * v3
            out[j, k], out[j, k + 1], out[j, k + 2], out[j, k + 3] = s00, s01, s02, s03
            out[j + 1, k], out[j + 1, k + 1], out[j + 1, k + 2], out[j + 1, k + 3] = s10, s11, s12, s13
            out[j + 2, k], out[j + 2, k + 1], out[j + 2, k + 2], out[j + 2, k + 3] = s20, s21, s22, s23
            out[j + 3, k], out[j + 3, k + 1], out[j + 3, k + 2], out[j + 3, k + 3] = s30, s31, s32, s33


@subroutine
def times(x: Floats, b: Floats, out: Floats) -> None:
    """`out = X b`."""
    for i in range(len(out)):
        out[i] = 0.0
    for j in range(0, x.shape[0], TILE):
        a0, a1, a2, a3 = x[j], x[j + 1], x[j + 2], x[j + 3]
        b0, b1, b2, b3 = b[j], b[j + 1], b[j + 2], b[j + 3]
        for i in range(len(out)):
            out[i] += a0[i] * b0 + a1[i] * b1 + a2[i] * b2 + a3[i] * b3


@subroutine
def transposed_times(x: Floats, v: Floats, out: Floats) -> None:
    """`out = X' v`."""
    for j in range(0, x.shape[0], TILE):
        a0, a1, a2, a3 = x[j], x[j + 1], x[j + 2], x[j + 3]
        s0 = s1 = s2 = s3 = 0.0
        for i in range(len(v)):
            s0, s1, s2, s3 = s0 + a0[i] * v[i], s1 + a1[i] * v[i], s2 + a2[i] * v[i], s3 + a3[i] * v[i]
        out[j], out[j + 1], out[j + 2], out[j + 3] = s0, s1, s2, s3


@compiled
def factorise(a: Floats2D) -> None:
    """Cholesky in place, with the diagonal inverted.

    A pivot that vanishes marks a column that the others explain. Its inverse is set to 0, which
    keeps that coefficient still, so collinear columns and wide problems need no other care.
    """
    for j in range(len(a)):
        pivot = a[j, j]
        for k in range(j):
            pivot -= a[j, k] * a[j, k]
        inverse = 1 / np.sqrt(pivot) if pivot > 1e-14 * a[j, j] else 0.0
        a[j, j] = inverse
        for i in range(j + 1, len(a)):
            total = a[i, j]
            for k in range(j):
                total -= a[i, k] * a[j, k]
            a[i, j] = total * inverse


@compiled
def substitute(factor: Floats2D, b: Floats1D) -> None:
    """Solve `L L' v = b` in place."""
    for j in range(len(b)):
        total = b[j]
        for k in range(j):
            total -= factor[j, k] * b[k]
        b[j] = total * factor[j, j]
    for j in range(len(b) - 1, -1, -1):
        b[j] *= factor[j, j]
        for k in range(j):
            b[k] -= factor[j, k] * b[j]
