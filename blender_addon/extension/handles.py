"""Normal handles: empties whose turn and scale act on the normals of a cage's faces."""

import bpy
import numpy as np
from bpy.types import Modifier, Object
from mathutils import Matrix, Vector

from . import meshes
from .graph import Graph, Socket
from .library.core.arrays import Bools, Ints, diagonal
from .node_groups import (
    HANDLE,
    OFFSETS,
    get_input,
    kind_of,
    node_group,
    remove_modifier,
    remove_unused,
    set_inputs,
)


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


def add_handle(cage: Object, chosen: Bools) -> None:
    """Its rest is its parent, which Blender keeps in place if the cage's origin changes."""
    faces = cage.data.attributes.new(HANDLE, "BOOLEAN", "FACE")
    faces.data.foreach_set("value", chosen)
    name = faces.name
    centre, normal = (
        meshes.read(cage.data.polygons, each, 3)[chosen].mean(axis=0)
        for each in ("center", "normal")
    )
    handle, rest = bpy.data.objects.new(HANDLE, None), bpy.data.objects.new(f".{HANDLE} Rest", None)
    rest.parent, handle.parent = cage, rest
    rest.matrix_parent_inverse = Matrix.LocRotScale(
        centre, Vector(normal).to_track_quat("Z", "Y"), None
    )
    rest.hide_select, rest.empty_display_size = True, 0
    handle.empty_display_type, handle.show_in_front = "SINGLE_ARROW", True
    handle.empty_display_size = 0.25 * diagonal(meshes.positions(cage.data.vertices))
    for empty in (rest, handle):
        bpy.context.collection.objects.link(empty)
    modifier = cage.modifiers.new(HANDLE, "NODES")
    modifier.node_group, modifier.show_group_selector = node_group(HANDLE, _graph), False
    set_inputs(modifier, {"Handle": handle, "Faces": name, "Rest Object": rest})


def remove_handles(cage: Object) -> None:
    for modifier in handle_modifiers(cage):
        blocks = [
            modifier.node_group,
            *(get_input(modifier, name) for name in ("Handle", "Rest Object")),
        ]
        if faces := cage.data.attributes.get(get_input(modifier, "Faces")):
            cage.data.attributes.remove(faces)
        remove_modifier(modifier, "Handle", "Rest Object")
        remove_unused(blocks)


def _graph(g: Graph) -> Socket:
    handle = g.parameter(
        "Handle", "Object", "The empty whose rotation and scale act on the normals"
    )
    faces = g.parameter("Faces", "String", "The face attribute that marks where the handle acts")
    rest = g.parameter("Rest Object", "Object", "Where the handle has no effect")
    now, then = (g.object(each, "RELATIVE")["Transform"] for each in (handle, rest))
    normal = g.value("GeometryNodeInputNormal")
    turned = g.turn(g.times(now, g.value("FunctionNodeInvertMatrix", then)), normal)
    # A deleted handle has no effect.
    exists = g.math("GREATER_THAN", g.vector("LENGTH", g.object(handle)["Scale"]), 0)
    share = g.math("MULTIPLY", exists, g.attribute(faces, "FLOAT"))
    offsets = g.vector(
        "MULTIPLY_ADD", g.vector("SUBTRACT", turned, normal), share, g.attribute(OFFSETS)
    )
    return g.store(g.geometry, OFFSETS, offsets, "FLOAT_VECTOR", "FACE")
