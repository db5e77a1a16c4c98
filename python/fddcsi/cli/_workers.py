"""The options of the commands that share their work out."""

import argparse
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from ..core.checks import whole_number
from ..core.cores import available_cores
from ..evaluation.workers import dask_cluster

_MOST_JOBS = 256


def add_worker_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("workers", "The results are the same for any of them.")
    add = group.add_mutually_exclusive_group().add_argument
    add("--jobs", type=int, metavar="N", help="on this machine (default: one for each core)")
    add("--cluster", metavar="ADDRESS", help="a Dask scheduler, such as tcp://127.0.0.1:8786")


def chosen_workers(
    arguments: argparse.Namespace, local: Callable[[int], AbstractContextManager[Any]]
) -> AbstractContextManager[Any]:
    """Checks the options now. The executor starts when the result is entered."""
    if arguments.cluster is not None:
        return dask_cluster(arguments.cluster)
    jobs = min(available_cores(), _MOST_JOBS) if arguments.jobs is None else arguments.jobs
    return local(whole_number("--jobs", jobs, 1, _MOST_JOBS))
