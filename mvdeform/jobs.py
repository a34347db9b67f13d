"""From files to files: what `mvdeform deform` and each job of a batch do."""

import glob
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from . import formats
from .animation import Timeline
from .arrays import Floats, frozen
from .binding import Binding, bind, fits_in_memory
from .cage import Cage
from .deformation import PoseEffect
from .errors import Error, counted
from .evaluation import Evaluation, warn_of_outside
from .files import PathLike, refuse_overwriting, remove_partials
from .formats.mesh_file import MeshFile
from .formats.sequences import SEQUENCE_WRITERS
from .inputs import Pose, checked_pose
from .kernels.threads import Progress
from .motion import Motion, motion_of
from .product import apply_matrix

_FIELD = re.compile(r"\{(frame|pose)(:[^{}]*)?\}")
_CHUNK_BYTES = 2**23  # of deformed points held at once

Stage = Callable[[str], AbstractContextManager[Progress | None]]


def silent(title: str) -> AbstractContextManager[None]:
    return nullcontext()


@dataclass(frozen=True, kw_only=True)
class Job:
    """One model through some poses. The fields are the options of `mvdeform deform`."""

    model: PathLike
    poses: Sequence[PathLike] | PathLike
    output: PathLike
    cage: PathLike | None = None
    binding: PathLike | None = None
    method: str | None = None
    frames: int | None = None
    fps: float = 24.0
    normals: str | None = None
    normal_offsets: PathLike | None = None
    name: str = ""

    def _pose_list(self) -> Sequence[PathLike]:
        return [self.poses] if isinstance(self.poses, str | os.PathLike) else self.poses

    def anchored(self, folder: Path, name: str) -> "Job":
        """The job under this name, with its relative paths starting at `folder`."""
        keys = ("model", "output", "cage", "binding", "normal_offsets")
        paths: dict[str, Any] = {
            key: folder / os.path.expanduser(path) for key in keys if (path := getattr(self, key))
        }
        poses = [folder / os.path.expanduser(pose) for pose in self._pose_list()]
        return replace(self, name=name, poses=poses, **paths)

    def pose_files(self) -> list[Path]:
        """With patterns expanded in natural order, 2 before 10."""
        files = [file for pose in self._pose_list() for file in matching_files(Path(pose))]
        if not files:
            raise Error("The job has no pose. Give at least one.")
        return files


def matching_files(pattern: Path) -> list[Path]:
    if os.path.lexists(pattern) or not re.search(r"[*?[]", str(pattern)):
        return [pattern]
    # A folder that exists is meant as it is, whatever characters its name has.
    folder = next(parent for parent in (*pattern.parents, Path()) if parent.is_dir())
    names = glob.glob(str(pattern.relative_to(folder)), root_dir=folder, recursive=True)
    if not names:
        raise Error(f"No pose file matches {pattern}. Check the pattern.")
    return [folder / name for name in sorted(names, key=natural_order)]


def natural_order(name: str) -> tuple[list[int | str], str]:
    parts = re.split(r"(\d+)", name)
    return [int(part) if i % 2 else part.lower() for i, part in enumerate(parts)], name


class Output(NamedTuple):
    path: Path
    frames: range
    sequence: bool  # all frames in one file


