"""The `fddcsi` commands of both ends as real processes, on simulated radios over loopback."""

import contextlib
import json
import os
import socket
import subprocess
import sys

import numpy as np
from gnuradio import fddcsi

from .flowgraphs import TIMEOUT, wait_until

_MAIN = """import signal, sys
from gnuradio.fddcsi.cli import main
signal.alarm(600)  # should the test itself be killed
sys.exit(main())"""
LINK = """version = 1
[link]
antennas = 4
subcarriers = 100
subcarrier_spacing = "240 kHz"
uplink_carrier = "2.42 GHz"
downlink_carrier = "2.465 GHz"
sounding_period = "5 ms"
turnaround = "5 ms"
settling_time = "100 us"
[station]
device = "n310"
rx_gain_db = 30
tx_gain_db = 10
[user]
device = "n310"
[feedback]
route = "{route}"
announcements = "tcp://127.0.0.1:{0}"
reports = "tcp://127.0.0.1:{1}"
"""


def _is_doubted(record):
    return record["model_mismatch"] or record["estimated_nmse_db"] > -15


def free_ports(count):
    with contextlib.ExitStack() as stack:
        held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [server.getsockname()[1] for server in held]


class Command(subprocess.Popen):
    def __init__(self, arguments, folder, name):
        self._stderr = folder / f"{name}.stderr"
        with open(self._stderr, "w") as stderr:
            super().__init__(
                [sys.executable, "-c", _MAIN, *map(str, arguments)],
                cwd=folder,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "COLUMNS": "100"},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=stderr,
                text=True,
            )

    @property
    def said(self):
        return " ".join(self._stderr.read_text().split())

    def answer(self, prompt):
        """Presses Enter once `prompt` has appeared."""
        self.wait_for(lambda: prompt in self.said)
        self.stdin.write("\n")
        self.stdin.flush()

    def wait_for(self, condition):
        wait_until(lambda: self.poll() is not None or condition())
        assert condition(), self.said

    def result(self, status=0):
        """Waits for the end, and returns the JSON that it printed, if any."""
        printed = self.communicate(timeout=TIMEOUT)[0]
        assert self.returncode == status and "Traceback" not in self.said, self.said
        return json.loads(printed) if printed else None


class Lab:
    def __init__(self, folder, route="air", users=1):
        self.folder = folder
        air, *wired = free_ports(3)
        self.link_file = folder / "link.toml"
        self.link_file.write_text(LINK.format(*wired, route=route) + f"[loop]\nusers = {users}\n")
        self.link = fddcsi.load_link_file(self.link_file).link.on_air()
        self._common = [self.link_file, "--radio", "simulated", "--air", f"127.0.0.1:{air}"]
        self._started = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for command in self._started:
            with command:
                command.kill()

    def start(self, name, arguments=""):
        line = [name, *self._common, "--json", *arguments.split()]
        self._started.append(Command(line, self.folder, f"{name}{len(self._started)}"))
        return self._started[-1]

    def completed(self, log):
        """The records that hold CSI so far."""
        path = self.folder / log
        if not path.exists() or not path.stat().st_size:
            return []
        # NumPy overruns its buffer if a mask changes under it, as one in a growing file can.
        records = fddcsi.read_csi_log(path).copy()
        return records[records["has_csi"]]

    def worst_trusted_db(self, log, truth):
        """Wi-Fi on the pilots spoils a sounding now and then, but the station must then say so."""
        errors = self.errors_db(log, truth, trusted_only=True)
        assert len(errors) >= 0.85 * len(self.completed(log))
        return errors.max()

    def errors_db(self, log, truth, trusted_only=False):
        """Each logged CSI against the simulator's truth for that sounding."""
        true = {record["pdu_num"]: record["csi"] for record in self.completed(truth)}
        return np.array(
            [
                fddcsi.aligned_nmse_db(
                    record["csi"], true[record["pdu_num"]], self.link.downlink_mask
                )
                for record in self.completed(log)
                if record["pdu_num"] in true  # a kill can come between the two logs
                and not (trusted_only and _is_doubted(record))
            ]
        )
