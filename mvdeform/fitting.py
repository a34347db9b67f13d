"""Direct manipulation: the pose that takes some model points to their targets.

The cage moves by D = (I + L)⁻¹ y, where L is the Laplacian of its edges, with y as small as
possible. So the change is both small and smooth. Normals depend on the pose, which makes the
problem non-linear for methods with normal control; a few Gauss-Newton steps solve it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .arrays import Floats, Ints, as_floats, as_points, lengths
from .cage import Cage
from .errors import Error
from .inputs import checked_pose
from .motion import motion_of, triangle_normals
from .storage import Contents

_DAMPINGS = 10.0 ** np.arange(-14, 0.1, 0.5)  # of the largest squared singular value
_STEPS = 40


def fit(
    binding: Contents,
    indices: Any,
    targets: Any,
    pinned: Any,
    start: Any,
    normals: Any,
    offsets: Any,
) -> Floats:
    cage, dimension = binding.cage, binding.cage.dimension
    indices = _indices(indices, len(binding.points), "model point")
    targets = as_points(
        np.atleast_2d(as_floats(targets, "the targets"))
        if np.size(targets)
        else np.zeros((0, dimension)),
        "the targets",
        dimension,
    )
    if len(targets) != len(indices):
        raise Error(
            f"There are {len(indices)} indices but {len(targets)} targets. Give one for each."
        )
    pose = checked_pose(cage, cage if start is None else start)
    if pose.vertices.ndim != 2:
        raise Error("A fit starts from one pose, not from frames.")
    offsets = pose.normal_offsets if offsets is None else offsets
    merged = cage._topology.merged
    free = np.setdiff1d(
        cage._topology.used_vertices(), merged[_indices(pinned, len(merged), "pinned cage vertex")]
    )
    posed, rest = pose.vertices.copy(), binding.points[indices]
    if not len(free) or not len(indices):
        return posed
    rows = binding.matrix[:, indices].T.astype(np.float64)

    def miss(vertices: Floats) -> Floats:
        motion = motion_of(cage, binding.method, vertices, normals, offsets)
        return targets - rest - motion.affine(rest)[0] - rows @ motion.residual[0]

    def moved(y: Floats) -> Floats:
        move = np.zeros_like(posed)
        move[free] = smooth(y)
        return pose.vertices + move[merged]

    smooth = _smoother(cage, free)
    few_rows, compress = _compressed(rows)
    y, error, damping = np.zeros((len(free), dimension)), miss(posed), None
    reach = max(cage._size, 10 * lengths(error).max())
    for _ in range(_STEPS):
        # `system` acts on y: on its columns alike, or on all of it where normals couple them.
        slopes = _slopes(cage, few_rows, posed, normals)[free]
        system = smooth(slopes.reshape(len(free), -1)).reshape(-1, slopes.shape[-1]).T
        u, sigma, vt = np.linalg.svd(system, full_matrices=False)
        if not sigma[0]:
            break
        wanted = u.T @ compress(error).reshape(len(system), -1)

        def solve(amount: float, goal: Floats, sigma: Floats = sigma, vt: Floats = vt) -> Floats:
            return (vt.T @ (goal * (sigma / (sigma**2 + amount))[:, None])).reshape(-1, dimension)

        if damping is None:
            damping = _cross_validated(sigma, wanted, error)
            exact = damping < 2 * _DAMPINGS[0] * sigma[0] ** 2
            while lengths(smooth(solve(damping, wanted))).max() > reach:  # out of reach
                damping, exact = 3 * damping, False
        memory = 0 if exact else 1
        step = (
            solve(damping, wanted + memory * sigma[:, None] * (vt @ y.reshape(vt.shape[1], -1)))
            - memory * y
        )
        cost = np.sum(error**2) + memory * damping * np.sum(y**2)
        for trial in (y + step / 2**halvings for halvings in range(8)):
            trial_error = miss(moved(trial))
            gain = cost - np.sum(trial_error**2) - memory * damping * np.sum(trial**2)
            if gain > 0:
                y, error, posed = trial, trial_error, moved(trial)
                break
        if gain < 1e-4 * cost or np.abs(error).max() < 1e-10 * cage._size:
            break
    return posed


def _indices(values: Any, count: int, what: str) -> Ints:
    indices = np.ravel(list(values) if isinstance(values, set | frozenset) else values)
    if len(indices) and (
        indices.dtype.kind not in "iu" or indices.min() < -count or indices.max() >= count
    ):
        raise Error(f"Each {what} must be a whole number from 0 to {count - 1}.")
    return indices.astype(int)


def _smoother(cage: Cage, free: Ints) -> Callable[[Floats], Floats]:
    """Solves with I + L, for the free vertices."""
    polygons, count = cage._polygons, len(cage.vertices)
    ends = cage._topology.merged[polygons.indices], cage._topology.merged[polygons.following]
    links = sparse.csr_array((np.full(len(ends[0]), 0.5), ends), (count, count))
    links = links + links.T
    operator = sparse.csr_array(sparse.diags(1 + links.sum(axis=1))) - links
    return splu(operator[free][:, free].tocsc()).solve


def _compressed(rows: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
    """The same least-squares problem with no more rows than columns, and its right-hand side."""
    if len(rows) <= rows.shape[1]:
        return rows, lambda error: error
    values, vectors = np.linalg.eigh(rows.T @ rows)
    kept = values > 1e-14 * values[-1]
    roots, basis = np.sqrt(values[kept])[:, None], vectors[:, kept].T
    return roots * basis, lambda error: basis @ (rows.T @ error) / roots


def _slopes(cage: Cage, rows: Floats, posed: Floats, normals: Any) -> Floats:
    """How each vertex moves the rows' points: (v, 1, rows), or (v, 3, 3 rows) with normals."""
    count, dimension = posed.shape
    if rows.shape[1] == count or not (normals is None or isinstance(normals, str)):
        return rows[:, :count].T[:, None]
    topology, size = cage._topology, 1e-6 * cage._size
    triangles = topology.triangles(posed - cage._centre)
    nudges = size * np.eye(dimension**2).reshape(-1, 1, dimension, dimension)
    ahead, behind = (triangle_normals(cage, triangles + side * nudges, normals) for side in (1, -1))
    turning = ((ahead - behind) / (2 * size)).reshape(dimension, dimension, -1, dimension)
    slopes = np.zeros((len(topology.nodes(posed)), dimension, len(rows), dimension))
    for corner, nodes in enumerate(topology.corners.T):
        np.add.at(slopes, nodes, np.einsum("bta,kt->tbka", turning[corner], rows[:, count:]))
    centres, vertices = topology.fans.T
    np.add.at(slopes, vertices, slopes[centres] / np.bincount(centres)[centres, None, None, None])
    slopes = slopes[:count] + np.einsum("kv,ba->vbka", rows[:, :count], np.eye(dimension))
    return slopes.reshape(count, dimension, -1)


def _cross_validated(sigma: Floats, wanted: Floats, error: Floats) -> float:
    """The damping that best predicts left-out targets, or the least if all can be met."""
    dampings = _DAMPINGS * sigma[0] ** 2
    if error.size <= wanted.size:
        return dampings[0]
    ignored = dampings[:, None] / (sigma**2 + dampings[:, None])
    residual = max(np.sum(error**2) - np.sum(wanted**2), 0) + ignored**2 @ (wanted**2).sum(axis=1)
    freedom = error.size - (1 - ignored).sum(axis=1) * wanted.shape[1]
    return dampings[np.argmin(residual / freedom**2)]
