"""What Jacobians say: where stored directions go, and where the map folds.

Recomputing normals from the faces would open seams and soften hard edges. The Jacobian J moves
each on its own: a normal by the inverse transpose, a tangent by J itself. Lengths are kept.
"""

import numpy as np

from .arrays import Bools, Floats, lengths


def carry_normals(jacobians: Floats, normals: Floats) -> Floats:
    """(n, 3) normals after (n, 3, 3) Jacobians."""
    a, b, c = np.moveaxis(jacobians, -1, 0)
    # The cofactors are det J times the inverse transpose, and exist where J is singular.
    bc = np.cross(b, c)
    carried = (
        bc * normals[:, :1] + np.cross(c, a) * normals[:, 1:2] + np.cross(a, b) * normals[:, 2:]
    )
    carried[(jacobians == np.eye(3)).all(axis=(1, 2))] = 0  # untouched, to the last bit
    return with_lengths_of(
        normals, np.where((a * bc).sum(axis=1, keepdims=True) < 0, -carried, carried)
    )


def carry_tangents(jacobians: Floats, tangents: Floats) -> Floats:
    return with_lengths_of(tangents, np.einsum("nab,nb->na", jacobians, tangents))


def with_lengths_of(old: Floats, new: Floats) -> Floats:
    """The directions of `new` at the lengths of `old`, or `old` where `new` has no direction."""
    size = lengths(new)[:, None]
    usable = np.isfinite(size) & (size > 0)
    return np.where(usable, new * (lengths(old)[:, None] / np.where(usable, size, 1)), old)


def folds(jacobians: Floats) -> Bools:
    """Where the map turns inside out, or is flat up to rounding."""
    sizes = np.abs(jacobians).max(axis=(-1, -2))
    return ~(np.linalg.det(jacobians) > 1e-13 * sizes**3) | (sizes < 1e-13)
