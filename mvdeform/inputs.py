"""What users have in hand (arrays, paths, Trimesh and PyVista objects) as arrays."""

import os
import sys
from typing import Any, NamedTuple

import numpy as np

from .arrays import Floats, as_points
from .cage import Cage
from .coordinates import has_normal_control
from .errors import Error
from .polygons import Polygons


class Pose(NamedTuple):
    """A posed cage, with whatever else its file says."""

    vertices: Floats  # (v, 3) or (frames, v, 3)
    polygons: Polygons | None = None
    method: str | None = None
    normal_offsets: Floats | None = None


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def is_instance(value: Any, module: str, name: str) -> bool:
    """`isinstance` without importing: an object cannot exist unless its module is loaded."""
    kind = getattr(sys.modules.get(module), name, None)
    return kind is not None and isinstance(value, kind)


def is_trimesh(value: Any) -> bool:
    return is_instance(value, "trimesh", "Trimesh") or is_instance(value, "trimesh", "PointCloud")


def is_pyvista(value: Any) -> bool:
    return is_instance(value, "pyvista", "DataSet")


def _is_mesh(value: Any) -> bool:
    return is_path(value) or isinstance(value, Cage) or is_trimesh(value) or is_pyvista(value)


def vertices_of(value: Any) -> Any:
    """The positions in an object, or the value itself if it is no known kind of mesh."""
    if is_path(value):
        from . import formats

        return formats.read(value).points
    if is_instance(value, "trimesh", "Scene") or is_instance(value, "pyvista", "MultiBlock"):
        raise Error(
            f"A {type(value).__name__} holds several meshes. Pass each in turn, join them into "
            "one, or pass the file's path."
        )
    if isinstance(value, Cage) or is_trimesh(value):
        return value.vertices
    return value.points if is_pyvista(value) else value


def mesh_of(value: Any) -> tuple[Any, Polygons | None]:
    """Positions, and faces if the value has any."""
    if is_path(value):
        from . import formats

        value = formats.read(value)
    if isinstance(getattr(value, "polygons", None), Polygons):  # a file that has been read
        return value.points, value.polygons
    if isinstance(value, Cage):
        return value.vertices, value._polygons
    if is_instance(value, "trimesh", "Trimesh"):
        return value.vertices, Polygons.triangles(value.faces)
    if is_pyvista(value):
        from .formats.vtk import surface_polygons

        return value.points, surface_polygons(value)
    return vertices_of(value), None


def model_points(model: Any, dimension: int = 3) -> Floats:
    return as_points(vertices_of(model), "the model", dimension)


def _is_outline(vertices: Any) -> bool:
    try:
        return np.shape(vertices)[1:] == (2,)
    except ValueError:  # ragged
        return False


def as_cage(cage: Any) -> Cage:
    if isinstance(cage, Cage):
        return cage
    if is_path(cage):
        return Cage.load(cage)
    vertices, polygons = mesh_of(cage)
    if polygons is None and not _is_outline(vertices):
        raise Error(
            "A cage needs faces as well as vertices. Pass mv.Cage(vertices, faces), a path, "
            "a Trimesh or a PyVista surface."
        )
    return Cage(vertices, polygons)


def checked_pose(cage: Cage, posed: Any) -> Pose:
    """A pose of the cage from any input. A list of meshes or paths gives frames."""
    if isinstance(posed, list | tuple) and any(map(_is_mesh, posed)):
        return _joined([checked_pose(cage, each) for each in posed], cage)
    if is_path(posed):
        from . import formats

        pose = formats.read_pose(posed)
    else:
        pose = Pose(*mesh_of(posed))
    try:
        vertices = as_points(pose.vertices, "the posed cage", cage.dimension, frames=True)
        cage._check_pose(vertices, pose.polygons)
    except Error as error:
        raise Error(f"{posed}: {error}" if is_path(posed) else str(error)) from None
    if pose.method and not has_normal_control(pose.method):
        pose = pose._replace(normal_offsets=None)  # kept in the file, but not in effect
    return pose._replace(vertices=vertices)


def saved_offsets(poses: list[Pose], cage: Cage) -> list[Floats]:
    """Each pose's normal offsets, zero where it has none. Empty if no pose has any."""
    if all(pose.normal_offsets is None for pose in poses):
        return []
    none = np.zeros((len(cage._polygons), 3))
    return [none if pose.normal_offsets is None else pose.normal_offsets for pose in poses]


def _joined(poses: list[Pose], cage: Cage) -> Pose:
    frames = [pose.vertices.reshape(-1, *cage.vertices.shape) for pose in poses]
    offsets = saved_offsets(poses, cage)
    by_frame = np.repeat(offsets, list(map(len, frames)), axis=0) if offsets else None
    return Pose(np.concatenate(frames), None, poses[0].method, by_frame)
