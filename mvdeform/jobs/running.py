"""Binding a job's model, and writing its frames."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np

from .. import formats
from ..caging.doubts import model_doubts
from ..core import binding_file
from ..core.arrays import Floats
from ..core.binding import bind_points, refuse_other_model
from ..core.cache import Cache
from ..core.cage import RestCage
from ..core.files import refuse_overwriting, remove_partials
from ..core.kernels.threads import Progress
from ..core.matrix import BoundModel
from ..core.memory import fits_in_memory
from ..core.pose import Motion
from ..core.pose_effect import PoseEffect
from ..core.weights import Weights, warn_of_outside
from ..errors import warn
from ..formats.mesh_file import MeshFile
from ..formats.sequences import SEQUENCE_WRITERS
from ..formats.side_files import writing
from .plan import Output, Plan

_CHUNK_BYTES = 2**23  # of deformed points held at once

Stage = Callable[[str], AbstractContextManager[Progress | None]]


def silent(title: str) -> AbstractContextManager[None]:
    return nullcontext()


def matrix_type(mesh: MeshFile, cage: RestCage, asked: str | None) -> str:
    """What was asked for, or else float64 where the model's shortest edges need it."""
    if asked == "float32":
        mesh.detail.warn_of_float32_matrix(cage.size, "Bind with --dtype float64.")
    return asked or mesh.detail.matrix_type(cage.size)


class Model:
    """A model's file, bound when it is first needed. Jobs that share it bind once."""

    def __init__(self, plan: Plan, cache: bool, stage: Stage = silent) -> None:
        self.mesh: MeshFile = formats.read(plan.job.model)
        self._plan, self._cache, self._stage = plan, cache, stage
        self._binding: BoundModel | None = None
        for doubt in model_doubts(plan.cage, self.mesh.points):
            warn(doubt)
        if plan.job.binding:
            stored = binding_file.load(plan.job.binding, verify=True)
            refuse_other_model(stored, self.mesh.points, plan.job.binding)
            matrix_type(self.mesh, plan.cage, stored.matrix.dtype.name)
            self._binding = replace(stored, points=np.ascontiguousarray(self.mesh.points))

    def write(
        self,
        plan: Plan,
        outputs: Sequence[Output] | None = None,
        done: Callable[[Output, list[Path]], object] | None = None,
    ) -> None:
        """Write a plan's outputs, or only some, and call `done` with each and its side files."""
        outputs = plan.outputs if outputs is None else outputs
        refuse_overwriting((output.path for output in outputs), self.mesh.side_files())
        for doubt in plan.doubts + (
            plan.mirror_doubts if plan.mirror_doubts and self.mesh.polygons else []
        ):
            warn(doubt)
        remove_partials(output.path for output in outputs)
        frames = [frame for output in outputs for frame in output.frames]
        move = self._mover(len(frames))
        with (self._stage if len(frames) > 1 else silent)("Writing") as progress:
            effects = self._effects(plan, frames, move, progress)
            for output in outputs:
                if output.sequence:
                    own = (next(effects) for _ in output.frames)
                    with writing(output.path) as out:
                        writer = SEQUENCE_WRITERS[output.path.suffix.lower()]
                        writer(out, self.mesh, own, len(output.frames), plan.job.fps)
                    side_files = out.side_files
                else:
                    side_files = formats.write(self.mesh, output.path, next(effects))
                if done:
                    done(output, side_files)

    def _mover(self, frame_count: int) -> Callable[[Motion], Floats]:
        cage, method, points = self._plan.cage, self._plan.method, self.mesh.points
        if self._binding is None:
            weights = Weights(cage, method, points)
            dtype = matrix_type(self.mesh, cage, self._plan.job.dtype)
            size = np.dtype(dtype).itemsize * weights.control_count * len(points)
            if frame_count == 1 and not fits_in_memory(size):
                return lambda motion: self._stream(weights, motion)
            with self._stage("Binding") as progress:
                cache = Cache() if self._cache else None
                self._binding = bind_points(points, cage, method, dtype, cache, progress)
        return self._binding.deform

    def _stream(self, weights: Weights, motion: Motion) -> Floats:
        with self._stage("Deforming") as progress:
            moved, outside = weights.deform(motion, progress)
        warn_of_outside(outside)
        return moved

    def _effects(
        self,
        plan: Plan,
        frames: list[int],
        move: Callable[[Motion], Floats],
        progress: Progress | None,
    ) -> Iterator[PoseEffect]:
        size = int(np.clip(_CHUNK_BYTES // self.mesh.points.nbytes, 1, 32))
        for start in range(0, len(frames), size):
            motion = plan.motion(frames[start : start + size])
            for i, points in enumerate(move(motion)):
                if progress:
                    progress(start + i, len(frames))
                yield PoseEffect(plan.cage, plan.method, motion.frame(i), self.mesh.points, points)
