"""The chain rule, from the deformed points back to the posed cage. It transposes `pose.py`."""

import numpy as np

from .arrays import Floats
from .bound import BoundModel
from .cage import RestCage
from .pose import Normals, posed_normals, triangle_normals


def pullback(bound: BoundModel, gradients: Floats, posed: Floats, normals: Normals) -> Floats:
    """dJ/d(posed vertices), (v, 3), from (n, 3) dJ/d(deformed points)."""
    setup, cage, count = bound.setup, bound.cage, len(bound.cage.vertices)
    points = setup.moving
    if setup.reach:
        gradients = gradients[setup.rows] * setup.reach.shares[:, None]
    by_affine = _moments(points, cage, gradients)
    if np.isnan(by_affine).any():  # points are missing
        gradients = np.where(np.isnan(points), 0, gradients)
        by_affine = _moments(np.nan_to_num(points), cage, gradients)
    by_control = bound.matrix.pulled(gradients)
    used, basis, inverse = cage.affine_fit
    by_fit = (
        by_affine / np.r_[np.full(points.shape[1], cage.size), 1][:, None]
        - basis.T @ by_control[used]
    )
    result = np.zeros_like(cage.vertices)
    if len(by_normal := by_control[count:]):
        by_fit[:-1] -= posed_normals(cage, cage.vertices[None])[0].T @ by_normal / cage.size
        result += np.einsum("vbaa->vb", normal_slopes(cage, by_normal.T, posed, normals))
    result[used] += by_control[used] + inverse.T @ by_fit
    return result


def _moments(points: Floats, cage: RestCage, values: Floats) -> Floats:
    """Σ (x − centre, 1)ᵀ value, in blocks that are too small to wake the threads of BLAS."""
    centre = cage.centre
    origin = centre * (np.abs(centre).max() > cage.size)  # from far away the sums would cancel
    sums = np.zeros((len(centre) + 1, len(centre)))
    for block in (slice(start, start + 8192) for start in range(0, len(points), 8192)):
        own = points[block] - origin if origin.any() else points[block]
        sums[:-1] += own.T @ values[block]
        sums[-1] += np.ones(len(own)) @ values[block]
    sums[:-1] -= np.outer(centre - origin, sums[-1])
    return sums


def normal_slopes(cage: RestCage, rows: Floats, posed: Floats, normals: Normals) -> Floats:
    """For (k, triangles) weights: d(rows @ normals)[k, a] / d posed[v, b], at [v, b, k, a]."""
    (count, dimension), topology, size = posed.shape, cage.topology, 1e-6 * cage.size
    slopes = np.zeros((len(topology.nodes(posed)), dimension, len(rows), dimension))
    if not (normals is None or isinstance(normals, str)):
        return slopes[:count]
    triangles = topology.triangles(posed - cage.centre)
    nudges = size * np.eye(dimension**2).reshape(-1, 1, dimension, dimension)
    ahead, behind = (triangle_normals(cage, triangles + side * nudges, normals) for side in (1, -1))
    turning = ((ahead - behind) / (2 * size)).reshape(dimension, dimension, -1, dimension)
    for corner, nodes in enumerate(topology.corners.T):
        np.add.at(slopes, nodes, np.einsum("bta,kt->tbka", turning[corner], rows))
    centres, vertices = topology.fans.T
    np.add.at(slopes, vertices, slopes[centres] / np.bincount(centres)[centres, None, None, None])
    return slopes[:count]
