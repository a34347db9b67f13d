"""Normal offsets for methods without normal columns: a borrowed column for each face in use."""

import numpy as np
from bpy.types import Modifier, Object

from . import meshes, stored
from .library.core.arrays import Ints
from .library.core.cage import RestCage
from .library.core.coordinates import has_normal_control
from .library.core.weights import Weights
from .node_groups import HANDLE, OFFSETS, get_input, kind_of


def handle_modifiers(cage: Object) -> list[Modifier]:
    return [modifier for modifier in cage.modifiers if kind_of(modifier) == HANDLE]


def faces_with_offsets(cage: Object) -> Ints:
    """Those that a handle acts on, or that a script has given an offset."""
    mesh = meshes.evaluated(cage)
    marked = np.zeros(len(mesh.polygons), dtype=bool)
    for name in (get_input(modifier, "Faces") for modifier in handle_modifiers(cage)):
        if (faces := mesh.attributes.get(name)) and faces.domain == "FACE":
            marked |= meshes.read(faces.data, "value", dtype=bool)
    if (offsets := mesh.attributes.get(OFFSETS)) and offsets.domain == "FACE":
        marked |= meshes.read(offsets.data, "vector", 3).any(axis=1)
    return np.flatnonzero(marked)


def update_columns(model: Object) -> None:
    """Give a bound model the columns that its cage's handles need now, and no others."""
    record, cage_object = stored.record_of(model), stored.cage_of(model)
    point_count, vertex_count, face_count = record["counts"]
    faces, mesh = faces_with_offsets(cage_object), meshes.evaluated(cage_object)
    counts = len(mesh.vertices), len(mesh.polygons)
    if has_normal_control(record["method"]) or counts != (vertex_count, face_count):
        return
    cage = RestCage(meshes.positions(record.vertices)[:vertex_count], meshes.polygons(mesh))
    points, matrix = stored.read_weights(model, vertex_count)
    if not points.any():  # some files hold the weights without the rest points
        with meshes.stack_up_to(model, stored.modifier_of(model)):
            points = meshes.positions(meshes.evaluated(model).vertices) @ stored.space_of(record).T
        if len(points) != point_count:
            return
    columns = Weights(cage, record["method"], points).borrowed_columns(faces, np.float32)
    scale = record.attributes["cage_scale"].data[0].value
    controls = stored.controls_mesh(cage, False, faces, stored.space_of(record), scale)
    for name in ("method", "rest", "render_count", "counts"):
        controls[name] = record[name]
    stored.attach(model, cage_object, stored.weights_mesh(points, np.r_[matrix, columns]), controls)
