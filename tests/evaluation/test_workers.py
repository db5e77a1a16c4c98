"""Sweeps and commands on threads, processes and a Dask cluster."""

import json
import os
import socket
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from unittest import mock

import numpy as np
import pytest
from gnuradio import fddcsi
from gnuradio.fddcsi.cli import main
from gnuradio.fddcsi.evaluation import workers
from support.links import make_link
from support.measurements import channel, noise, save
from threadpoolctl import threadpool_info, threadpool_limits

LOOPBACK = "127.0.0.1"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Two worker processes. Every address is given, since Dask's defaults are not all loopback."""
    pytest.importorskip("distributed")
    import psutil
    from distributed import Nanny, Scheduler, SpecCluster

    local = {"host": LOOPBACK, "protocol": "tcp", "port": 0}
    local |= {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
    worker = local | {"nthreads": 1, "local_directory": str(tmp_path_factory.mktemp("dask"))}
    nannies = {number: {"cls": Nanny, "options": worker} for number in range(2)}
    with (
        mock.patch.dict(os.environ),  # a nanny sets its workers' variables in this process
        SpecCluster(nannies, {"cls": Scheduler, "options": local}) as running,
    ):
        processes = [os.getpid(), *(nanny.pid for nanny in running.workers.values())]
        sockets = [each for pid in processes for each in psutil.Process(pid).connections("tcp")]
        assert {each.laddr.ip for each in sockets} == {LOOPBACK}
        yield running.scheduler_address


def test_a_sweep_has_an_axis_for_each_argument():
    result = fddcsi.sweep(lambda a, b: {"pair": [a, b]}, a=range(3), b=iter([10, 20]))
    assert result.axes == {"a": [0, 1, 2], "b": [10, 20]} and repr(result) == "<Sweep: 3 a × 2 b>"
    assert result["pair"].tolist() == [[[a, b] for b in (10, 20)] for a in range(3)]
    assert fddcsi.sweep(np.ones, shape=[2, 2]).results.shape == (2,)


def test_results_keep_their_order_when_the_first_ends_last(monkeypatch):
    monkeypatch.setattr(workers, "_MOST_QUEUED", 3)
    third_is_done = threading.Event()

    def task(number):
        if number == 2:
            third_is_done.set()
        assert number or third_is_done.wait(60)
        return number

    with ThreadPoolExecutor(2) as two:
        assert list(fddcsi.sweep(task, executor=two, number=range(9)).results) == list(range(9))


def test_progress_is_shown_unless_declined(monkeypatch, capsys):
    monkeypatch.setattr(workers, "_QUIET_SECONDS", 0)
    fddcsi.sweep(dict, progress=False, a=range(7))
    assert not capsys.readouterr().err
    fddcsi.sweep(dict, a=range(7))
    assert "0/7" in capsys.readouterr().err


def test_a_failure_comes_through_and_drops_the_rest():
    started, go_on = [], threading.Event()

    def task(number):
        started.append(number)
        assert 1 / number and go_on.wait(60)

    with ThreadPoolExecutor(1) as one:
        with pytest.raises(ZeroDivisionError):
            fddcsi.sweep(task, executor=one, number=range(50))
        go_on.set()
    assert len(started) <= 2


def test_blas_has_one_thread_during_a_task_only():
    def threads(_=None):
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with threadpool_limits(2):
        before = threads()
        assert set().union(*fddcsi.sweep(threads, _=range(4)).results) <= {1}
        assert threads() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "at least one axis"),
        ({"snr_db": 10}, r"write \[10\]"),
        ({"method": "published"}, r"write \['published'\]"),
        ({"seed": []}, "no values"),
        ({"seed": [0], "executor": 4}, "executor must be"),
    ],
)
def test_a_mistake_in_a_sweep_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        fddcsi.sweep(dict, **arguments)


def test_a_busy_process_is_not_waited_for():
    with workers.worker_processes(1) as pool:
        assert next(workers.outcomes([partial(abs, -1), partial(time.sleep, 3600)], pool)) == 1


def test_a_dead_process_is_reported():
    with pytest.raises(OSError, match="worker process died"), workers.worker_processes(1) as pool:
        pool.submit(os._exit, 1).result()


def test_a_cluster_sweeps_as_this_machine_does(cluster):
    loop = partial(fddcsi.run_loop, make_link(subcarriers=64), channel(), channel()[::-1].conj(), 5)
    axes = {"feedback_bits": [32, None], "seed": range(3)}
    with workers.dask_cluster(cluster) as client:
        remote = fddcsi.sweep(loop, executor=client, **axes)
        places = fddcsi.sweep(lambda _: os.getpid(), executor=client, _=range(4))
    assert os.getpid() not in places.results
    np.testing.assert_array_equal(remote["csi"], fddcsi.sweep(loop, **axes)["csi"])
    assert len(np.unique(remote["nmse_db"])) == 6


def test_a_cluster_evaluates_as_one_thread_or_three_do(cluster, tmp_path, capsys):
    lab = save(tmp_path / "lab.npz", channel(128) + noise((4, 128, 4), 1e-2))
    results = []
    for words in (["--jobs", "1"], ["--jobs", "3"], ["--cluster", cluster]):
        assert main(["evaluate", str(lab), "--json", "--snr", "10", *words]) == 0
        results.append(json.loads(capsys.readouterr().out))
    assert results[0] == results[1] == results[2] and results[0]["snapshots"] == 4


def test_a_cluster_reproduces_as_this_machine_does(cluster, tmp_path):
    for name, words in (("here", ["--jobs", "1"]), ("there", ["--cluster", cluster])):
        command = ["reproduce", "a4", "--trials", "2", "--output", str(tmp_path / name)]
        assert main([*command, *words]) == 0
    assert (tmp_path / "here/a4.csv").read_text() == (tmp_path / "there/a4.csv").read_text()


def test_an_absent_scheduler_or_dask_is_named(monkeypatch):
    monkeypatch.setattr(workers, "_CONNECTING_SECONDS", 0.1)
    with socket.socket() as deaf:
        deaf.bind((LOOPBACK, 0))
        address = f"tcp://{LOOPBACK}:{deaf.getsockname()[1]}"
        with pytest.raises(OSError, match="no Dask scheduler"), workers.dask_cluster(address):
            pass
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(OSError, match="python3-distributed"), workers.dask_cluster(address):
            pass


def test_workers_of_another_release_are_refused(cluster, monkeypatch):
    monkeypatch.setattr(workers, "__version__", "0.0.0")
    with pytest.raises(OSError, match=r"needs gr-fddcsi 0\.0\.0"), workers.dask_cluster(cluster):
        pass
