"""Bind, rebind and unbind."""

from typing import Any

from bpy.props import BoolProperty, EnumProperty
from bpy.types import Context, Event, Object

from . import meshes, stored
from .binder import Binder, matrix_bytes
from .library.core.coordinates import METHODS
from .library.errors import Error, counted
from .operator_base import OnBoundModels, Operator, bound_models, selected_meshes

_DESCRIPTIONS = {
    "mean-value": "Fast and small. The mesh follows the cage's faces exactly",
    "hermite": "Also follows the faces' normals, which handles can tilt",
    "weighted-hermite": "Mean value, corrected to follow the normals. Slow to bind",
    "taylor": "A blend of the faces' own motions. Stiff near the cage",
    "green": "Keeps shapes and details, but does not stay on the cage",
    "harmonic": "Never reaches across a gap, such as between legs or fingers",
    "smooth": "Like Harmonic, without the cage's creases. The best for characters",
}


def method_property() -> Any:
    items = [
        (name, name.replace("-", " ").title(), _DESCRIPTIONS.get(name, "")) for name in METHODS
    ]
    return EnumProperty(name="Method", description="How the mesh follows the cage", items=items)


class _Binding(Operator):
    """From a script it runs at once. From the interface it runs in slices, and Esc cancels."""

    def binders(self, context: Context) -> list[Binder]:
        raise NotImplementedError

    def run(self, context: Context) -> None:
        self._binders = self.binders(context)
        while self._advance():
            pass
        self._finish()

    def _advance(self) -> bool:
        unfinished = [binder for binder in self._binders if binder.done < binder.total]
        if unfinished:
            unfinished[0].step()
        return bool(unfinished)

    def _finish(self) -> None:
        for binder in self._binders:
            binder.finish()
        self.report({"INFO"}, f"Bound {counted(len(self._binders), 'mesh', 'meshes')}")
        for warning in (warning for binder in self._binders for warning in binder.warnings):
            self.report({"WARNING"}, warning)

    def invoke(self, context: Context, event: Event) -> set[str]:
        try:
            with meshes.object_mode():
                self._binders = self.binders(context)
        except Error as error:
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        self._timer = context.window_manager.event_timer_add(0.001, window=context.window)
        context.window_manager.modal_handler_add(self)
        return {"RUNNING_MODAL"}

    def modal(self, context: Context, event: Event) -> set[str]:
        try:
            if event.type == "ESC":
                self.cancel(context)
                self.report({"INFO"}, "Binding cancelled")
                return {"CANCELLED"}
            if event.type == "TIMER" and not self._advance():
                self._finish()
                self.cancel(context)
                return {"FINISHED"}
        except (Error, MemoryError) as error:
            self.cancel(context)
            self.report({"ERROR"}, str(error) or "Out of memory. Use a coarser cage.")
            return {"CANCELLED"}
        share = sum(binder.done for binder in self._binders) / sum(
            binder.total for binder in self._binders
        )
        solved = [binder.solved for binder in self._binders if binder.solved is not None]
        state = f"Solving for the cage: {solved[0]:.0%}" if solved else f"Binding: {share:.0%}"
        context.workspace.status_text_set(f"{state}.  Esc cancels")
        return {"RUNNING_MODAL"}

    def cancel(self, context: Context) -> None:
        context.window_manager.event_timer_remove(self._timer)
        context.workspace.status_text_set(None)
        self._binders = []


def models_to_bind(context: Context) -> list[Object]:
    active = context.active_object
    return (
        [obj for obj in selected_meshes(context) if obj != active]
        if active and active.type == "MESH"
        else []
    )


def size_to_bind(context: Context, method: str) -> int:
    depsgraph = context.evaluated_depsgraph_get()
    return sum(
        matrix_bytes(model, context.active_object, method, depsgraph)
        for model in models_to_bind(context)
    )


class MVDEFORM_OT_bind(_Binding):
    """Bind the selected meshes to the active one, their cage"""

    bl_idname = "mvdeform.bind"
    bl_label = "Bind"

    method: method_property()

    @classmethod
    def poll(cls, context: Context) -> bool:
        cls.poll_message_set("Select the meshes first and their cage last")
        return bool(models_to_bind(context))

    def binders(self, context: Context) -> list[Binder]:
        return [
            Binder(model, context.active_object, self.method) for model in models_to_bind(context)
        ]


class MVDEFORM_OT_rebind(_Binding, OnBoundModels):
    """Bind again with the same cage and method, after the mesh or the cage was edited"""

    bl_idname = "mvdeform.rebind"
    bl_label = "Rebind"

    keep_rest: BoolProperty(
        name="Keep Rest Cage",
        description="Keep the cage's rest shape, and so its pose. Otherwise its shape now becomes "
        "the rest",
    )

    def binders(self, context: Context) -> list[Binder]:
        return [
            Binder(model, stored.cage_of(model), stored.record_of(model)["method"], self.keep_rest)
            for model in bound_models(context)
        ]


class MVDEFORM_OT_unbind(OnBoundModels):
    """Remove the modifier and its stored weights"""

    bl_idname = "mvdeform.unbind"
    bl_label = "Unbind"

    def run(self, context: Context) -> None:
        for model in bound_models(context):
            stored.detach(model)


CLASSES = (MVDEFORM_OT_bind, MVDEFORM_OT_rebind, MVDEFORM_OT_unbind)
