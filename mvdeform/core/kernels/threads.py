"""Running blocks of points on all cores.

The threads live for one call, so a fork or a second caller finds nothing half-started.
"""

import os
import threading
import time
from collections.abc import Callable
from typing import TypeAlias

from ...errors import Error

Progress: TypeAlias = Callable[[int, int], object]
_REPORT_SECONDS = 0.05


def thread_count() -> int:
    """MVDEFORM_THREADS, or the number of cores that this process may use."""
    setting = os.environ.get("MVDEFORM_THREADS", "").strip()
    if not setting:
        return (
            len(os.sched_getaffinity(0))
            if hasattr(os, "sched_getaffinity")
            else os.cpu_count() or 1
        )
    if not setting.isdecimal() or int(setting) < 1:
        raise Error(f"MVDEFORM_THREADS is {setting!r}. Set it to a positive number, or unset it.")
    return int(setting)


def checked_progress(progress: Progress | None) -> Progress:
    if not (progress is None or callable(progress)):
        raise Error(f"progress must be a function of (done, total), not {progress!r}.")
    return progress or (lambda done, total: None)


def run_blocks(
    task: Callable[[slice], object], count: int, size: int, progress: Progress | None = None
) -> None:
    """Call `task` on every slice of `size` in range(count).

    The calling thread works too, and it alone calls `progress(done, count)`. An exception in any
    thread, Ctrl-C included, stops the others at the end of their block.
    """
    checked_progress(progress)
    starts = iter(range(0, count, size))
    failures: list[BaseException] = []
    finished: list[int] = []

    def work(report: Progress | None) -> None:
        due = 0.0
        try:
            for start in starts:
                if failures:
                    return
                task(slice(start, min(start + size, count)))
                finished.append(start)
                if report and time.monotonic() >= due and len(finished) * size < count:
                    report(len(finished) * size, count)
                    due = time.monotonic() + _REPORT_SECONDS
        except BaseException as failure:
            failures.append(failure)

    helper_count = min(thread_count(), -(-count // size)) - 1
    helpers = [
        threading.Thread(target=work, args=(None,), daemon=True) for _ in range(helper_count)
    ]
    for helper in helpers:
        helper.start()
    work(progress)
    for helper in helpers:
        helper.join()
    if failures:
        raise failures[0]
    if progress:
        progress(count, count)
