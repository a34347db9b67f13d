"""The signed distance to a model, on a grid. The model need not be closed, or have faces."""

import itertools

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..core.arrays import Floats, Ints
from .voxels import enclosed, surface_samples, thinned


class DistanceField:
    """For a model whose bounding box has the diagonal 1. `reach` is the grid's room around it."""

    def __init__(self, points: Floats, triangles: Ints, step: float, reach: float) -> None:
        self.step, self.origin = step, points.min(axis=0) - reach
        shape = tuple(np.ceil((np.ptp(points, axis=0) + 2 * reach) / step).astype(int) + 1)
        samples = surface_samples(points, triangles, step / 2)
        self.probes = thinned(samples, 2 * step)
        occupied = np.zeros(shape, dtype=bool)
        occupied[tuple(np.rint((samples - self.origin) / step).astype(int).T)] = True
        distance = ndimage.distance_transform_edt(~occupied) * step
        near = np.nonzero(distance < 5 * step)
        tree = KDTree(samples, balanced_tree=False)
        distance[near] = tree.query(self.origin + step * np.transpose(near), eps=0.02)[0]

        gap = 0.0
        if not len(triangles) and len(samples) > 4:  # a cloud's points stand for patches
            gap = float(np.median(tree.query(samples[:: len(samples) // 2000 + 1], [5])[0]))
        thickness = max(step, min(gap, reach / 2))
        walls = distance < thickness
        sealed = ndimage.binary_fill_holes(walls)
        inside = ndimage.binary_fill_holes(sealed | enclosed(walls))
        if (sealed & ~walls).sum() > 0.7 * (inside & ~walls).sum():
            inside = sealed  # a closed model keeps its clefts, such as those between legs
        # The walls' thickness is not part of the model, and filled holes are surfaces too.
        core = ndimage.distance_transform_edt(inside) * step - thickness - step / 2
        beside = ndimage.distance_transform_edt(~inside) * step + thickness
        self.values = np.minimum(distance, np.where(inside, -core, beside))

    def at(self, points: Floats) -> tuple[Floats, Floats]:
        """Values, (n,), and gradients, (n, 3), by trilinear interpolation."""
        shape = np.array(self.values.shape)
        place = np.clip(free := (points - self.origin) / self.step, 0, shape - 1.001)
        cell = place.astype(int)
        x, y, z = (place - cell).T
        strides = np.array([shape[1] * shape[2], shape[2], 1])
        offsets = np.array(list(itertools.product((0, 1), repeat=3))) @ strides
        cube = self.values.reshape(-1)[offsets[:, None] + cell @ strides].reshape(2, 2, 2, -1)

        def mix(pair: Floats, t: Floats) -> Floats:
            return pair[0] + t * (pair[1] - pair[0])

        square = mix(cube, x)
        line = mix(square, y)
        slopes = mix(mix(cube[1] - cube[0], y), z), mix(square[1] - square[0], z), line[1] - line[0]
        beyond = free - place  # past the grid, the distance keeps growing
        gradients = np.where(beyond, np.sign(beyond), np.stack(slopes, axis=1) / self.step)
        return mix(line, z) + self.step * np.einsum("na->n", np.abs(beyond)), gradients

    def offset_surface(self, offset: float, stride: int) -> tuple[Floats, Ints]:
        """The outer surface at this distance, from every `stride`-th node of the grid."""
        import pyvista as pv

        values = np.pad(
            self.values[::stride, ::stride, ::stride] - offset, 1, constant_values=self.step
        )
        solid = ndimage.binary_fill_holes(values < 0)
        # No vertex may come near a node, where it would meet others.
        values = np.where(solid, -1, 1) * np.maximum(np.abs(values), 0.1 * stride * self.step)
        spacing = stride * self.step
        grid = pv.ImageData(
            dimensions=values.shape, spacing=(spacing,) * 3, origin=self.origin - spacing
        )
        mesh = grid.contour([0.0], values.reshape(-1, order="F"), method="flying_edges")
        return np.array(mesh.points, dtype=np.float64), np.array(mesh.regular_faces, dtype=np.int64)
