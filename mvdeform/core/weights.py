"""The weights of many points, computed block by block: into a matrix, or into a result."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..errors import Error, counted, warn
from .arrays import Bools, Floats
from .cage import RestCage
from .coordinates import find_method
from .coordinates.gradients import Gradients
from .coordinates.rows import Rows, Surface
from .kernels.threads import Progress, run_blocks
from .pose import Motion

_OUTSIDE = 1e-6  # of the cage's size: a box fitted in float32 misses its model by less
_FARTHEST = 1e3  # cage sizes. The weights' sum cancels to nothing but rounding error beyond.


class Weights:
    """A method on a cage. Methods work in units of about the cage's size, around its centre."""

    def __init__(self, cage: RestCage, method: str, points: Floats, exact: bool = True) -> None:
        self._cage, self._points, self._method = cage, points, find_method(method, cage.dimension)
        self._unit = 2.0 ** np.round(np.log2(cage.size))  # dividing by it is exact
        topology, vertex_count = cage.topology, len(cage.vertices)
        nodes = topology.nodes(self._local(cage.vertices))
        self._surface = Surface(nodes, topology.corners, vertex_count, topology.fans, exact)
        self._normals = slice(vertex_count, None)
        self.control_count = vertex_count + self._method.normal_control * len(topology.corners)
        self._missing = np.isnan(points[:, 0])
        self._refuse_far_points()

    def _local(self, points: Floats) -> Floats:
        return (points - self._cage.centre) / self._unit

    def _refuse_far_points(self) -> None:
        reach, centre = _FARTHEST * self._cage.size, self._cage.centre
        points = (
            np.where(self._missing[:, None], centre, self._points)
            if self._missing.any()
            else self._points
        )
        if points.size and max(points.max() - centre.min(), centre.max() - points.min()) > reach:
            distances = np.abs(points - centre).max(axis=1)
            if distances.max() > reach:
                raise Error(
                    f"Vertex {distances.argmax()} of the model (counted from 0) lies "
                    f"{distances.max() / self._cage.size:,.0f} cage sizes from the cage, too far "
                    "to follow it. Check that both have the same units and position."
                )

    def _run(
        self,
        rows: Rows,
        use: Callable[[slice, Floats], object],
        progress: Progress | None,
        part: slice = slice(None),
    ) -> Bools:
        """Hand each block's rows to `use`, and return which points are outside."""
        points = self._points[part]
        outside = np.empty(len(points), dtype=bool)

        def task(block: slice) -> None:
            missing = self._missing[part][block]
            tile, depth = rows(np.nan_to_num(self._local(points[block]), copy=False))
            tile[..., missing], depth[missing] = 0, 0
            outside[block] = depth < -_OUTSIDE
            use(block, tile)

        run_blocks(task, len(points), rows.block, progress)
        return outside

    @cached_property
    def _values(self) -> Rows:
        return self._method.values(self._surface, len(self._points))

    def scan(self, use: Callable[[slice, Floats], object] = lambda block, tile: None) -> Bools:
        """Show each block's rows to `use`, keep none, and return which points are outside."""
        return self._run(self._values, use, None)

    def fill(
        self, matrix: Floats, progress: Progress | None = None, part: slice = slice(None)
    ) -> Bools:
        """Fill the (controls, n) matrix for all points or a part, and return which are outside."""

        def use(block: slice, tile: Floats) -> None:
            tile[self._normals] *= self._unit
            matrix[:, part][:, block] = tile

        return self._run(self._values, use, progress, part)

    def depths(self) -> Floats:
        """About each point's distance to the cage, negative outside: V_(n-1) / φ for mean value."""
        rows, result = self._values, np.empty(len(self._points))

        def task(block: slice) -> None:
            result[block] = self._unit * rows(self._local(self._points[block]))[1]

        run_blocks(task, len(result), rows.block)
        return result

    def blend(self, values: Floats) -> Floats:
        """(channels, controls) values at the points, (channels, n)."""
        result = np.empty((len(values), len(self._points)))
        self.scan(lambda block, tile: np.matmul(values, tile, out=result[:, block]))
        return result

    def _residual(self, motion: Motion) -> Floats:
        """(frames, 3, controls), with the normals' part in the method's units."""
        residual = motion.residual.swapaxes(1, 2).copy()
        residual[..., self._normals] *= self._unit
        return residual

    def deform(self, motion: Motion, progress: Progress | None = None) -> tuple[Floats, Bools]:
        """The moved points, (frames, n, 3), and which are outside."""
        residual = self._residual(motion)
        result = np.empty((len(residual), *self._points.shape))

        def use(block: slice, tile: Floats) -> None:
            points = self._points[block]
            result[:, block] = points + (motion.affine(points) + (residual @ tile).swapaxes(1, 2))

        return result, self._run(self._values, use, progress)

    def jacobians(self, motion: Motion, progress: Progress | None = None) -> Floats:
        """(frames, n, 3, 3): the derivative of output a by input b at [..., a, b]."""
        residual = self._residual(motion)[:, None] / self._unit
        affine = (np.eye(self._cage.dimension) + motion.linear).swapaxes(1, 2)[:, None]
        result = np.empty((len(residual), len(self._points), *affine.shape[2:]))
        if np.abs(residual).max(initial=0) <= 1e-14 * np.abs(affine).max(initial=0):
            result[...] = affine
            return result

        def use(block: slice, tile: Floats) -> None:
            result[:, block] = affine + (residual @ tile).transpose(0, 3, 2, 1)

        self._run(Gradients(self._method, self._surface, len(self._points)), use, progress)
        return result


def warn_of_outside(outside: Bools) -> None:
    if count := int(np.count_nonzero(outside)):
        lie = "lies" if count == 1 else "lie"
        warn(
            f"{count} of {counted(len(outside), 'model point')} {lie} outside the cage, and will "
            "follow it by extrapolation. Enlarge the cage if the result looks wrong there."
        )
