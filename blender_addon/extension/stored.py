"""A binding as it lives in a .blend file: a modifier and two hidden meshes."""

from typing import Any

import bpy
import numpy as np
from bpy.types import Depsgraph, Mesh, Modifier, Object

from . import meshes
from .library.core.arrays import Floats, Ints, area_vectors, lengths, unit
from .library.core.cage import RestCage
from .library.errors import Error
from .node_groups import (
    DEFORM,
    MISMATCH,
    VERSION,
    get_input,
    kind_of,
    node_group,
    remove_modifier,
    set_inputs,
)

_FIELDS = {"FLOAT_VECTOR": ("vector", np.float32), "INT": ("value", np.int32)}


def modifier_of(obj: Object) -> Modifier:
    return next((each for each in getattr(obj, "modifiers", ()) if kind_of(each) == DEFORM), None)


def cage_of(model: Object) -> Object:
    modifier = modifier_of(model)
    return modifier and get_input(modifier, "Cage")


def models_of(cage: Object) -> list[Object]:
    return [obj for obj in bpy.context.scene.objects if obj.type == "MESH" and cage_of(obj) == cage]


def record_of(model: Object) -> Mesh:
    """The mesh of controls. Its custom properties say how the model was bound."""
    controls = get_input(modifier_of(model), "Controls")
    if not controls or not get_input(modifier_of(model), "Weights"):
        raise Error(f"The binding of '{model.name}' was deleted. Bind it again.")
    if controls.data["version"] > VERSION:
        raise Error(
            f"'{model.name}' was bound by a newer version of the add-on. Update the add-on."
        )
    return controls.data


def space_of(record: Mesh) -> Floats:
    """The linear map from the model's own space to the bind space."""
    return np.array(record.attributes["space"].data[0].value).reshape(4, 4)[:3, :3]


def problems(model: Object, depsgraph: Depsgraph) -> list[str]:
    """Why a bound model is left undeformed, or would be in a render. Quick enough for a panel."""
    modifier = modifier_of(model)
    try:
        record = record_of(model)
    except Error as error:
        return [str(error)]
    if not get_input(modifier, "Cage"):
        return ["The cage is missing. Choose it again, or unbind."]
    found = []
    if (counts := model.evaluated_get(depsgraph).data.attributes.get(MISMATCH)) and len(
        counts.data
    ):
        names = "Mesh vertices", "Cage vertices", "Cage faces"
        for name, then, now in zip(names, record["counts"], counts.data[0].vector, strict=True):
            if then != round(now):
                found.append(f"{name} changed from {then} to {round(now)}. Rebind.")
    if record["render_count"] != record["counts"][0] and render_differs(model, modifier):
        found.append(render_warning(model, record["counts"][0], record["render_count"]))
    elif render_differs(model, modifier, subdivision_only=True):
        found.append("A subdivision above this modifier differs in renders. Move it below.")
    return found


def earlier_modifiers(model: Object, modifier: Modifier) -> list[Modifier]:
    return list(model.modifiers)[: model.modifiers.find(modifier.name) if modifier else None]


def render_differs(model: Object, modifier: Modifier, subdivision_only: bool = False) -> bool:
    return any(
        (each.show_viewport * each.levels != each.show_render * each.render_levels)
        if hasattr(each, "render_levels")
        else not subdivision_only and each.show_viewport != each.show_render
        for each in earlier_modifiers(model, modifier)
    )


def render_warning(model: Object, bound: int, rendered: int) -> str:
    return (
        f"'{model.name}' is bound with {bound} vertices but renders with {rendered}, and so "
        "undeformed. Move the subdivision below the modifier and rebind."
    )


def read_weights(model: Object, count: int) -> tuple[Floats, Floats]:
    """The rest points, and the matrix for the first `count` controls."""
    mesh = get_input(modifier_of(model), "Weights").data
    triples = [mesh.attributes[f"w{first // 3}"].data for first in range(0, count, 3)]
    matrix = np.concatenate([meshes.read(triple, "vector", 3).T for triple in triples])
    return meshes.positions(mesh.vertices), matrix[:count]


