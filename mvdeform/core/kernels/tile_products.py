"""For numba: products with a matrix in tiles of low rank, whose arrays `Tiles` describes."""

import numpy as np

from ..arrays import Floats, Ints
from .backend import Kernel

WHOLE = -1  # in place of a rank: the tile's rows are B, and it has no U


def _multiply(
    ranks: Ints,
    factors: np.ndarray,
    values: Floats,
    starts: Ints,
    residual: Floats,
    moves: Floats,
    sums: Floats,
    first: int,
    stop: int,
) -> None:
    """The residual is (3, controls)."""
    xs, ys, zs, number = sums[0], sums[1], sums[2], values.dtype.type
    rx, ry, rz = residual[0], residual[1], residual[2]
    for tile in range(first, stop):
        own, count = moves[starts[tile, 0] :], starts[tile + 1, 0] - starts[tile, 0]
        for i in range(count):
            xs[i] = ys[i] = zs[i] = 0
        rows, us = values[starts[tile, 2] : starts[tile + 1, 2]], factors[starts[tile, 1] :]
        for row in range(0, len(rows), 2):  # two at a time halve the traffic of the sums
            other = min(row + 1, len(rows) - 1)
            a, b, u, v = rows[row], rows[other], us[row * count :], us[other * count :]
            ax = ay = az = bx = by = bz = number(0)
            for c in range(len(a)):
                ax, ay, az = ax + a[c] * rx[c], ay + a[c] * ry[c], az + a[c] * rz[c]
                bx, by, bz = bx + b[c] * rx[c], by + b[c] * ry[c], bz + b[c] * rz[c]
            if ranks[tile] == WHOLE:
                xs[row], ys[row], zs[row], xs[other], ys[other], zs[other] = ax, ay, az, bx, by, bz
                continue
            if other == row:
                bx = by = bz = number(0)
            for i in range(count):
                p, q = number(u[i]), number(v[i])
                xs[i] += p * ax + q * bx
                ys[i] += p * ay + q * by
                zs[i] += p * az + q * bz
        for i in range(count):
            own[i, 0], own[i, 1], own[i, 2] = xs[i], ys[i], zs[i]


def _add(
    points: Floats, centre: Floats, m: Floats, moves: Floats, places: Ints, result: Floats
) -> None:
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz), (tx, ty, tz), (ox, oy, oz) = (
        m[0],
        m[1],
        m[2],
        m[3],
        centre,
    )
    for i in range(len(points)):
        px, py, pz, at = points[i, 0], points[i, 1], points[i, 2], places[i]
        x, y, z = px - ox, py - oy, pz - oz
        result[i, 0] = px + (tx + x * xx + y * yx + z * zx + moves[at, 0])
        result[i, 1] = py + (ty + x * xy + y * yy + z * zy + moves[at, 1])
        result[i, 2] = pz + (tz + x * xz + y * yz + z * zz + moves[at, 2])


def _pull(
    ranks: Ints,
    factors: np.ndarray,
    values: Floats,
    starts: Ints,
    order: Ints,
    gradients: Floats,
    factor: float,
    room: Floats,
    sums: Floats,
    first: int,
    stop: int,
) -> None:
    """Adds factor × gradientsᵀ U B to the (3, controls) sums."""
    xs, ys, zs, number = room[0], room[1], room[2], values.dtype.type
    sx, sy, sz = sums[0], sums[1], sums[2]
    for tile in range(first, stop):
        own = order[starts[tile, 0] : starts[tile + 1, 0]]
        for i in range(len(own)):
            x, y, z = gradients[own[i], 0], gradients[own[i], 1], gradients[own[i], 2]
            xs[i], ys[i], zs[i] = factor * x, factor * y, factor * z
        rows, us = values[starts[tile, 2] : starts[tile + 1, 2]], factors[starts[tile, 1] :]
        for row in range(len(rows)):
            b, u = rows[row], us[row * len(own) :]
            bx = by = bz = number(0)
            if ranks[tile] == WHOLE:
                bx, by, bz = xs[row], ys[row], zs[row]
            else:
                for i in range(len(own)):
                    p = number(u[i])
                    bx, by, bz = bx + p * xs[i], by + p * ys[i], bz + p * zs[i]
            for c in range(len(b)):
                sx[c] += b[c] * bx
                sy[c] += b[c] * by
                sz[c] += b[c] * bz


MULTIPLY = {size: Kernel(_multiply, f"tiles{8 * size}", reorder=True) for size in (4, 8)}
ADD = {size: Kernel(_add, f"add{8 * size}") for size in (4, 8)}
PULL = {size: Kernel(_pull, f"pull_tiles{8 * size}", reorder=True) for size in (4, 8)}
