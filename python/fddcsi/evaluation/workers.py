"""Runs independent tasks on threads, processes or a Dask cluster, with the same results on each."""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import pkgutil
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection
from typing import Any

from .._version import __version__
from ..core.cores import available_cores

Task = Callable[[], Any]

_MOST_QUEUED = 1024  # keeps a large cluster busy, and bounds what waits in memory
_CONNECTING_SECONDS = 10
_QUIET_SECONDS = 1  # work that is over sooner shows no progress bar


def outcomes(tasks: Iterable[Task], executor: Any = None) -> Generator[Any, None, None]:
    """What each task returns, in order. Closing the generator drops the tasks not yet started.

    Args:
        executor: A `concurrent.futures.Executor` or a Dask `Client`, which is left running. By
            default there is a thread for each core: the algorithms release the GIL.
    """
    if executor is None:
        with ThreadPoolExecutor(available_cores()) as threads:
            yield from outcomes(tasks, threads)
        return
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise ValueError(
            f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}"
        )
    queued: deque[Future[Any]] = deque()
    try:
        for task in tasks:
            queued.append(executor.submit(_run, task))
            if len(queued) >= _MOST_QUEUED:
                yield queued.popleft().result()
        while queued:
            yield queued.popleft().result()
    finally:
        # Python 3.11's process pool prints a traceback if it is killed with cancelled futures.
        if not isinstance(executor, _WorkerProcesses):
            for future in queued:
                future.cancel()


def with_progress(items: Iterable[Any], total: int, unit: str, shown: bool) -> Iterable[Any]:
    """Counts `items` on standard error: seldom, if that is a log and not a terminal."""
    from tqdm import tqdm

    options = {"leave": False, "disable": not shown, "delay": _QUIET_SECONDS, "miniters": 1}
    interval = 0.1 if sys.stderr.isatty() else 5
    return tqdm(items, total=total, unit=unit, mininterval=interval, **options)


@contextlib.contextmanager
def worker_processes(jobs: int) -> Iterator[Executor]:
    """Leaving the block ends the workers, busy or not, and so does the death of this process."""
    context = multiprocessing.get_context("spawn")
    watched, lifeline = context.Pipe(duplex=False)
    pool = _WorkerProcesses(jobs, context, _follow_parent, (watched,))
    try:
        yield pool
    except BrokenProcessPool:
        raise OSError("a worker process died; if memory ran out, lower --jobs") from None
    finally:
        with _interrupts_held():
            lifeline.close()
            pool.shutdown()
            watched.close()


@contextlib.contextmanager
def dask_cluster(address: str) -> Iterator[Any]:
    """A client of the Dask scheduler at `address`, whose workers have this release."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise OSError(
            "a cluster needs Dask: apt-get install python3-distributed, or pip install distributed"
        ) from None
    try:
        client = Client(address, timeout=_CONNECTING_SECONDS, set_as_default=False)
    except OSError as error:
        raise OSError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        # Named, not sent: a worker without the package could not unpickle one of its functions.
        name = "gnuradio.fddcsi:__version__"
        for worker, version in client.run(pkgutil.resolve_name, name, on_error="return").items():
            if version != __version__:
                raise OSError(f"the worker {worker} needs gr-fddcsi {__version__}, not: {version}")
        try:
            yield client
        except KilledWorker:
            raise OSError("the cluster's workers keep dying; they may lack memory") from None


class _WorkerProcesses(ProcessPoolExecutor):
    def submit(self, *arguments: Any, **keywords: Any) -> Future[Any]:
        # A worker that starts now inherits the mask, so Ctrl-C reaches this process alone.
        with _interrupts_held():
            return super().submit(*arguments, **keywords)


class _OneBlasThread:
    """Holds while any task runs here. A threaded BLAS rounds differently on other machines."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._running = 0
        self._libraries: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._libraries is None:
                import scipy.linalg  # noqa: F401  # its BLAS must be loaded to be limited
                from threadpoolctl import ThreadpoolController

                self._libraries = ThreadpoolController()
            if not self._running:
                self._limit = self._libraries.limit(limits=1, user_api="blas")
            self._running += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._running -= 1
            if not self._running:
                self._limit.restore_original_limits()


_one_blas_thread = _OneBlasThread()


def _run(task: Task) -> Any:
    with _one_blas_thread:
        return task()


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _follow_parent(watched: Connection) -> None:
    def wait() -> None:
        watched.poll(None)  # until the other end closes, as it does if the parent is killed
        os._exit(0)

    threading.Thread(target=wait, daemon=True).start()
