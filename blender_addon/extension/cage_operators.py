"""Operators on cages: create, check, reset, and normal handles."""

from typing import Any

import bpy
import numpy as np
from bpy.props import EnumProperty, IntProperty
from bpy.types import Context, Object
from mathutils import Matrix, Vector

from . import meshes, stored
from .binder import keep_kernels_outside
from .binding_operators import models_to_bind
from .borrowing import handle_modifiers, update_columns
from .library.caging.collisions import outside_points, self_crossings
from .library.caging.making import box_cage
from .library.core.arrays import Ints, diagonal
from .library.core.cage import RestCage
from .library.core.topology import close
from .library.errors import Error, counted
from .node_groups import HANDLE, get_input, node_group, remove_modifier, set_inputs
from .operator_base import OnBoundModels, Operator, bound_models, selected_meshes
from .wrapping import wrap


class MVDEFORM_OT_create_cage(Operator):
    """Add a closed cage that holds the selected meshes"""

    bl_idname = "mvdeform.create_cage"
    bl_label = "Create Cage"

    shape: EnumProperty(
        name="Shape",
        description="The kind of cage",
        items=[
            ("FITTED", "Fitted", "Triangles that follow the meshes"),
            ("BOX", "Box", "A box of quads"),
        ],
    )
    faces: IntProperty(
        name="Faces",
        description="The most triangles in a fitted cage",
        default=200,
        min=12,
        soft_max=2000,
    )
    cells: IntProperty(
        name="Cells", description="Quads along each side of a box", default=2, min=1, max=30
    )

    @classmethod
    def poll(cls, context: Context) -> bool:
        cls.poll_message_set("Select the meshes to put a cage around, in Object Mode")
        return context.mode == "OBJECT" and bool(selected_meshes(context))

    def run(self, context: Context) -> None:
        keep_kernels_outside()
        models = selected_meshes(context)
        parts = [meshes.world_positions(model) for model in models]
        firsts = np.cumsum([0, *map(len, parts)])
        triangles = [
            meshes.triangles(meshes.evaluated(model)) + first
            for model, first in zip(models, firsts, strict=False)
        ]
        if not diagonal(points := np.concatenate(parts)):
            raise Error("The selection has no extent, so there is nothing to put a cage around.")
        cage = (
            wrap(points, np.concatenate(triangles), self.faces) if self.shape == "FITTED" else None
        )
        if cage is None and self.shape == "FITTED":
            self.report(
                {"WARNING"}, f"{self.faces} faces cannot follow this shape, so the cage is a box"
            )
        cage = cage or box_cage(points, self.cells if self.shape == "BOX" else 1, 0.02)

        mesh = bpy.data.meshes.new(f"{models[0].name} Cage")
        mesh.from_pydata((cage.vertices - cage.centre).tolist(), [], cage.polygons.lists())
        obj = bpy.data.objects.new(mesh.name, mesh)
        obj.location, obj.display_type, obj.hide_render = cage.centre, "WIRE", True
        context.collection.objects.link(obj)
        meshes.select_only([*models, obj], obj)  # ready to bind
        context.view_layer.update()


class MVDEFORM_OT_check(Operator):
    """Select the cage's bad edges, or else the meshes' vertices that lie outside it"""

    bl_idname = "mvdeform.check"
    bl_label = "Check Cage"

    @classmethod
    def poll(cls, context: Context) -> bool:
        cls.poll_message_set("Select a cage last, or a bound mesh")
        return bool(context.active_object) and context.active_object.type == "MESH"

    def execute(self, context: Context) -> set[str]:
        self._show: list[Any] = []
        result = super().execute(context)
        if self._show:
            if context.mode != "OBJECT":
                bpy.ops.object.mode_set(mode="OBJECT")
            meshes.select_only(self._show, self._show[0])
            bpy.ops.object.mode_set(mode="EDIT")
        return result

    def run(self, context: Context) -> None:
        keep_kernels_outside()
        cage, models = context.active_object, models_to_bind(context)
        if not models:
            cage = stored.cage_of(cage) or cage
            models = stored.models_of(cage)
        vertices, polygons = meshes.world_positions(cage), meshes.polygons(meshes.evaluated(cage))
        closure = close(vertices, polygons)
        if closure.fault_count:
            self._mark(
                context, cage, len(vertices), np.r_[closure.open_edges, closure.crowded_edges]
            )
            holes, crowded = (
                counted(len(closure.open_edges), "open edge"),
                counted(len(closure.crowded_edges), "edge"),
            )
            self.report(
                {"WARNING"}, f"The cage has {holes}, and {crowded} with more than two faces"
            )
            return
        valid = RestCage(vertices, polygons)
        if len(crossing := self_crossings(valid)):
            edges = np.c_[polygons.indices, polygons.following][np.isin(polygons.owners, crossing)]
            self._mark(context, cage, len(vertices), edges)
            self.report(
                {"WARNING"},
                f"The cage intersects itself at {counted(len(crossing), 'pair')} of faces",
            )
            return
        missed = 0
        for model in models:
            points = meshes.world_positions(model)
            if len(outside := outside_points(valid, points)):
                missed += len(outside)
                self._mark(context, model, len(points), outside)
        if missed:
            self.report({"WARNING"}, f"The cage misses {counted(missed, 'vertex', 'vertices')}")
        else:
            self.report({"INFO"}, "The cage is closed" + " and holds the meshes" * bool(models))

    def _mark(self, context: Context, obj: Object, count: int, items: Ints) -> None:
        """Select vertices, or (k, 2) edges. Those that modifiers made cannot be selected."""
        mesh = obj.data
        if count != len(mesh.vertices) or not obj.visible_get():
            return
        meshes.select_elements(mesh, items)
        context.tool_settings.mesh_select_mode = items.ndim == 1, items.ndim == 2, False
        self._show.append(obj)


