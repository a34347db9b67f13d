"""Binding a job's model, and writing its frames."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial

import numpy as np

from .. import formats
from ..arrays import Floats, frozen
from ..binding import Binding, bind, fits_in_memory
from ..deformation import PoseEffect
from ..evaluation import Evaluation, warn_of_outside
from ..files import refuse_overwriting, remove_partials
from ..formats.mesh_file import MeshFile
from ..formats.sequences import SEQUENCE_WRITERS
from ..kernels.threads import Progress
from ..motion import Motion
from ..product import apply_matrix
from .plan import Output, Plan

_CHUNK_BYTES = 2**23  # of deformed points held at once

Stage = Callable[[str], AbstractContextManager[Progress | None]]


def silent(title: str) -> AbstractContextManager[None]:
    return nullcontext()


class Model:
    """A model's file, bound when it is first needed. Jobs that share it bind once."""

    def __init__(self, plan: Plan, cache: bool, stage: Stage = silent) -> None:
        self.mesh: MeshFile = formats.read(plan.job.model)
        self._plan, self._cache, self._stage = plan, cache, stage
        self._binding: Binding | None = None
        if plan.job.binding:
            self._binding = Binding.load(plan.job.binding, self.mesh.points, verify=True)

    def write(
        self,
        plan: Plan,
        outputs: Sequence[Output] | None = None,
        done: Callable[[Output], object] | None = None,
    ) -> None:
        """Write a plan's outputs, or only some, and call `done` after each."""
        outputs = plan.outputs if outputs is None else outputs
        refuse_overwriting((output.path for output in outputs), self.mesh.parts)
        remove_partials(output.path for output in outputs)
        frames = [frame for output in outputs for frame in output.frames]
        move = self._mover(len(frames))
        with (self._stage if len(frames) > 1 else silent)("Writing") as progress:
            effects = self._effects(plan, frames, move, progress)
            for output in outputs:
                if output.sequence:
                    own = (next(effects) for _ in output.frames)
                    SEQUENCE_WRITERS[output.path.suffix.lower()](
                        output.path, self.mesh, own, len(output.frames), plan.job.fps
                    )
                else:
                    formats.write(self.mesh, output.path, next(effects))
                if done:
                    done(output)

    def _mover(self, frame_count: int) -> Callable[[Motion], Floats]:
        cage, method, points = self._plan.cage, self._plan.method, self.mesh.points
        if self._binding is None:
            evaluation = Evaluation(cage, method, points)
            if frame_count == 1 and not fits_in_memory(4 * evaluation.control_count * len(points)):
                return lambda motion: self._stream(evaluation, motion)
            with self._stage("Binding") as progress:
                self._binding = bind(points, cage, method, cache=self._cache, progress=progress)
        rest = frozen(np.ascontiguousarray(points).view())
        return partial(apply_matrix, self._binding._contents.matrix, rest)

    def _stream(self, evaluation: Evaluation, motion: Motion) -> Floats:
        with self._stage("Deforming") as progress:
            moved, outside = evaluation.deform(motion, progress)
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
