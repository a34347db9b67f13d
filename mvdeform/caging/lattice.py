"""Cages of quads around the cells of a grid."""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Bools, Floats, Ints


def lattice_surface(planes: Sequence[Floats], filled: Bools) -> tuple[Floats, Ints]:
    """Vertices and outward quads of the filled cells between three sets of planes."""
    padded, steps, quads = np.pad(filled, 1).astype(np.int8), np.eye(3, dtype=int), []
    for axis in range(3):
        u, v = steps[(axis + 1) % 3], steps[(axis + 2) % 3]
        ring = np.array([0 * u, u, u + v, v])
        for change, corners in ((-1, ring), (1, ring[::-1])):
            origins = np.argwhere(np.diff(padded, axis=axis) == change) - u - v
            quads.append(origins[:, None] + corners)
    nodes, faces = np.unique(np.concatenate(quads).reshape(-1, 3), axis=0, return_inverse=True)
    vertices = np.stack([np.asarray(planes[axis])[nodes[:, axis]] for axis in range(3)], axis=1)
    return vertices.astype(np.float64), faces.reshape(-1, 4)
