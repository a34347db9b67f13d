"""Binding one model, in slices. Nothing in the file changes before `finish`."""

import time
from typing import Any

import bpy
import numpy as np
from bpy.types import Depsgraph, Modifier, Object

from . import meshes, stored
from .borrowing import faces_with_offsets
from .library.core.arrays import Floats
from .library.core.cage import RestCage
from .library.core.coordinates import has_normal_control
from .library.core.kernels import backend
from .library.core.memory import fits_in_memory
from .library.core.weights import Weights
from .library.errors import Error, byte_size, counted

_SLICE_SECONDS = 0.1


def matrix_bytes(model: Object, cage: Object, method: str, depsgraph: Depsgraph) -> int:
    """An estimate that is quick enough for a panel."""
    mesh = cage.evaluated_get(depsgraph).data
    controls = len(mesh.vertices)
    if has_normal_control(method):
        sizes = meshes.read(mesh.polygons, "loop_total", dtype=np.int32)
        controls += int(np.where(sizes == 3, 1, sizes).sum())
    return 4 * controls * len(model.evaluated_get(depsgraph).data.vertices)


def keep_kernels_outside() -> None:
    """An extension must not write into its own folder."""
    backend.kernel_folder = bpy.utils.extension_path_user(__package__, path="kernels")


class Binder:
    def __init__(self, model: Object, cage: Object, method: str, keep_rest: bool = False) -> None:
        _check_pair(model, cage)
        keep_kernels_outside()
        self.model, self._cage_object, self._method = model, cage, method
        self.warnings: list[str] = []
        modifier = stored.modifier_of(model)
        with meshes.stack_up_to(model, modifier):
            local = meshes.positions(meshes.evaluated(model).vertices)
            self._render_count = _render_count(model, modifier, len(local))
        if not len(local):
            raise Error(f"'{model.name}' has no vertices to bind.")
        if self._render_count != len(local):
            self.warnings.append(stored.render_warning(model, len(local), self._render_count))

        # The bind space is the world, moved to the model's origin.
        mesh = meshes.evaluated(cage)
        self._space = np.array(model.matrix_world)[:3, :3]
        self._cage_scale = abs(cage.matrix_world.determinant()) ** (1 / 3)
        if np.linalg.matrix_rank(self._space) < 3:
            raise Error(f"'{model.name}' is scaled to zero along an axis. Give it a size.")
        vertices = meshes.world_positions(cage) - model.matrix_world.translation
        self._rest = _rest_state(model, cage)
        if keep_rest:
            vertices = self._take_stored_rest(len(vertices))
        try:
            self._cage = RestCage(vertices, meshes.polygons(mesh))
        except Error as error:
            raise Error(f"'{cage.name}': {error} Check Cage selects the places.") from None

        self._points = local @ self._space.T
        self._weights = Weights(self._cage, method, self._points, exact=False)
        self._borrowed = np.arange(0) if has_normal_control(method) else faces_with_offsets(cage)
        shape = self._weights.control_count + len(self._borrowed), len(local)
        if not fits_in_memory(8 * shape[0] * shape[1]):  # once here, and once in the file
            raise Error(
                f"The matrix needs {byte_size(4 * shape[0] * shape[1])}, too much for the free "
                "memory. Use a coarser cage."
            )
        self._matrix = np.empty(shape, dtype=np.float32)
        self.done, self.total, self._slice, self._outside = 0, len(local), 1024, 0
        self._solving = self._weights.solving()
        self.solved: float | None = None  # the share done, while the cage is being solved for

    def _take_stored_rest(self, count: int) -> Floats:
        record = stored.record_of(self.model)
        if record["counts"][1] != count:
            raise Error(
                f"The cage had {record['counts'][1]} vertices and has {count}, so its rest shape "
                "no longer fits."
            )
        self._space = stored.space_of(record)
        self._cage_scale, self._rest = (
            record.attributes["cage_scale"].data[0].value,
            record["rest"].to_dict(),
        )
        return meshes.positions(record.vertices)[:count]

    def step(self) -> None:
        """About a tenth of a second's work."""
        self.solved = next(self._solving, None)
        if self.solved is not None:
            return
        own = self._matrix[: self._weights.control_count]
        started, part = (
            time.perf_counter(),
            slice(self.done, min(self.done + self._slice, self.total)),
        )
        self._outside += int(self._weights.fill(own, part=part).sum())
        self._slice = int(
            np.clip(
                self._slice * _SLICE_SECONDS / (time.perf_counter() - started), 256, 8 * self._slice
            )
        )
        self.done = part.stop

    def finish(self) -> None:
        if self._outside:
            self.warnings.append(
                f"The cage misses {counted(self._outside, 'vertex', 'vertices')} of "
                f"'{self.model.name}'. They follow it by extrapolation."
            )
        columns = self._weights.borrowed_columns(self._borrowed, np.float32)
        self._matrix[self._weights.control_count :] = columns
        controls = stored.controls_mesh(
            self._cage,
            has_normal_control(self._method),
            self._borrowed,
            self._space,
            self._cage_scale,
        )
        controls["method"], controls["rest"], controls["render_count"] = (
            self._method,
            self._rest,
            self._render_count,
        )
        controls["counts"] = self.total, len(self._cage.vertices), len(self._cage.polygons)
        stored.attach(
            self.model, self._cage_object, stored.weights_mesh(self._points, self._matrix), controls
        )


def _check_pair(model: Object, cage: Object) -> None:
    if model.library:
        raise Error(f"'{model.name}' is linked from another file. Make it local first.")
    if cage is None or cage.type != "MESH":
        raise Error(f"'{model.name}' has no cage. Select it, then a cage, and bind.")
    link, seen = cage, []
    while link is not None and link not in seen:
        if link == model:
            raise Error(
                f"'{cage.name}' follows '{model.name}', so it cannot also be its cage. Select the "
                "cage last."
            )
        seen.append(link)
        link = stored.cage_of(link)


def _render_count(model: Object, modifier: Modifier, count: int) -> int:
    if not stored.render_differs(model, modifier):
        return count
    earlier = stored.earlier_modifiers(model, modifier)
    dividing = [each for each in earlier if hasattr(each, "render_levels")]
    with (
        meshes.changed(earlier, "show_viewport", [each.show_render for each in earlier]),
        meshes.changed(dividing, "levels", [each.render_levels for each in dividing]),
    ):
        return len(meshes.evaluated(model).vertices)


def _rest_state(model: Object, cage: Object) -> dict[str, Any]:
    """What it takes to put the cage back."""
    keys = cage.data.shape_keys
    return {
        "vertices": meshes.positions(cage.data.vertices).reshape(-1).tolist(),
        "placement": np.ravel(model.matrix_world.inverted() @ cage.matrix_world).tolist(),
        "keys": {key.name: key.value for key in keys.key_blocks} if keys else {},
    }
