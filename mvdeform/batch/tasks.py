"""The work of one worker, and the stamps that let a second run skip what is done.

A stamp is written after its output, and holds a digest of the inputs with the output's size and
time. So a kill at any moment costs at most one output, and workers need no lock.
"""

import hashlib
import json
import os
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from .. import formats
from ..core.coordinates import KERNEL_VERSION
from ..core.files import explained, write_bytes
from ..errors import Error, collecting_warnings
from ..jobs import Model, Output, Plan

STAMP_FOLDER = ".mvdeform-stamps"


@dataclass(frozen=True)
class Result:
    """What became of one job. `error` is None if it is done."""

    name: str
    written: tuple[Path, ...] = ()
    skipped: tuple[Path, ...] = ()  # up to date already
    warnings: tuple[str, ...] = ()
    error: str | None = None


@dataclass
class Task:
    """Planned jobs, by their numbers, that have the same model, cage and method."""

    plans: dict[int, Plan]
    cache: bool
    force: bool

    def run(self) -> dict[int, Result]:
        shared: list[Model] = []
        return {number: self._run_job(plan, shared) for number, plan in self.plans.items()}

    def failed(self, reason: str) -> dict[int, Result]:
        return {number: Result(plan.job.name, error=reason) for number, plan in self.plans.items()}

    def _run_job(self, plan: Plan, shared: list[Model]) -> Result:
        written: list[Path] = []
        skipped: list[Path] = []
        error = None
        with collecting_warnings() as warnings:
            try:
                digests = _digests(plan)
                skipped += [
                    path for path in digests if not self.force and _is_current(path, digests[path])
                ]
                current = set(skipped)
                if due := [output for output in plan.outputs if output.path not in current]:
                    if not shared:
                        shared.append(Model(plan, self.cache))
                    shared[0].write(plan, due, partial(_finish, digests, written))
            except Error as failure:
                error = str(failure)
            except Exception as failure:  # such as MemoryError: the other jobs still run
                error = f"{type(failure).__name__}: {failure}"
        return Result(plan.job.name, tuple(written), tuple(skipped), tuple(warnings), error)


def _digests(plan: Plan) -> dict[Path, str]:
    """For each output, a digest of all that it depends on."""
    job = plan.job
    common = hashlib.sha256(
        repr((KERNEL_VERSION, plan.method, job.normals, float(job.fps))).encode()
    )
    model = Path(job.model)
    parts = formats.read(model).parts if model.suffix.lower() == ".gltf" else [model]
    for path in (*parts, Path(job.cage or job.binding or "")):
        with explained("read", path), open(path, "rb") as file:
            common.update(hashlib.file_digest(file, "sha256").digest())
    digests = {}
    for output in plan.outputs:
        digest = common.copy()
        for frame in output.frames:
            digest.update(plan.key(frame).tobytes())
        digests[output.path] = digest.hexdigest()
    return digests


def _stamp(path: Path, digest: str) -> tuple[Path, bytes]:
    status = os.stat(path)
    content = {"version": 1, "inputs": digest, "size": status.st_size, "time": status.st_mtime_ns}
    return path.parent / STAMP_FOLDER / f"{path.name}.json", json.dumps(content).encode()


def _is_current(path: Path, digest: str) -> bool:
    with suppress(OSError):
        place, content = _stamp(path, digest)
        return place.read_bytes() == content
    return False


def _finish(digests: dict[Path, str], written: list[Path], output: Output) -> None:
    written.append(output.path)
    write_bytes(*_stamp(output.path, digests[output.path]))
