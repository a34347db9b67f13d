"""A model's stored matrix, and applying it to poses."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import DTypeLike

from .arrays import Bools, Floats, Ints, frozen
from .cage import RestCage
from .kernels.backend import Kernel, requested_backend
from .kernels.threads import run_blocks, thread_count
from .memory import fits_in_memory
from .pose import Motion
from .setup import Setup

_NUMPY_SECONDS = 1e-9  # for one entry of the matrix
_SMALL = 2**21  # entries, below which NumPy takes about a millisecond
_NUMPY_TILE = 2**20
_BLOCK_WORK = 2**28  # entries times frames between two chances to be interrupted
_GROUP = 4  # rows of the matrix that are read side by side: their twelve factors fit the registers
# Points summed at a time. One pose wants long reads, and frames a tile that stays in the cache.
_POSE_RUN, _FRAMES_RUN = 16400, 4112


@dataclass(frozen=True, eq=False)
class BoundModel:
    """All that a binding consists of."""

    setup: Setup
    outside: Bools  # for each of the k moving points
    matrix: Floats  # (controls, k), without their shares: a control's weights lie together
    _borrowed: list[tuple[Ints, Floats]] = field(default_factory=list, init=False, repr=False)

    @property
    def cage(self) -> RestCage:
        return self.setup.cage

    def deform(self, motion: Motion) -> Floats:
        """(frames, n, 3)."""
        moved = apply_matrix(frozen(self.matrix.view()), frozen(self.setup.moving.view()), motion)
        if motion.borrowed is not None:
            moved += self._borrowed_moves(motion, motion.borrowed)
        return self.setup.spread(moved)

    def columns(self, controls: Ints | slice) -> Floats:
        """(controls, n): the weights of all points, with their shares."""
        columns, reach = self.matrix[controls], self.setup.reach
        if not reach:
            return columns
        result = np.zeros((len(columns), len(self.setup.points)), columns.dtype)
        result[:, reach.rows] = columns * reach.shares.astype(columns.dtype)
        return result

    def rows(self, indices: Ints) -> tuple[Floats, Floats]:
        """These points' weights, (indices, controls) in float64, and their shares, (indices, 1)."""
        if not (reach := self.setup.reach):
            return self.matrix[:, indices].T.astype(np.float64), np.ones((len(indices), 1))
        rows, shares = np.zeros((len(indices), len(self.matrix))), np.zeros((len(indices), 1))
        moving = np.isin(indices := indices % len(self.setup.points), reach.rows)
        own = np.searchsorted(reach.rows, indices[moving])
        shares[moving, 0], rows[moving] = reach.shares[own], self.matrix[:, own].T
        return shares * rows, shares

    def pulled(self, values: Floats) -> tuple[Floats, Floats]:
        """(k, 3) values, summed by each control's weights, and by each of (x − centre, 1)."""
        points, dtype, parts = self.setup.moving, self.matrix.dtype, {}
        scale = 2.0 ** np.frexp(np.abs(values).max(initial=0))[1]  # float32 has a narrow range

        def task(block: slice) -> None:
            own, offsets = values[block], points[block] - self.cage.centre
            if np.isnan(offsets[:, 0]).any():
                own, offsets = np.where(np.isnan(offsets), 0, own), np.nan_to_num(offsets)
            sums = self.matrix[:, block] @ (own / scale).astype(dtype)
            parts[block.start] = np.r_[
                scale * sums.astype(float), offsets.T @ own, np.ones((1, len(own))) @ own
            ]

        run_blocks(task, len(points), _FRAMES_RUN)
        none = np.zeros((len(self.matrix) + points.shape[1] + 1, points.shape[1]))
        total = sum((parts[start] for start in sorted(parts)), none)
        return total[: len(self.matrix)], total[len(self.matrix) :]

    def _borrowed_moves(self, motion: Motion, offsets: Floats) -> Floats | float:
        """The columns of the faces that last had offsets are kept, for drags and frames."""
        wanted = np.flatnonzero(offsets.any(axis=(0, 2)))
        faces, columns = self._borrowed[0] if self._borrowed else (wanted[:0], self.matrix[:0])
        if not np.isin(wanted, faces).all():
            weights = self.setup.weights()
            if not fits_in_memory(len(wanted) * self.matrix[0].nbytes):
                return weights.borrowed_moves(motion)
            faces, columns = wanted, weights.borrowed_columns(wanted, self.matrix.dtype)
            self._borrowed[:] = [(faces, columns)]
        return (offsets[:, faces].swapaxes(1, 2).astype(columns.dtype) @ columns).swapaxes(1, 2)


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
    affine = np.ascontiguousarray(np.concatenate([motion.linear, motion.shift[:, None]], axis=1))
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
                (ax, ay, az), (bx, by, bz), (cx, cy, cz), (dx, dy, dz) = r[0], r[1], r[2], r[3]
                wa, wb = matrix[row, first:], matrix[min(row + 1, last), first:]
                wc, wd = matrix[min(row + 2, last), first:], matrix[min(row + 3, last), first:]
                for i in range(count):
                    a, b, c, d = wa[i], wb[i], wc[i], wd[i]
                    xs[i] = xs[i] + a * ax + b * bx + c * cx + d * dx
                    ys[i] = ys[i] + a * ay + b * by + c * cy + d * dy
                    zs[i] = zs[i] + a * az + b * bz + c * cz + d * dz
            m, rest, moved = affine[frame], points[3 * first :], result[frame, 3 * first :]
            (xx, xy, xz), (yx, yy, yz), (zx, zy, zz), (tx, ty, tz) = m[0], m[1], m[2], m[3]
            for i in range(count):
                px, py, pz = rest[3 * i], rest[3 * i + 1], rest[3 * i + 2]
                x, y, z = px - ox, py - oy, pz - oz
                moved[3 * i] = px + (tx + x * xx + y * yx + z * zx + xs[i])
                moved[3 * i + 1] = py + (ty + x * xy + y * yy + z * zy + ys[i])
                moved[3 * i + 2] = pz + (tz + x * xz + y * yz + z * zz + zs[i])


_KERNELS = {4: Kernel(_multiply, "multiply32"), 8: Kernel(_multiply, "multiply64")}
