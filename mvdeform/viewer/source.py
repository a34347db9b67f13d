"""The model that the viewer was given."""

from typing import NamedTuple

from .. import formats
from ..api.inputs import ModelLike, is_path, model_mesh
from ..core.arrays import Floats
from ..core.polygons import NO_FACES, Polygons


class Source(NamedTuple):
    points: Floats
    polygons: Polygons
    original: object  # a `MeshFile`, or the user's own object


def source_of(model: ModelLike) -> Source:
    if is_path(model):
        mesh = formats.read(model)
        return Source(mesh.points, mesh.polygons, mesh)
    points, polygons = model_mesh(model)
    return Source(points, polygons or NO_FACES, model)
