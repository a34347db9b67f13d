"""The sidebar's panels, and the menus."""

import functools
import importlib.util
import textwrap

import bpy
from bpy.types import Context, Menu

from . import stored
from .binding_operators import models_to_bind, size_to_bind
from .library.core.kernels.backend import requested_backend
from .library.errors import byte_size, counted
from .node_groups import input_place
from .operator_base import bound_models


@functools.cache
def _has_numba() -> bool:
    return importlib.util.find_spec("numba") is not None  # importing it would stall the drawing


class _Sidebar(bpy.types.Panel):
    bl_space_type, bl_region_type, bl_category = "VIEW_3D", "UI", "Cage"


class MVDEFORM_PT_setup(_Sidebar):
    bl_label = "Mean Value Deform"

    def draw(self, context: Context) -> None:
        layout, method = self.layout, context.scene.mvdeform_method
        row = layout.row(align=True)
        row.operator("mvdeform.create_cage", text="Create", icon="MESH_ICOSPHERE")
        row.operator("mvdeform.check", text="Check", icon="VIEWZOOM")
        layout.prop(context.scene, "mvdeform_method", text="")
        row = layout.row()
        row.scale_y = 1.4
        row.operator("mvdeform.bind", icon="MOD_MESHDEFORM").method = method
        notes = layout.column(align=True)
        if models := models_to_bind(context):
            notes.label(
                text=f"{counted(len(models), 'mesh', 'meshes')} to '{context.active_object.name}'",
                translate=False,
            )
            notes.label(text=f"Adds {byte_size(size_to_bind(context, method))} to the file")
        else:
            notes.label(text="Select meshes, then their cage", icon="INFO")
        fast = _has_numba() and requested_backend() != "numpy"
        notes.label(text=f"Binds with {'numba' if fast else 'NumPy'}")


class MVDEFORM_PT_binding(_Sidebar):
    bl_label = "Binding"

    @classmethod
    def poll(cls, context: Context) -> bool:
        return bool(bound_models(context))

    def draw(self, context: Context) -> None:
        layout = self.layout
        for model in bound_models(context):
            modifier, box = stored.modifier_of(model), layout.box()
            box.use_property_split = True
            box.label(text=model.name, icon="OBJECT_DATA", translate=False)
            for problem in stored.problems(model, context.evaluated_depsgraph_get()):
                lines = box.column(align=True)
                lines.alert = True
                for i, line in enumerate(textwrap.wrap(problem, 34)):
                    lines.label(text=line, icon="BLANK1" if i else "ERROR")
            cage, strength, group = (
                input_place(modifier, name) for name in ("Cage", "Strength", "Vertex Group")
            )
            box.prop_search(*cage, context.scene, "objects", text="Cage")
            box.prop(*strength, text="Strength")
            box.prop_search(*group, model, "vertex_groups", text="Vertex Group")
        layout.operator("mvdeform.reset_cage", icon="LOOP_BACK")
        row = layout.row(align=True)
        row.operator("mvdeform.rebind", icon="FILE_REFRESH")
        row.operator("mvdeform.unbind", icon="X")
        row = layout.row(align=True)
        row.operator("mvdeform.apply", icon="CHECKMARK")
        row.operator("mvdeform.bake_shape_keys", text="Bake", icon="SHAPEKEY_DATA")


class MVDEFORM_PT_normals(_Sidebar):
    bl_label = "Normal Handles"

    @classmethod
    def poll(cls, context: Context) -> bool:
        return bool(context.active_object and stored.models_of(context.active_object))

    def draw(self, context: Context) -> None:
        self.layout.operator(
            "mvdeform.add_normal_handle", text="Add to Selected Faces", icon="NORMALS_FACE"
        )
        self.layout.operator("mvdeform.remove_normal_handles", text="Remove All", icon="X")


class MVDEFORM_MT_object(bpy.types.Menu):
    bl_label = "Mean Value Deform"

    def draw(self, context: Context) -> None:
        layout = self.layout
        layout.operator_context = "INVOKE_REGION_WIN"
        layout.operator("mvdeform.create_cage")
        layout.operator("mvdeform.check")
        layout.separator()
        layout.operator_menu_enum("mvdeform.bind", "method")
        for name in ("rebind", "unbind", "reset_cage"):
            layout.operator(f"mvdeform.{name}")
        layout.separator()
        layout.operator("mvdeform.apply")
        layout.operator("mvdeform.bake_shape_keys", text="Bake to Shape Keys...")


def draw_menu_entry(menu: Menu, context: Context) -> None:
    menu.layout.separator()
    menu.layout.menu("MVDEFORM_MT_object")


def draw_face_menu_entry(menu: Menu, context: Context) -> None:
    if stored.models_of(context.active_object):
        menu.layout.separator()
        menu.layout.operator("mvdeform.add_normal_handle")


CLASSES = (MVDEFORM_PT_setup, MVDEFORM_PT_binding, MVDEFORM_PT_normals, MVDEFORM_MT_object)