class MVDEFORM_OT_reset_cage(OnBoundModels):
    """Put the cage's vertices, shape keys, handles and place back as they were when bound"""

    bl_idname = "mvdeform.reset_cage"
    bl_label = "Reset Cage"

    def run(self, context: Context) -> None:
        cages = {
            stored.cage_of(model): model for model in bound_models(context) if stored.cage_of(model)
        }
        rests = {cage: stored.record_of(model)["rest"] for cage, model in cages.items()}
        for cage, rest in rests.items():
            if len(rest["vertices"]) != 3 * len(cage.data.vertices):
                raise Error(
                    f"'{cage.name}' had {len(rest['vertices']) // 3} vertices and has "
                    f"{len(cage.data.vertices)}. Rebind instead."
                )
        for cage, rest in rests.items():
            _restore(cage, cages[cage], rest)
            record = stored.record_of(cages[cage])
            now = (
                meshes.transformed(
                    cages[cage].matrix_world.inverted(), meshes.world_positions(cage)
                )
                @ stored.space_of(record).T
            )
            then = meshes.positions(record.vertices)[: record["counts"][1]]
            if now.shape != then.shape or np.abs(now - then).max() > 1e-4 * diagonal(then):
                self.report(
                    {"WARNING"}, f"An armature, hook or other modifier still moves '{cage.name}'"
                )


def _restore(cage: Object, model: Object, rest: Any) -> None:
    mesh, vertices = cage.data, np.reshape(rest["vertices"], (-1, 3))
    if mesh.shape_keys:  # they move along with the basis, as they did when it was edited
        back = vertices - meshes.positions(mesh.shape_keys.reference_key.data)
        for key in mesh.shape_keys.key_blocks:
            meshes.set_positions(key.data, meshes.positions(key.data) + back)
            key.value = rest["keys"].get(key.name, 0)
    meshes.set_positions(mesh.vertices, vertices)
    mesh.update()
    place = model.matrix_world @ Matrix(np.reshape(rest["placement"], (4, 4)).tolist())
    if not np.allclose(place, cage.matrix_world, rtol=0, atol=1e-6 * np.abs(place).max()):
        cage.matrix_world = place
    for modifier in handle_modifiers(cage):
        if handle := get_input(modifier, "Handle"):
            handle.matrix_basis.identity()


class MVDEFORM_OT_add_normal_handle(Operator):
    """Add an arrow whose rotation and scale act on the normals of the cage's selected faces"""

    bl_idname = "mvdeform.add_normal_handle"
    bl_label = "Add Normal Handle"

    @classmethod
    def poll(cls, context: Context) -> bool:
        cls.poll_message_set("Select some faces of a cage")
        return bool(context.active_object) and context.active_object.type == "MESH"

    def run(self, context: Context) -> None:
        cage = context.active_object
        chosen = meshes.read(cage.data.polygons, "select", dtype=bool)
        if not chosen.any():
            raise Error("Select some faces of the cage first.")
        faces = cage.data.attributes.new("Normal Handle", "BOOLEAN", "FACE")
        faces.data.foreach_set("value", chosen)
        centre, normal = (
            meshes.read(cage.data.polygons, name, 3)[chosen].mean(axis=0)
            for name in ("center", "normal")
        )
        rotation = Vector(normal).to_track_quat("Z", "Y")

        # Its rest lies in the parent inverse, so clearing its own transform resets it.
        handle = bpy.data.objects.new(HANDLE, None)
        handle.parent, handle.matrix_parent_inverse = (
            cage,
            Matrix.LocRotScale(centre, rotation, None),
        )
        handle.empty_display_type, handle.show_in_front = "SINGLE_ARROW", True
        handle.empty_display_size = 0.25 * diagonal(meshes.positions(cage.data.vertices))
        context.collection.objects.link(handle)
        modifier = cage.modifiers.new(HANDLE, "NODES")
        modifier.node_group, modifier.show_group_selector = node_group(HANDLE), False
        set_inputs(
            modifier, {"Handle": handle, "Faces": faces.name, "Rest": rotation.to_euler()[:]}
        )
        for model in stored.models_of(cage):
            update_columns(model)


class MVDEFORM_OT_remove_normal_handles(Operator):
    """Remove the active cage's normal handles"""

    bl_idname = "mvdeform.remove_normal_handles"
    bl_label = "Remove Normal Handles"

    @classmethod
    def poll(cls, context: Context) -> bool:
        cls.poll_message_set("Select a cage that has normal handles")
        return bool(context.active_object and handle_modifiers(context.active_object))

    def run(self, context: Context) -> None:
        cage = context.active_object
        for modifier in handle_modifiers(cage):
            handle, group = get_input(modifier, "Handle"), modifier.node_group
            if faces := cage.data.attributes.get(get_input(modifier, "Faces")):
                cage.data.attributes.remove(faces)
            remove_modifier(modifier, "Handle")
            stored.remove_unused([group, *filter(None, [handle])])
        for model in stored.models_of(cage):
            update_columns(model)


CLASSES = (
    MVDEFORM_OT_create_cage,
    MVDEFORM_OT_check,
    MVDEFORM_OT_reset_cage,
    MVDEFORM_OT_add_normal_handle,
    MVDEFORM_OT_remove_normal_handles,
)
