"""Running tasks in processes on this machine, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from typing import Any

from ..core.kernels.threads import thread_count
from ..errors import Error
from .tasks import Result, Task

_THREAD_SETTINGS = (
    "MVDEFORM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
)
_CONNECT_SECONDS, _WORKER_SECONDS = 10, 600
_DIED = "Its worker died, perhaps for want of memory. Run again, with fewer workers."


def on_processes(tasks: list[Task], workers: int) -> Iterator[dict[int, Result]]:
    """Each worker is a pool of its own, so that one that dies takes only its task with it."""
    workers = max(min(workers, len(tasks)), 1)
    waiting, idle = tasks[::-1], [_new_worker() for _ in range(workers)]
    running: dict[Future[dict[int, Result]], tuple[Task, ProcessPoolExecutor]] = {}
    threads = max(thread_count() // workers, 1)
    try:
        while waiting or running:
            while waiting and idle:
                task, worker = waiting.pop(), idle.pop()
                with _thread_settings(threads):  # a worker starts with its first task
                    running[worker.submit(task.run)] = task, worker
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                task, worker = running.pop(future)
                died = isinstance(future.exception(), BrokenProcessPool)
                idle.append(_new_worker() if died else worker)
                yield task.failed(_DIED) if died else future.result()
    finally:
        for _, worker in running.values():
            for process in worker._processes.values():  # noqa: SLF001 (no other way to them)
                process.terminate()
        for worker in idle:
            worker.shutdown()


def _new_worker() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _follow_parent)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _thread_settings(count: int) -> Iterator[None]:
    before = {name: os.environ[name] for name in _THREAD_SETTINGS if name in os.environ}
    os.environ.update(dict.fromkeys(_THREAD_SETTINGS, str(count)))
    try:
        yield
    finally:
        for name in _THREAD_SETTINGS:
            del os.environ[name]
        os.environ.update(before)


def on_cluster(tasks: list[Task], address: str) -> Iterator[dict[int, Result]]:
    """Dask runs a lost worker's task again, and the stamps spare it what was finished."""
    try:
        import distributed
    except ImportError:
        raise Error("A scheduler needs Dask. Install mvdeform with its extra 'cluster'.") from None
    with _quiet("distributed", "tornado", "asyncio"):
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise Error(
                f"Cannot reach a Dask scheduler at {address}: {error}. Start one with `dask "
                "scheduler`."
            ) from None
        try:
            yield from _results(client, tasks, address)
        except Error:
            raise
        except Exception:  # Dask has many ways to say so
            if _is_connected(client):
                raise
            raise Error(
                f"The Dask scheduler at {address} stopped answering. Start it again and rerun the "
                "batch, which skips what is finished."
            ) from None
        finally:
            with suppress(Exception):
                client.close(timeout=_CONNECT_SECONDS)


def _results(client: Any, tasks: list[Task], address: str) -> Iterator[dict[int, Result]]:
    import distributed

    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    except TimeoutError:
        raise Error(
            f"The scheduler at {address} has no worker. Start some with `dask worker`."
        ) from None
    slots: Counter[str] = Counter()
    for worker, threads in client.nthreads().items():
        slots[distributed.comm.get_address_host(worker)] += threads
    futures = {client.submit(_run_on_worker, task, slots, pure=False): task for task in tasks}
    while futures:
        finished = [future for future in futures if future.done()]
        if client.status != "running":
            raise ConnectionError
        for future in finished:
            task = futures.pop(future)
            try:
                result = future.result()
            except Exception as error:
                if not _is_connected(client):
                    raise
                result = task.failed(
                    f"The cluster lost it ({type(error).__name__}: {error}). Run again."
                )
            yield result
        time.sleep(0.02)


def _is_connected(client: Any) -> bool:
    with suppress(Exception):
        return client.status == "running" and client.nthreads() is not None
    return False


@contextmanager
def _quiet(*names: str) -> Iterator[None]:
    """These libraries log tracebacks for what we report in a sentence."""
    known = [name for name in logging.root.manager.loggerDict if name.startswith(names)]
    levels = {logger: logger.level for logger in map(logging.getLogger, [*names, *known])}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def _run_on_worker(task: Task, slots: Counter[str]) -> dict[int, Result]:
    import distributed

    host = distributed.comm.get_address_host(distributed.get_worker().address)
    os.environ.setdefault("MVDEFORM_THREADS", str(max(thread_count() // max(slots[host], 1), 1)))
    return task.run()
