"""A cage that follows a model's shape: an offset surface, simplified while it is pulled tight."""

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.cage import RestCage
from ..errors import Error
from .collisions import cutting_triangles, holds, outside_points
from .field import DistanceField
from .remeshing import collapse, flip
from .tightening import tighten

_DETAILED = 1500  # faces above which the surface is still too close to its offset to need pulling


def wrap(points: Floats, triangles: Ints, budget: int, margin: float) -> RestCage | None:
    """A verified cage, or None. The model is centred, and its box has the diagonal 1.

    A larger offset merges parts and fills holes, and so needs fewer faces.
    """
    step = max(1 / np.clip(7 * budget**0.5, 110, 200), margin / 6)
    field = DistanceField(points, triangles, step, reach=margin + 0.15)
    clearance = max(margin, 0.6 * step) + 0.25 * step
    offset = max(clearance, 2.1 * step)
    while offset < margin + 0.5:
        stride = 2 if offset < 5 * step else 3
        surface = _simplified(field, *field.offset_surface(offset, stride), budget, clearance)
        if surface and (cage := _verified(field, *surface, clearance, points, triangles)):
            return cage
        offset *= 1.7
        clearance = max(clearance, offset / 2)
    return None


def _simplified(
    field: DistanceField, vertices: Floats, faces: Ints, budget: int, clearance: float
) -> tuple[Floats, Ints] | None:
    try:
        faces = RestCage(vertices, faces).topology.corners  # checked and turned outward
    except Error:
        return None
    if 2 * len(vertices) - len(faces) < -budget / 5 or 2 * len(vertices) - len(faces) > budget / 2:
        return None  # more handles or parts than the faces can pay for
    share, tightened = 0.5, len(faces)
    while len(faces) > budget:
        before = len(faces)
        vertices, faces = collapse(vertices, faces, budget, share)
        faces = flip(vertices, faces)
        if len(faces) == before and share == 1:
            return None
        share = 1 if len(faces) == before else 0.5 if len(faces) > _DETAILED else 0.25
        if len(faces) < min(0.75 * tightened, _DETAILED):
            vertices, tightened = tighten(vertices, faces, field, clearance, 15, 2.5), len(faces)
    return vertices, faces


def _verified(
    field: DistanceField,
    vertices: Floats,
    faces: Ints,
    clearance: float,
    points: Floats,
    triangles: Ints,
) -> RestCage | None:
    """The grid only approximates the model, so back off wherever an exact test objects."""
    clearances = np.full(len(vertices), clearance)
    for _ in range(2):
        vertices = tighten(vertices, faces, field, clearances, 30, 2.5)
        faces = flip(vertices, faces)
    for _ in range(4):
        vertices = tighten(vertices, faces, field, clearances, 50, 1.5)
        try:
            cage = RestCage(vertices, faces)
        except Error:
            return None
        if holds(cage, points, triangles):
            return cage
        clearances[cage.topology.corners[cutting_triangles(cage, points, triangles)]] += field.step
        for point in points[outside_points(cage, points)][:200]:
            clearances[np.argsort(np.linalg.norm(vertices - point, axis=1))[:3]] += field.step / 20
    return None
