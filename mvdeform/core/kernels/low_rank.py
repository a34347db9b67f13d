"""Writing a tile of weights as a sum of few products u bᵀ, to within a bound on each row.

Each step takes the row that is worst off, turns it toward the others by one step of the power
method, and projects it out. u is rounded to 16 bits at once, so later steps make up for that.
"""

import numpy as np

from ..arrays import Floats
from .backend import Kernel

_LARGEST = 32767.0
_NUMPY_SECONDS = 3e-8  # for one entry


class Factoring:
    """For tiles of this type, with so many entries in all."""

    def __init__(self, dtype: np.dtype, entries: int) -> None:
        self._kernel = _KERNELS[dtype.itemsize]
        self._compiled = self._kernel.compiles(entries * _NUMPY_SECONDS)

    def __call__(
        self, tile: Floats, bound: float, most: int = 0
    ) -> tuple[np.ndarray, Floats] | None:
        """(rank, points) int16 and (rank, controls), or None if that takes a rank above `most`.

        By default that is where they would be no smaller than the (controls, points) tile, which
        is left as the error.
        """
        controls, count = tile.shape
        most = most or int(tile.nbytes / (2 * count + tile.itemsize * controls))
        us, bs = np.empty((most, count), np.int16), np.empty((most, controls), tile.dtype)
        rank = np.full(1, -1)
        run = self._kernel.run_compiled if self._compiled else _factor_with_numpy
        run(tile, float(bound), us, bs, np.empty((2, count), tile.dtype), rank)
        return None if rank[0] < 0 else (us[: rank[0]].copy(), bs[: rank[0]].copy())


def _factor_with_numpy(
    tile: Floats, bound: float, us: np.ndarray, bs: Floats, _: Floats, rank: np.ndarray
) -> None:
    for step in range(len(us) + 1):
        errors = np.abs(tile).sum(axis=0)
        if errors.max() <= bound:
            rank[0] = step
            return
        if step < len(us):
            b = np.einsum("cn,n->c", tile, np.einsum("c,cn->n", tile[:, errors.argmax()], tile))
            b /= np.abs(b).max()
            u = np.einsum("c,cn->n", b, tile)
            us[step] = np.rint(u * (_LARGEST / (largest := np.abs(u).max())))
            bs[step] = b * (largest / _LARGEST / (b @ b))
            tile -= bs[step, :, None] * us[step].astype(tile.dtype)


def _factor(
    tile: Floats, bound: float, us: np.ndarray, bs: Floats, scratch: Floats, rank: np.ndarray
) -> None:
    """The same for numba."""
    (controls, count), errors, u = tile.shape, scratch[0], scratch[1]
    for step in range(len(us) + 1):
        for i in range(count):
            errors[i] = 0
            u[i] = us[step - 1, i] if step else 0
        for c in range(controls):
            row, factor = tile[c], bs[step - 1, c] if step else errors[0] - errors[0]
            for i in range(count):
                row[i] -= factor * u[i]
                errors[i] += abs(row[i])
        worst = 0
        for i in range(count):
            worst = i if errors[i] > errors[worst] else worst
            u[i] = 0
        if errors[worst] <= bound:
            rank[0] = step
            return
        if step == len(us):
            return
        scale = 1 / errors[worst]
        for c in range(controls):
            row, factor = tile[c], tile.dtype.type(tile[c, worst] * scale * scale)
            for i in range(count):
                u[i] += factor * row[i]
        b, turned, square = bs[step], errors, 0.0
        for i in range(count):
            turned[i] = 0
        for c in range(controls):
            row, factor = tile[c], u[0] - u[0]
            for i in range(count):
                factor += row[i] * u[i]
            b[c], square = factor, square + factor * factor
            for i in range(count):
                turned[i] += factor * row[i]
        largest = 0.0
        for i in range(count):
            largest = max(largest, abs(turned[i]))
        for i in range(count):
            us[step, i] = np.rint(turned[i] * (_LARGEST / largest))
        for c in range(controls):
            b[c] *= largest / _LARGEST / square


_KERNELS = {size: Kernel(_factor, f"factor{8 * size}", reorder=True) for size in (4, 8)}
