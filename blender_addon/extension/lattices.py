"""Lattices take no node modifiers. A hidden mesh is bound instead, and hooks copy its vertices."""

import bpy
from bpy.types import Object
from mathutils import Matrix

from . import meshes, stored
from .library.errors import Error
from .node_groups import remove_unused

_MOST_POINTS = 1000
_HOOK = "Cage Point"


def add_proxy(lattice: Object) -> None:
    if lattice.type != "LATTICE" or lattice.get(stored.PROXY):
        return
    stored.refuse_linked(lattice)
    points = meshes.read(lattice.data.points, "co_deform", 3)
    if len(points) > _MOST_POINTS:
        raise Error(
            f"'{lattice.name}' has over {_MOST_POINTS} points. Bind what it deforms instead."
        )
    mesh = bpy.data.meshes.new(f".{lattice.name}")
    mesh.from_pydata(points.tolist(), [], [])
    lattice[stored.PROXY] = proxy = bpy.data.objects.new(mesh.name, mesh)
    proxy.matrix_world = lattice.matrix_world  # as its child it would depend on its own result
    for i, place in enumerate(meshes.transformed(lattice.matrix_world, points)):
        empty = bpy.data.objects.new(f".{_HOOK}", None)
        empty.parent, empty.parent_type, empty.parent_vertices = proxy, "VERTEX", (i, 0, 0)
        hook = lattice.modifiers.new(_HOOK, "HOOK")
        hook.object, hook.show_expanded = empty, False
        hook.vertex_indices_set([i])
        hook.matrix_inverse = Matrix.Translation(-place) @ lattice.matrix_world
    bpy.context.view_layer.update()


def remove_idle_proxy(lattice: Object) -> None:
    if (proxy := lattice.get(stored.PROXY)) and not stored.bindings_of(lattice):
        hooks = [
            m
            for m in lattice.modifiers
            if m.type == "HOOK" and m.object and m.object.parent == proxy
        ]
        blocks = [*(hook.object for hook in hooks), proxy, proxy.data]
        for hook in hooks:
            lattice.modifiers.remove(hook)
        del lattice[stored.PROXY]
        remove_unused(blocks)
