"""Making a deformation permanent: apply, and bake to shape keys."""

import bpy
from bpy.props import IntProperty
from bpy.types import Context, Event, Mesh, Object, Scene

from . import meshes, stored
from .library.core.arrays import Floats
from .library.errors import Error
from .node_groups import MISMATCH
from .operator_base import OnBoundModels, bound_models


def _offsets(model: Object) -> Floats:
    """What the modifier adds to each vertex now."""
    modifier = stored.modifier_of(model)
    with meshes.stack_up_to(model, modifier, including=True):
        mesh = meshes.evaluated(model)
        if MISMATCH in mesh.attributes:
            raise Error(
                f"'{model.name}': "
                + " ".join(stored.problems(model, bpy.context.evaluated_depsgraph_get()))
            )
        after = meshes.positions(mesh.vertices)
    if len(after) != len(model.data.vertices):
        raise Error(
            f"'{model.name}' has {len(model.data.vertices)} vertices, and earlier modifiers make "
            f"{len(after)} of them. Apply those first."
        )
    with meshes.stack_up_to(model, modifier):
        return after - meshes.positions(meshes.evaluated(model).vertices)


def _own_mesh(model: Object) -> Mesh:
    if model.data.users > 1 or model.data.library:
        model.data = model.data.copy()
    return model.data


class MVDEFORM_OT_apply(OnBoundModels):
    """Write the deformation into the mesh and its shape keys, and unbind"""

    bl_idname = "mvdeform.apply"
    bl_label = "Apply"

    def run(self, context: Context) -> None:
        for model, offsets in [(model, _offsets(model)) for model in bound_models(context)]:
            mesh = _own_mesh(model)
            keys = mesh.shape_keys.key_blocks if mesh.shape_keys else ()
            for points in (mesh.vertices, *(key.data for key in keys)):
                meshes.set_positions(points, meshes.positions(points) + offsets)
            mesh.update()
            stored.detach(model)


class MVDEFORM_OT_bake_shape_keys(OnBoundModels):
    """Store each frame as an animated shape key, for export, and turn the modifier off"""

    bl_idname = "mvdeform.bake_shape_keys"
    bl_label = "Bake to Shape Keys"

    frame_start: IntProperty(
        name="Start Frame", description="The first frame to bake", options={"SKIP_SAVE"}
    )
    frame_end: IntProperty(
        name="End Frame", description="The last frame to bake", options={"SKIP_SAVE"}
    )
    frame_step: IntProperty(
        name="Frame Step", description="Frames from one key to the next", default=1, min=1
    )

    def _default_to_scene(self, scene: Scene) -> None:
        for name in ("frame_start", "frame_end"):
            if not self.properties.is_property_set(name):
                setattr(self, name, getattr(scene, name))

    def invoke(self, context: Context, event: Event) -> set[str]:
        self._default_to_scene(context.scene)
        return context.window_manager.invoke_props_dialog(self)

    def run(self, context: Context) -> None:
        scene, models = context.scene, bound_models(context)
        self._default_to_scene(scene)
        if self.frame_end < self.frame_start:
            raise Error("The end frame comes before the start frame.")
        frames, now = (
            sorted({*range(self.frame_start, self.frame_end, self.frame_step), self.frame_end}),
            scene.frame_current,
        )
        baked = []
        try:
            for frame in frames:
                scene.frame_set(frame)
                baked.append([_offsets(model).astype("float32") for model in models])
        finally:
            scene.frame_set(now)
        for model, offsets in zip(models, zip(*baked, strict=True), strict=True):
            _add_keys(model, frames, offsets)
            modifier = stored.modifier_of(model)
            modifier.show_viewport = modifier.show_render = False
        scene.frame_set(now)


def _add_keys(model: Object, frames: list[int], offsets: tuple[Floats, ...]) -> None:
    """Each key fades in from the frame before, and out to the next. An earlier bake is replaced."""
    mesh = _own_mesh(model)
    if not mesh.shape_keys:
        model.shape_key_add(name="Basis")
    for name in mesh.shape_keys.get("mvdeform_baked", ()):
        if key := mesh.shape_keys.key_blocks.get(name):
            model.shape_key_remove(key)
    basis, names = meshes.positions(mesh.shape_keys.reference_key.data), []
    for i, (frame, offset) in enumerate(zip(frames, offsets, strict=True)):
        key = model.shape_key_add(name=f"Cage {frame:04d}", from_mix=False)
        meshes.set_positions(key.data, basis + offset)
        names.append(key.name)
        for other in frames[max(i - 1, 0) : i + 2]:
            key.value = float(other == frame)
            key.keyframe_insert("value", frame=other)
    mesh.shape_keys["mvdeform_baked"] = names


CLASSES = (MVDEFORM_OT_apply, MVDEFORM_OT_bake_shape_keys)
