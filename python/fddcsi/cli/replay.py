"""Find the paths of every sounding in a SigMF recording of the station's streams.

Nothing is dropped, however long it takes, and every core is used.
"""

import argparse
import threading
from array import array
from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio import gr
from numpy.typing import NDArray

from ..blocks.message_block import MessageBlock
from ..blocks.pdu import Meta
from ..config import load_link_file
from ..ends import uplink_receiver
from ..recording import csi_log, sigmf_source
from ..waveform import log_to_stderr
from ._results import print_json

_POLL_INTERVAL = 0.1  # seconds
# The extractor's counters of what the recording itself lacks or spoils.
_FAULTS = {
    "overflows": "gap(s) where the radio lost samples",
    "cut": "burst(s) cut by a gap",
    "header_errors": "burst(s) too weak to read",
    "clipped": "clipped sounding(s)",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "recordings", nargs="+", metavar="RECORDING", help="SigMF; several are one for each channel"
    )
    add("--link", required=True, metavar="LINK", help="the link file or preset it was made with")
    add("--log", metavar="FILE", help="save each sounding's paths in this .npy file")
    add("--calibration", metavar="FILE", help="of the receive chains while they recorded")
    add("--tracking", action="store_true", help="follow paths between soundings, on one core")
    add("--json", action="store_true", help="print only JSON")
    add("--force", action="store_true", help="replace an existing log")


def run(arguments: argparse.Namespace) -> int:
    from tqdm import tqdm

    log_to_stderr()
    setup = load_link_file(arguments.link)
    link, top, tally = setup.link, gr.top_block(), _Soundings()
    source = sigmf_source(link, arguments.recordings)
    receiver = uplink_receiver(
        link,
        calibration=arguments.calibration,
        tracking=arguments.tracking,
        lossless=True,
        method=setup.loop.method,
    )
    for antenna in range(link.antennas):
        top.connect((source, antenna), (receiver, antenna))
    top.msg_connect(receiver, "paths", tally, "paths")
    files: list[sigmf_source | csi_log] = [source]
    if arguments.log:
        files.append(csi_log(link, arguments.log, arguments.force, with_csi=False))
        top.msg_connect(receiver, "paths", files[-1], "paths")

    with tqdm(total=source.samples, unit="S", unit_scale=True, leave=False, disable=None) as bar:

        def check() -> None:
            bar.update(source.counters()["samples"] - bar.n)
            for block in files:
                if block.error:
                    raise block.error

        _run_to_the_end(top, check)

    summary = {
        "samples": source.samples,
        "duration_s": source.samples / link.sample_rate,
        **tally.summary(),
        "log": arguments.log,
        "counters": dict(receiver.counters()),
    }
    if arguments.json:
        print_json(summary)
    else:
        print("\n".join(_describe(summary)))
    if not summary["soundings"]:
        raise ValueError(f"no sounding was found; was the recording made with {arguments.link}?")
    return 0


class _Soundings(MessageBlock):
    def __init__(self) -> None:
        super().__init__("replay")
        self._values = {name: array("f") for name in ("paths", "snr_db", "frequency_offset_hz")}
        self.on_pdu("paths", self._add, backlog=None)

    def _add(self, meta: Meta, gain: NDArray[Any]) -> None:
        self._values["paths"].append(len(gain))
        self._values["snr_db"].append(meta["snr_db"])
        self._values["frequency_offset_hz"].append(meta["frequency_offset"])

    def summary(self) -> dict[str, Any]:
        medians = {
            f"median_{name}": float(np.median(values)) if values else None
            for name, values in self._values.items()
        }
        return {"soundings": len(self._values["paths"]), **medians}


def _run_to_the_end(top: gr.top_block, check: Callable[[], None]) -> None:
    """Stops early on Ctrl-C, or if `check` raises."""
    ended = threading.Event()

    def wait() -> None:
        top.wait()
        ended.set()

    top.handle_sigint = False
    waiter = threading.Thread(target=wait)
    try:
        top.start()  # Ctrl-C may come before this returns
        waiter.start()
        while not ended.wait(_POLL_INTERVAL):
            check()
        check()
    finally:
        top.stop()
        if waiter.ident is None:
            wait()
        ended.wait()


def _describe(summary: dict[str, Any]) -> list[str]:
    lines = [f"{summary['soundings']} sounding(s) in {summary['duration_s']:.6g} s of samples"]
    if summary["soundings"]:
        lines.append(
            f"median: {summary['median_paths']:g} path(s), SNR {summary['median_snr_db']:.1f} dB, "
            f"frequency offset {summary['median_frequency_offset_hz']:.0f} Hz"
        )
    for counter, meaning in _FAULTS.items():
        if count := summary["counters"].get(f"pilot_extractor.{counter}"):
            lines.append(f"{count} {meaning}")
    log = summary["log"]
    return [*lines, f"Paths saved in {log}" if log else "--log FILE saves each sounding's paths"]
