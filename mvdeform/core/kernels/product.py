"""One matrix times many narrow tiles, from many threads.

BLAS would start threads of its own under each of ours, and they would wait for each other.
"""

import threading

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Floats
from .backend import Kernel
from .lanes import PATCH_BYTES, PATCH_ROWS, add_patch, aligned

_DEPTH = 128  # rows of a tile that are used at a time, and so stay in the cache
_NUMPY_SECONDS = 5e-11  # for one multiplication


class Product:
    """`matrix @ tile` in `dtype`, for tiles of up to `block` columns and `count` in all."""

    def __init__(self, matrix: Floats, dtype: DTypeLike, block: int, count: int) -> None:
        self._matrix, self._local = matrix.astype(dtype, copy=False), threading.local()
        self._kernel = _KERNELS[self._matrix.itemsize]
        self._strips: Floats | None = None
        if self._kernel.compiles(matrix.size * count * _NUMPY_SECONDS):
            padded = np.pad(self._matrix, ((0, -len(matrix) % PATCH_ROWS), (0, 0)))
            self._strips = padded.reshape(-1, PATCH_ROWS, matrix.shape[1]).swapaxes(1, 2).copy()
        patch = PATCH_BYTES // self._matrix.itemsize
        self.block = block - block % patch or block  # the most columns that waste no work
        self._width = block + -block % patch

    def __call__(self, tile: Floats) -> Floats:
        dtype, count = self._matrix.dtype, tile.shape[1]
        if self._strips is None:
            return self._matrix @ tile.astype(dtype, copy=False)
        if not hasattr(self._local, "right"):
            self._local.right = aligned(len(tile), self._width, dtype=dtype)
            self._local.right[:] = 0
        self._local.right[:, :count] = tile
        out = np.zeros((len(self._strips), PATCH_ROWS, self._width), dtype)
        self._kernel.run_compiled(self._strips, self._local.right, out, count)
        return out.reshape(-1, self._width)[: len(self._matrix), :count]


def _multiply(strips: Floats, right: Floats, out: Floats, count: int) -> None:
    for first in range(0, len(right), _DEPTH):
        for column in range(0, count, PATCH_BYTES // out.itemsize):
            for strip in range(len(strips)):
                left = strips[strip][first : first + _DEPTH]
                add_patch(left, right[first:], out[strip], column)


_KERNELS = {4: Kernel(_multiply, "product32"), 8: Kernel(_multiply, "product64")}
