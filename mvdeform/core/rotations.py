"""Rotations as matrices and as quaternions (x, y, z, w)."""

import numpy as np

from .arrays import Floats, unit


def matrices_of(quaternions: Floats) -> Floats:
    """(..., 4) of any length give (..., 3, 3). Zero gives the identity."""
    q = unit(quaternions)
    cross = np.cross(np.eye(3), q[..., None, :3])
    return np.eye(3) + 2 * q[..., 3, None, None] * cross + 2 * cross @ cross


def quaternions_of(matrices: Floats) -> Floats:
    """(..., 3, 3) give (..., 4), from the largest row of the matrix 4 q qᵀ."""
    trace = np.trace(matrices, axis1=-2, axis2=-1)[..., None, None]
    turned = matrices.swapaxes(-1, -2)
    axis = (matrices - turned)[..., [2, 0, 1], [1, 2, 0]][..., None]
    top = np.concatenate([matrices + turned + (1 - trace) * np.eye(3), axis], axis=-1)
    bottom = np.concatenate([axis.swapaxes(-1, -2), 1 + trace], axis=-1)
    square = np.concatenate([top, bottom], axis=-2)
    best = np.einsum("...ii->...i", square).argmax(axis=-1)
    return unit(np.take_along_axis(square, best[..., None, None], -2)[..., 0, :])


def nearest_orthogonal(matrices: Floats) -> Floats:
    """The rotation, or rotation with a mirror, that is left when all stretch is taken out."""
    u, _, vt = np.linalg.svd(matrices)
    return u @ vt
