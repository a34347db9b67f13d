"""The model that the viewer was given."""

from typing import NamedTuple

from .. import formats
from ..api.inputs import ModelLike, is_path, mesh_of
from ..core.arrays import Floats, as_points
from ..core.polygons import Polygons
from ..formats.mesh_file import NO_FACES


class Source(NamedTuple):
    points: Floats
    polygons: Polygons
    original: object  # a `MeshFile`, or the user's own object


def source_of(model: ModelLike) -> Source:
    if is_path(model):
        mesh = formats.read(model)
        return Source(mesh.points, mesh.polygons, mesh)
    vertices, polygons = mesh_of(model, "the model")
    return Source(as_points(vertices, "the model"), polygons or NO_FACES, model)
