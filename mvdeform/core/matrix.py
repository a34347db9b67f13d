"""The dense matrix, and applying it to poses."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from .arrays import Floats, Ints, frozen
from .kernels.backend import Kernel, requested_backend
from .kernels.threads import run_blocks, thread_count
from .pose import Motion, affine_rows

_NUMPY_SECONDS = 1e-9  # for one entry of the matrix
_SMALL = 2**21  # entries, below which NumPy takes about a millisecond
_NUMPY_TILE = 2**20
_BLOCK_WORK = 2**28  # entries times frames between two chances to be interrupted
_GROUP = 6  # rows of the matrix that are read side by side, for one pass over the sums
# Points summed at a time. One pose wants long reads, and frames a tile that stays in the cache.
_POSE_RUN, _FRAMES_RUN = 16400, 4112


@dataclass(frozen=True, eq=False)
class Dense:
    values: Floats  # (controls, points): a control's weights lie together

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def nbytes(self) -> int:
        return self.values.nbytes

    def columns(self, controls: Ints | slice) -> Floats:
        return self.values[controls]

    def rows(self, indices: Ints) -> Floats:
        return self.values[:, indices].T.astype(np.float64)

    def pulled(self, values: Floats) -> Floats:
        """(points, 3) values, summed by each control's weights."""
        kernel, sums = _PULLS[self.values.itemsize], {}
        scale = (
            2.0 ** np.frexp(max(values.max(initial=0), -values.min(initial=0)))[1]
        )  # float32 has a narrow range
        compiled = values.shape[1] == 3 and kernel.compiles(self.values.size * _NUMPY_SECONDS)

        def task(block: slice) -> None:
            own = (values[block].T / scale).astype(self.values.dtype, order="C")
            if compiled:
                sums[block.start] = part = np.empty((len(self.values), 3))
                kernel.run_compiled(frozen(self.values.view()), own, block.start, part)
            else:
                sums[block.start] = self.values[:, block] @ own.T

        run_blocks(task, len(values), _FRAMES_RUN)
        none = np.zeros((len(self.values), values.shape[1]))
        return scale * sum((sums[start] for start in sorted(sums)), none)

    def apply(self, points: Floats, motion: Motion) -> Floats:
        return apply_matrix(frozen(self.values.view()), frozen(points.view()), motion)


def apply_matrix(matrix: Floats, points: Floats, motion: Motion, small: int = _SMALL) -> Floats:
    """The moved points, (frames, n, 3), for a read-only (controls, n) matrix and points.

    A `small` matrix is always summed in float64 by NumPy, so its results never vary.
    """
    frames, kernel = len(motion.residual), _KERNELS[matrix.dtype.itemsize]
    result = np.empty((frames, *points.shape))
    large = matrix.size >= small or requested_backend() == "numba"
    seconds = matrix.size * (1 + frames / 8) * _NUMPY_SECONDS
    if large and result.size and points.shape[1] == 3 and kernel.compiles(seconds):
        _apply_compiled(kernel, matrix, points, motion, result)
    else:
        _apply_with_numpy(matrix, points, motion, result, matrix.dtype if large else np.float64)
    return result


