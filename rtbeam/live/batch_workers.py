"""Where a batch's tasks run: in processes on this machine, or on a Dask cluster. A killed worker's task runs again."""

import ctypes
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any

from rtbeam.errors import RtbeamError
from rtbeam.live.batch import Row, Task, run_task
from rtbeam.live.offline import Observer

ATTEMPTS = 3
CONNECT_S = 10
_KILLED = "every worker that tried it died. Check the memory, and try 'rtbeam process' on it."


class _Worker(Observer):
    """A worker process's side: it stops when the batch does, and dies with it."""

    stop = ctypes.c_bool(False)

    @classmethod
    def start(cls, stop: ctypes.c_bool) -> None:
        cls.stop = stop
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        threading.Thread(target=cls._follow_parent, daemon=True).start()

    @staticmethod
    def _follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    def should_stop(self) -> bool:
        return self.stop.value


def n_cores() -> int:
    """Those that this process may use: a cluster's job gets a few of its node's many."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_processes(tasks: Sequence[Task], jobs: int) -> Generator[Row, None, None]:
    """Yield a row for each task as it ends. Closing the generator stops the workers, with whole files."""
    context = multiprocessing.get_context("spawn")
    stop = context.RawValue(ctypes.c_bool, False)
    waiting = [(task, 1) for task in reversed(tasks)]
    # A pool is lost as a whole when one of its processes dies, so each process has a pool to itself.
    idle: list[ProcessPoolExecutor] = []
    busy: dict[Future[Row], tuple[ProcessPoolExecutor, Task, int]] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                pool = idle.pop() if idle else ProcessPoolExecutor(1, context, _Worker.start, (stop,))
                # A new process inherits this, so that Ctrl-C cannot hit it while it is still starting.
                handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
                try:
                    future = pool.submit(run_task, waiting[-1][0], _Worker())
                except BrokenProcessPool:  # it died between two tasks
                    continue
                finally:
                    signal.signal(signal.SIGINT, handler)
                busy[future] = (pool, *waiting.pop())
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                pool, task, attempt = busy.pop(future)
                if not isinstance(future.exception(), BrokenProcessPool):
                    idle.append(pool)
                    yield future.result()
                elif attempt < ATTEMPTS:
                    waiting.append((task, attempt + 1))
                else:
                    yield task.row("failed", _KILLED)
    finally:
        stop.value = True
        for pool in idle + [pool for pool, _, _ in busy.values()]:
            pool.shutdown(cancel_futures=True)


@contextmanager
def dask_client(address: str) -> Generator[Any, None, None]:
    try:
        from distributed import Client
    except ImportError:
        raise RtbeamError("--scheduler needs Dask. In rtbeam's checkout, run: pip install '.[cluster]'") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # each fault gets its row or its line instead
    try:
        client = Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise RtbeamError(
            f"no Dask scheduler answers at {address} ({error}). Start one, and give its address as tcp://HOST:PORT."
        ) from None
    with client:
        yield client


def on_cluster(tasks: Sequence[Task], client: Any, note: Callable[[str], None]) -> Generator[Row, None, None]:
    """Yield a row for each task as it ends. The workers must see the files under the same paths."""
    from distributed import KilledWorker, as_completed

    if not client.nthreads():
        note("The scheduler has no workers yet. Waiting for some.")
    # Not pure: the outcome depends on the disk, so that of an earlier batch must not be handed out again.
    futures = {client.submit(run_task, task, pure=False): task for task in tasks}
    for future in as_completed(futures, loop=client.loop):
        try:
            row = future.result()
        except KilledWorker:
            row = futures[future].row("failed", _KILLED)
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            row = futures[future].row(
                "failed", f"the cluster did not run it ({cause}). Check its workers and rtbeam there."
            )
        future.release()  # or Dask would run it again if the worker that holds its row died
        yield row
