"""Applying a stored matrix to poses."""

import numpy as np

from .arrays import Floats
from .kernels.backend import Kernel, requested_backend
from .kernels.threads import run_blocks, thread_count
from .motion import Motion

_NUMPY_SECONDS = 1e-9  # for one entry of the matrix
_SMALL = 2**21  # entries, below which NumPy takes about a millisecond
_NUMPY_TILE = 2**16
_RUN = 2048  # points whose sums stay in the first-level cache


def apply_matrix(matrix: Floats, points: Floats, motion: Motion, small: int = _SMALL) -> Floats:
    """The moved points, (frames, n, 3), for a (controls, n) matrix.

    A `small` matrix is always summed in float64 by NumPy, so its results never vary.
    """
    frames = len(motion.residual)
    result = np.empty((frames, *points.shape))
    kernel = _KERNELS[matrix.dtype.itemsize]
    large = matrix.size >= small or requested_backend() == "numba"
    seconds = matrix.size * (1 + frames / 8) * _NUMPY_SECONDS
    if large and points.shape[1] == 3 and kernel.compiles(seconds):
        affine = np.concatenate([motion.linear, motion.shift[:, None]], axis=1)
        residual = np.ascontiguousarray(motion.residual, matrix.dtype)
        arguments = (matrix, points, motion.centre, np.ascontiguousarray(affine), residual, result)

        def task(block: slice) -> None:
            sums = np.empty((3, _RUN), matrix.dtype)
            kernel.run_compiled(*arguments, sums, block.start, block.stop)

        share = -(-len(points) // (thread_count() * (1 if frames == 1 else 4)))
        run_blocks(
            task,
            len(points),
            int(np.clip(2**28 // (len(matrix) * max(frames, 1)), _RUN, max(share, _RUN))),
        )
        return result

    residual = motion.residual.swapaxes(1, 2).reshape(-1, len(matrix))

    def numpy_task(block: slice) -> None:
        moves = residual @ matrix[:, block].astype(np.float64, copy=False)
        moves = moves.reshape(frames, points.shape[1], moves.shape[1]).swapaxes(1, 2)
        result[:, block] = points[block] + (motion.affine(points[block]) + moves)

    size = max(_NUMPY_TILE // len(matrix), 64)
    if frames == 1 and large:
        run_blocks(numpy_task, len(points), size)
    else:  # BLAS brings its own threads to the wider products
        for start in range(0, len(points), 8 * size):
            numpy_task(slice(start, start + 8 * size))
    return result


def _multiply(
    matrix: Floats,
    points: Floats,
    centre: Floats,
    affine: Floats,
    residual: Floats,
    result: Floats,
    sums: Floats,
    start: int,
    stop: int,
) -> None:
    """For numba: four rows of the matrix at a time, so that twelve factors stay in registers."""
    controls, last = len(matrix), len(matrix) - 1
    zero = residual.dtype.type(0)
    for first in range(start, stop, _RUN):
        end = min(first + _RUN, stop)
        for frame in range(len(residual)):
            r = residual[frame]
            xs, ys, zs = sums[0], sums[1], sums[2]
            for i in range(end - first):
                xs[i] = ys[i] = zs[i] = zero
            for a in range(0, controls, 4):
                b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
                wa, wb = matrix[a, first:end], matrix[b, first:end]
                wc, wd = matrix[c, first:end], matrix[d, first:end]
                xa, ya, za = r[a, 0], r[a, 1], r[a, 2]
                xb, yb, zb = (r[b, 0], r[b, 1], r[b, 2]) if b > a else (zero, zero, zero)
                xc, yc, zc = (r[c, 0], r[c, 1], r[c, 2]) if c > b else (zero, zero, zero)
                xd, yd, zd = (r[d, 0], r[d, 1], r[d, 2]) if d > c else (zero, zero, zero)
                for i in range(end - first):
                    p, q, u, v = wa[i], wb[i], wc[i], wd[i]
                    xs[i] = xs[i] + p * xa + q * xb + u * xc + v * xd
                    ys[i] = ys[i] + p * ya + q * yb + u * yc + v * yd
                    zs[i] = zs[i] + p * za + q * zb + u * zc + v * zd
            m, rest, moved = affine[frame], points[first:end], result[frame, first:end]
            for i in range(end - first):
                x, y, z = rest[i, 0] - centre[0], rest[i, 1] - centre[1], rest[i, 2] - centre[2]
                for k in range(3):
                    move = x * m[0, k] + y * m[1, k] + z * m[2, k] + m[3, k] + sums[k, i]
                    moved[i, k] = rest[i, k] + move


_KERNELS = {4: Kernel(_multiply, "multiply32"), 8: Kernel(_multiply, "multiply64")}
