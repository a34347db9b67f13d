"""Making a cage for any model."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from ..arrays import Floats, as_points, diagonal
from ..cage import Cage
from ..errors import Error, warn
from ..inputs import mesh_of
from ..splitting import triangulate
from .lattice import lattice_surface

_FEWEST_FACES = 12
_THINNEST_BOX = 1e-3  # of the model's size


def make_cage(
    model: Any, faces: int = 200, margin: float = 0.01, box: int | Sequence[int] | None = None
) -> Cage:
    """A closed cage of at most `faces` triangles that follows the model and holds all of it.

    `margin` is about the gap between the two, as a fraction of the diagonal of the model's bounding
    box. With `box`, the cage is that box instead, cut into so many quads along each axis.
    """
    if not isinstance(faces, Integral) or faces < _FEWEST_FACES:
        raise Error(
            f"A cage needs a whole number of at least {_FEWEST_FACES} faces, not {faces!r}."
        )
    if not 0 <= margin <= 1:
        raise Error(f"The margin is a fraction of the model's size, from 0 to 1, not {margin!r}.")
    vertices, polygons = mesh_of(model)
    points = as_points(vertices, "the model")
    if not (size := diagonal(points)):
        raise Error("The model has no extent, so there is nothing to put a cage around.")
    if box is not None:
        return box_cage(points, box, margin)

    from .wrapping import wrap

    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    triangles = triangulate(points, polygons) if polygons else np.zeros((0, 3), dtype=int)
    if cage := wrap((points - centre) / size, triangles, faces, margin):
        return Cage(centre + size * cage.vertices, cage.faces)
    warn(f"{faces} faces cannot follow this model, so its cage is a box. Ask for more faces.")
    return box_cage(points, 1, max(margin, _THINNEST_BOX))


def box_cage(points: Floats, cells: int | Sequence[int], margin: float) -> Cage:
    counts = np.ravel(cells)
    if (
        counts.dtype.kind not in "iu"
        or len(counts) not in (1, 3)
        or not (counts > 0).all()
        or counts.max() > 100
    ):
        raise Error(
            f"A box takes one number of cells from 1 to 100, or one for each axis, not {cells!r}."
        )
    counts, size = np.broadcast_to(counts, 3), diagonal(points)
    room = np.maximum(margin * size, (_THINNEST_BOX * size - np.ptp(points, axis=0)) / 2)
    ends = zip(points.min(axis=0) - room, points.max(axis=0) + room, counts, strict=True)
    planes = [np.linspace(low, high, count + 1) for low, high, count in ends]
    return Cage(*lattice_surface(planes, np.ones(counts, dtype=bool)))
