"""Runs trials on several cores, and stops them at once when asked."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection
from typing import Any

from .experiment import Trial

_QUEUED_PER_WORKER = 8


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextlib.contextmanager
def running(trials: Iterable[Trial], jobs: int) -> Iterator[Iterator[Any]]:
    """The trials' outcomes, in order. Leaving the block ends the workers, busy or not."""
    context = multiprocessing.get_context("spawn")
    watched, lifeline = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(jobs, context, _prepare_worker, (watched,))
    try:
        yield _outcomes(pool.submit, trials, jobs * _QUEUED_PER_WORKER)
    except BrokenProcessPool:
        raise OSError("a worker process died; if memory ran out, lower --jobs") from None
    finally:
        with _interrupts_held():
            lifeline.close()
            pool.shutdown()
            watched.close()


def _outcomes(
    submit: Callable[[Trial], Future[Any]], trials: Iterable[Trial], most_queued: int
) -> Iterator[Any]:
    queued: deque[Future[Any]] = deque()
    for trial in trials:
        # A worker that starts now inherits the mask, so Ctrl-C reaches this process alone.
        with _interrupts_held():
            queued.append(submit(trial))
        if len(queued) >= most_queued:
            yield queued.popleft().result()
    while queued:
        yield queued.popleft().result()


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _prepare_worker(watched: Connection) -> None:
    import scipy.linalg  # noqa: F401  # its BLAS must be loaded before it can be limited
    from threadpoolctl import threadpool_limits

    def follow_parent() -> None:
        watched.poll(None)  # until the other end closes, as it does if the parent is killed
        os._exit(0)

    threading.Thread(target=follow_parent, daemon=True).start()
    # A threaded BLAS would round differently with the number of cores.
    threadpool_limits(1)