class Plan:
    """A job with its cage and poses read and checked, before any work."""

    def __init__(self, job: Job) -> None:
        if (job.cage is None) == (job.binding is None):
            raise Error("Give either a rest cage or a binding file.")
        if not 0 < job.fps < np.inf:
            raise Error(f"The frame rate must be positive, not {job.fps}.")
        self.job = job
        stored = Binding.load(job.binding) if job.binding else None
        self.cage = stored.cage if stored else Cage.load(job.cage or "")
        files = job.pose_files()
        poses = [checked_pose(self.cage, file) for file in files]
        self.method = self._choose_method(stored, files, poses)
        self.inputs = [
            Path(path)
            for path in (job.model, job.cage, job.binding, job.normal_offsets, *files)
            if path
        ]

        # A key is a pose's vertices, followed by its normal offsets if there are any.
        shape = self.cage.vertices.shape
        frames = [
            (file, vertices, pose)
            for file, pose in zip(files, poses, strict=True)
            for vertices in pose.vertices.reshape(-1, *shape)
        ]
        if not frames:
            raise Error(f"{files[0]} holds no frames.")
        keys = [vertices for _, vertices, _ in frames]
        if offsets := self._offsets([pose for _, _, pose in frames]):
            keys = [np.concatenate(pair) for pair in zip(keys, offsets, strict=True)]
        self.key: Callable[[int], Floats] = keys.__getitem__
        self.frame_count = len(keys) if job.frames is None else job.frames
        if job.frames is not None:
            rest = np.concatenate([self.cage.vertices, 0 * keys[0][len(self.cage.vertices) :]])
            self.key = Timeline([rest, *keys], job.frames)
        self.motion([self.frame_count - 1])  # checks the normals against the method
        animated = self.frame_count > 1 or poses[0].vertices.ndim == 3
        self.outputs = self._name_outputs([file.stem for file, _, _ in frames], animated)

    def _choose_method(self, stored: Binding | None, files: list[Path], poses: list[Pose]) -> str:
        asked = self.job.method
        if stored and asked not in (None, stored.method):
            raise Error(
                f"{self.job.binding} was bound with {stored.method!r}, not {asked!r}. Bind again."
            )
        named = {pose.method: file for file, pose in zip(files, poses, strict=True) if pose.method}
        if len(named) > 1 and not (stored or asked):
            raise Error(
                f"The poses were saved with different methods ({', '.join(named)}). Choose one."
            )
        return stored.method if stored else asked or next(iter(named), "mean-value")

    def _offsets(self, poses: list[Pose]) -> list[Floats]:
        shape = (len(self.cage._polygons), 3)
        if (path := self.job.normal_offsets) is None:
            if all(pose.normal_offsets is None for pose in poses):
                return []
            return [
                np.zeros(shape) if pose.normal_offsets is None else pose.normal_offsets
                for pose in poses
            ]
        given = formats.read_pose(path)
        offsets = given.vertices if given.normal_offsets is None else given.normal_offsets
        if offsets.shape not in (shape, (len(poses), *shape)):
            raise Error(
                f"{path}: The normal offsets need one row for each of the cage's {shape[0]} faces, "
                f"for all poses or for each, not the shape {offsets.shape}."
            )
        return list(np.broadcast_to(offsets, (len(poses), *shape)))

    def _name_outputs(self, stems: list[str], animated: bool) -> list[Output]:
        template, count = os.fspath(self.job.output), self.frame_count
        suffix = Path(template).suffix.lower()
        if (
            not _FIELD.search(template)
            and suffix in SEQUENCE_WRITERS
            and (animated or suffix == ".pc2")
        ):
            outputs = [Output(Path(template), range(count), True)]
        else:
            if suffix != Path(self.job.model).suffix.lower() and suffix != ".pc2":
                formats.check_writable(template)
            if self.job.frames is not None and "{pose" in template:
                raise Error(
                    "Frames between poses have no pose's name. Use {frame} in the output's name."
                )
            paths = [
                _filled(template, frame, stems[min(frame, len(stems) - 1)])
                for frame in range(count)
            ]
            if len(set(paths)) < count:
                raise Error(
                    f"Several of the {counted(count, 'frame')} would write the same output, "
                    f"{paths[-1]}. "
                    f"Put {{frame}} in its name, as in out_{{frame:04d}}{suffix}, or write .pc2, "
                    ".npy or .glb."
                )
            outputs = [
                Output(path, range(i, i + 1), suffix == ".pc2") for i, path in enumerate(paths)
            ]
        refuse_overwriting((output.path for output in outputs), self.inputs)
        return outputs

    def motion(self, frames: Sequence[int]) -> Motion:
        keys, count = np.stack([self.key(frame) for frame in frames]), len(self.cage.vertices)
        offsets = keys[:, count:] if keys.shape[1] > count else None
        return motion_of(self.cage, self.method, keys[:, :count], self.job.normals, offsets)


def _filled(template: str, frame: int, pose: str) -> Path:
    try:
        return Path(_FIELD.sub(lambda field: field[0].format(frame=frame, pose=pose), template))
    except ValueError as error:
        raise Error(f"Cannot fill in {template}: {error}. Write it like {{frame:04d}}.") from None


class Model:
    """A model's file, bound when it is first needed. Jobs that share it bind once."""

    def __init__(self, plan: Plan, cache: bool, stage: Stage = silent) -> None:
        self.mesh: MeshFile = formats.read(plan.job.model)
        self._plan, self._cache, self._stage = plan, cache, stage
        self._binding: Binding | None = None
        if plan.job.binding:
            self._binding = Binding.load(plan.job.binding, self.mesh.points, verify=True)

    def write(
        self, plan: Plan, outputs: Sequence[Output], done: Callable[[Output], object]
    ) -> None:
        """Write these outputs of a plan, and call `done` after each."""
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
                done(output)

    def _mover(self, frame_count: int) -> Callable[[Motion], Floats]:
        cage, method, points = self._plan.cage, self._plan.method, self.mesh.points
        if self._binding is None:
            evaluation = Evaluation(cage, method, points)
            if frame_count == 1 and not fits_in_memory(4 * evaluation.control_count * len(points)):
                return lambda motion: self._stream(evaluation, motion)
            with self._stage("Binding") as progress:
                self._binding = bind(points, cage, method, cache=self._cache, progress=progress)
        matrix = self._binding._contents.matrix
        return lambda motion: apply_matrix(
            matrix, frozen(np.ascontiguousarray(points).view()), motion
        )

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
