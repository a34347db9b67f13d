"""Making a cage for a model, and checking a set-up."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from numbers import Integral

from numpy.typing import ArrayLike

from ..caging.checking import check_cage, check_model, check_pose
from ..caging.doubts import mirror_doubts, model_doubts, pose_doubts
from ..caging.making import cage_around
from ..caging.report import Report
from ..core.arrays import Floats, Ints, as_points
from ..core.cage import RestCage
from ..core.coordinates import find_method
from ..core.polygons import Faces, Polygons
from ..core.pose import motion_of
from ..core.weights import Weights
from ..errors import Error, collecting_warnings
from .cage import Cage, public_cage
from .inputs import (
    CageLike,
    MethodName,
    ModelLike,
    PoseLike,
    as_pose,
    is_path,
    is_pyvista,
    mesh_of,
    model_mesh,
)

_FEWEST_FACES = 12


def make_cage(
    model: ModelLike, faces: int = 200, margin: float = 0.01, box: int | Sequence[int] | None = None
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
    points, polygons = model_mesh(model)
    return public_cage(cage_around(points, polygons, faces, margin, box))


def check(
    model: ModelLike,
    cage: CageLike | tuple[ArrayLike, Faces],
    posed: PoseLike | None = None,
    method: MethodName | None = None,
) -> Report:
    """Report on a model, its cage and perhaps a pose.

    `cage` may also be a pair (vertices, faces) that `Cage` would refuse. The method is by default
    the one that the pose's file names, or mean value.
    """
    find_method(method or "mean-value")
    if getattr(getattr(cage, "vertices", cage), "shape", ())[1:] == (2,):
        raise Error("Only cages in space can be checked, not planar ones.")
    report, core, points, pose = Report(), None, None, None
    with _noted(report):
        core = _checked_cage(report, cage)
    with _noted(report):
        points, polygons, inverted_cells = _model_with_cells(model)
    if core and posed is not None:
        with _noted(report):
            pose = as_pose(core, posed)
    if core and points is not None:
        frames = (pose.vertices if pose else core.vertices).reshape(-1, *core.vertices.shape)
        name = method or (pose and pose.method) or "mean-value"
        with _noted(report):
            doubts = model_doubts(core, points) + (pose_doubts(core, frames) if pose else [])
            report.warnings += doubts + (mirror_doubts(core, frames) if polygons else [])
            report.plausible = not doubts
            weights = Weights(core, name, points)
            check_model(report, core, weights, points)
            if pose and len(points) and pose.vertices.size:
                motion = motion_of(core, name, pose.vertices, None, pose.normal_offsets)
                check_pose(report, core, frames, weights, motion, points, polygons, inverted_cells)
    return report


@contextmanager
def _noted(report: Report) -> Iterator[None]:
    try:
        with collecting_warnings(report.warnings.append):
            yield
    except Error as error:
        report.errors.append(str(error))


def _checked_cage(report: Report, given: object) -> RestCage:
    if is_path(given):
        from .. import formats

        mesh = formats.read(given)
        try:
            return check_cage(report, mesh.points, mesh.polygons, mesh.first_index)
        except Error as error:
            raise Error(f"{given}: {error}") from None
    pair = isinstance(given, tuple) and len(given) == 2
    vertices, faces = given if isinstance(given, tuple) and pair else mesh_of(given, "the cage")
    first_index = given.core.first_index if isinstance(given, Cage) else 0
    return check_cage(
        report, as_points(vertices, "the cage"), [] if faces is None else faces, first_index
    )


def _model_with_cells(
    model: object,
) -> tuple[Floats, Polygons | None, Callable[[Floats], Ints] | None]:
    """Points, faces, and what finds the cells that moved points invert."""
    from .. import formats
    from ..formats.vtk_cells import inverted_cells

    if is_path(model):
        mesh = formats.read(model)
        return mesh.points, mesh.polygons, mesh.inverted_cells
    judge = partial(inverted_cells, model) if is_pyvista(model) else None
    return *model_mesh(model), judge