def _apply_with_numpy(
    matrix: Floats, points: Floats, motion: Motion, result: Floats, dtype: DTypeLike
) -> None:
    residual = motion.residual.swapaxes(1, 2).reshape(-1, len(matrix)).astype(dtype)
    size = max(_NUMPY_TILE // (len(matrix) + len(residual)), 256)
    for block in (slice(start, start + size) for start in range(0, len(points), size)):
        moves = residual @ matrix[:, block].astype(dtype, copy=False)
        moves = moves.reshape(len(result), points.shape[1], moves.shape[1]).swapaxes(1, 2)
        result[:, block] = points[block] + (motion.affine(points[block]) + moves)


def _apply_compiled(
    kernel: Kernel, matrix: Floats, points: Floats, motion: Motion, result: Floats
) -> None:
    frames, controls = motion.residual.shape[:2]
    affine = affine_rows(motion)
    residual = np.zeros((frames, controls + -controls % _GROUP, 3), matrix.dtype)
    residual[:, :controls] = motion.residual
    arguments = (
        matrix,
        points.reshape(-1),
        motion.centre,
        affine,
        residual,
        result.reshape(frames, -1),
    )
    run = _POSE_RUN if frames == 1 else _FRAMES_RUN

    def task(block: slice) -> None:
        kernel.run_compiled(*arguments, np.empty((3, run), matrix.dtype), block.start, block.stop)

    share = min(-(-len(points) // thread_count()), _BLOCK_WORK // (controls * frames))
    run_blocks(task, len(points), max(share, _FRAMES_RUN))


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
    """For numba. Points and results are flat, and the residual is padded to whole groups."""
    last, (ox, oy, oz) = len(matrix) - 1, centre
    xs, ys, zs = sums[0], sums[1], sums[2]
    for first in range(start, stop, sums.shape[1]):
        count = min(sums.shape[1], stop - first)
        for frame in range(len(residual)):
            for i in range(count):
                xs[i] = ys[i] = zs[i] = 0
            for row in range(0, len(matrix), _GROUP):
                r = residual[frame, row:]
                (ax, ay, az), (bx, by, bz), (cx, cy, cz) = r[0], r[1], r[2]
                (dx, dy, dz), (ex, ey, ez), (fx, fy, fz) = r[3], r[4], r[5]
                wa, wb = matrix[row, first:], matrix[min(row + 1, last), first:]
                wc, wd = matrix[min(row + 2, last), first:], matrix[min(row + 3, last), first:]
                we, wf = matrix[min(row + 4, last), first:], matrix[min(row + 5, last), first:]
                for i in range(count):
                    a, b, c, d, e, f = wa[i], wb[i], wc[i], wd[i], we[i], wf[i]
                    xs[i] = xs[i] + a * ax + b * bx + c * cx + d * dx + e * ex + f * fx
                    ys[i] = ys[i] + a * ay + b * by + c * cy + d * dy + e * ey + f * fy
                    zs[i] = zs[i] + a * az + b * bz + c * cz + d * dz + e * ez + f * fz
            m, rest, moved = affine[frame], points[3 * first :], result[frame, 3 * first :]
            (xx, xy, xz), (yx, yy, yz), (zx, zy, zz), (tx, ty, tz) = m[0], m[1], m[2], m[3]
            for i in range(count):
                px, py, pz = rest[3 * i], rest[3 * i + 1], rest[3 * i + 2]
                x, y, z = px - ox, py - oy, pz - oz
                moved[3 * i] = px + (tx + x * xx + y * yx + z * zx + xs[i])
                moved[3 * i + 1] = py + (ty + x * xy + y * yy + z * zy + ys[i])
                moved[3 * i + 2] = pz + (tz + x * xz + y * yz + z * zz + zs[i])


def _pull(matrix: Floats, values: Floats, first: int, sums: Floats) -> None:
    """For numba. The values are (3, k), for the points from `first` on."""
    xs, ys, zs, last = values[0], values[1], values[2], len(matrix) - 1
    for row in range(0, len(matrix), 2):
        wa, wb = matrix[row, first:], matrix[min(row + 1, last), first:]
        ax = ay = az = bx = by = bz = matrix.dtype.type(0)
        for i in range(len(xs)):
            ax, ay, az = ax + wa[i] * xs[i], ay + wa[i] * ys[i], az + wa[i] * zs[i]
            bx, by, bz = bx + wb[i] * xs[i], by + wb[i] * ys[i], bz + wb[i] * zs[i]
        a, b = sums[row], sums[min(row + 1, last)]
        a[0], a[1], a[2], b[0], b[1], b[2] = ax, ay, az, bx, by, bz


_PULLS = {size: Kernel(_pull, f"pull{8 * size}", reorder=True) for size in (4, 8)}
_KERNELS = {4: Kernel(_multiply, "multiply32"), 8: Kernel(_multiply, "multiply64")}
