"""Deforming once, without keeping a matrix."""

from typing import Any

import numpy as np

from .arrays import Floats
from .cage import Cage
from .deformation import PoseEffect
from .errors import Error, byte_size
from .evaluation import Evaluation, warn_of_outside
from .inputs import as_cage, is_instance, is_pyvista, is_trimesh, model_points
from .kernels.threads import Progress
from .memory import available_memory
from .motion import motion_of
from .normals import carry_normals


def deform(
    model: Any,
    cage: Any,
    posed: Any,
    method: str = "mean-value",
    normals: Any = None,
    normal_offsets: Any = None,
    progress: Progress | None = None,
) -> Any:
    """Move the model as the cage moves to its pose, in blocks of points and in float64.

    Returns the kind it was given: a new Trimesh or PyVista data set with its attributes (a list of
    them for frames), or an array for an array or a path. The rest is as in `Binding.deform`.
    """
    cage = as_cage(cage)
    motion = motion_of(cage, method, posed, normals, normal_offsets)
    rest = model_points(model, cage.dimension)
    frames, outside = Evaluation(cage, method, rest).deform(motion, progress)
    warn_of_outside(outside)
    if not (is_trimesh(model) or is_pyvista(model)):
        return motion.shaped(frames)

    from .formats.vtk import moved_data_set

    rebuild = _moved_trimesh if is_trimesh(model) else moved_data_set
    effects = [
        PoseEffect(cage, method, motion.frame(i), rest, points) for i, points in enumerate(frames)
    ]
    meshes = [rebuild(model, effect) for effect in effects]
    return meshes[0] if motion.single else meshes


def _moved_trimesh(mesh: Any, effect: PoseEffect) -> Any:
    moved = mesh.copy()
    moved.vertices = effect.points
    if is_instance(mesh, "trimesh", "Trimesh"):
        for name in ("vertex_attributes", "face_attributes"):  # older versions do not copy them
            getattr(moved, name).update({k: np.copy(v) for k, v in getattr(mesh, name).items()})
        if "vertex_normals" in mesh._cache:  # where trimesh keeps the normals from a file
            moved.vertex_normals = carry_normals(effect.jacobians, mesh.vertex_normals)
    return moved


def mean_value_coordinates(points: Any, vertices: Any, faces: Any) -> Floats:
    """The float64 weights, (points, vertices), of points inside or outside a closed mesh."""
    cage = Cage(vertices, faces)
    points = model_points(points, cage.dimension)
    if (size := 8 * len(points) * len(cage.vertices)) > available_memory():
        raise Error(
            f"The matrix needs {byte_size(size)}, which is too much for the free memory. "
            "Use mv.bind, which can keep it in a file, or mv.deform, which holds none."
        )
    matrix = np.empty((len(cage.vertices), len(points)))
    Evaluation(cage, "mean-value", points).fill(matrix)
    return matrix.T