def weights_mesh(points: Floats, matrix: Floats) -> Mesh:
    """From the points in the bind space and the (controls, points) matrix."""
    mesh = _loose_vertices("Mean Value Weights", points)
    for first in range(0, len(matrix), 3):
        triple = np.zeros((matrix.shape[1], 3), dtype=np.float32)
        triple[:, : len(matrix) - first] = matrix[first : first + 3].T
        _add_attribute(mesh, f"w{first // 3}", "FLOAT_VECTOR", triple)
    return mesh


def controls_mesh(
    cage: RestCage, normal_control: bool, borrowed: Ints, space: Floats, cage_scale: float
) -> Mesh:
    """`cage` is in the bind space. `borrowed` lists the faces with columns for offsets alone."""
    topology, count = cage.topology, len(cage.vertices)
    vectors = area_vectors(cage.triangles)[: None if normal_control else 0]
    blank = np.zeros((len(borrowed), 3))  # triangles whose normal is zero in every pose
    mesh = _loose_vertices("Mean Value Controls", np.r_[cage.vertices, unit(vectors), blank])
    faces = topology.triangle_faces[: len(vectors)]
    corners = topology.corners[: len(vectors)]
    corners = np.where(corners < count, corners, count + faces[:, None])
    by_triangle = {
        "face": np.r_[faces, borrowed],
        "area": np.r_[lengths(vectors), np.ones(len(borrowed))],
        **dict(zip("abc", np.r_[corners, blank].T, strict=True)),
    }
    for name, values in by_triangle.items():
        _add_attribute(
            mesh, name, "FLOAT" if name == "area" else "INT", np.r_[np.zeros(count), values]
        )
    constants = {
        ("space", "FLOAT4X4"): np.pad(space.T, (0, 1)) + np.diag([0, 0, 0, 1]),
        ("cage_scale", "FLOAT"): cage_scale,
        ("cage_vertices", "INT"): count,
        ("cage_faces", "INT"): len(cage.polygons),
    }
    for (name, kind), value in constants.items():
        _add_attribute(mesh, name, kind, np.tile(np.ravel(value), len(mesh.vertices)))
    mesh["version"] = VERSION
    return mesh


def _loose_vertices(name: str, points: Floats) -> Mesh:
    mesh = bpy.data.meshes.new(name)
    mesh.vertices.add(len(points))
    meshes.set_positions(mesh.vertices, points)
    return mesh


def _add_attribute(mesh: Mesh, name: str, kind: str, values: Floats) -> None:
    field, dtype = _FIELDS.get(kind, ("value", np.float32))
    mesh.attributes.new(name, kind, "POINT").data.foreach_set(
        field, np.asarray(values, dtype).reshape(-1)
    )


def attach(model: Object, cage: Object, weights: Mesh, controls: Mesh) -> None:
    """Add the modifier, or give the existing one new data."""
    holders = {}
    for name, mesh in (("Weights", weights), ("Controls", controls)):
        holders[name] = bpy.data.objects.new(f".{mesh.name}", mesh)  # the dot hides it in lists
        holders[name].hide_viewport = holders[name].hide_render = holders[name].hide_select = True
    if modifier := modifier_of(model):
        old = _data_of(modifier)
    else:
        old, modifier = [], model.modifiers.new(DEFORM, "NODES")
        modifier.node_group, modifier.show_group_selector = node_group(DEFORM), False
    set_inputs(modifier, {"Cage": cage, **holders})
    remove_unused(old)


def detach(model: Object) -> None:
    modifier = modifier_of(model)
    old = [*_data_of(modifier), modifier.node_group]
    remove_modifier(modifier, "Cage", "Weights", "Controls")
    remove_unused(old)


def _data_of(modifier: Modifier) -> list[Any]:
    holders = list(filter(None, (get_input(modifier, name) for name in ("Weights", "Controls"))))
    return [*holders, *(holder.data for holder in holders)]


def remove_unused(blocks: list[Any]) -> None:
    """A duplicate may still share them. Appending may have put them in a collection."""
    for block in blocks:
        if block.users <= len(getattr(block, "users_collection", ())) and not block.library:
            bpy.data.batch_remove([block])
