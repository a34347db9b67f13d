"""The work of one worker."""

from dataclasses import dataclass
from pathlib import Path

from ..errors import Error, collecting_warnings
from ..jobs import Model, Output, Plan
from .stamps import Stamps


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
    """Planned jobs, by their numbers, that can share one binding."""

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
                stamps = Stamps(plan)
                skipped += [] if self.force else stamps.current()
                current = set(skipped)
                if due := [output for output in plan.outputs if output.path not in current]:
                    if not shared:
                        shared.append(Model(plan, self.cache, shared=len(self.plans) > 1))
                    stamps.note(shared[0].mesh.side_files())

                    def finish(output: Output, side_files: list[Path]) -> None:
                        written.append(output.path)
                        stamps.write(output.path, side_files)

                    shared[0].write(plan, due, finish)
            except Error as failure:
                error = str(failure)
            except Exception as failure:  # such as MemoryError: the other jobs still run
                error = f"{type(failure).__name__}: {failure}"
        return Result(plan.job.name, tuple(written), tuple(skipped), tuple(warnings), error)
