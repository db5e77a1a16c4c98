"""Find the paths of every sounding in a SigMF recording of the station's streams.

Nothing is dropped, however long it takes, and every core is used.
"""

import argparse
import sys
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from gnuradio import gr

from ..config import load_link_file
from ..core.link import Link
from ..ends import uplink_receiver
from ..files.geometry import given_array
from ..recording import sigmf_source
from ..recording.csi_log_file import CsiLogWriter
from ..waveform import log_to_stderr
from ._measurement import ESTIMATOR_OPTIONS, add_array_options, add_estimator_options
from ._replay_summary import Soundings, describe, why_none_was_found
from ._results import print_json

_POLL_INTERVAL = 0.1  # seconds
_LOGGED_PATHS = 64


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "recordings", nargs="+", metavar="RECORDING", help="SigMF; several are one for each channel"
    )
    add("--link", help="the link file or preset it was made with (default: the recording's own)")
    add("--log", metavar="FILE", help="save each sounding's paths in this .npy file")
    either = parser.add_mutually_exclusive_group().add_argument
    either(
        "--calibration",
        metavar="FILE",
        help="of the receive chains while they recorded (default: the recording's own)",
    )
    either("--no-calibration", action="store_true", help="do not apply the recording's own")
    add("--all", action="store_true", help="also log the soundings that were for calibration")
    add(
        "--start-together",
        action="store_true",
        help="several recordings start on the same sample, whatever their metadata says",
    )
    add("--tracking", action="store_true", help="follow paths between soundings, on one core")
    add("--json", action="store_true", help="print only JSON")
    add("--force", action="store_true", help="replace an existing log")
    add_array_options(parser.add_argument_group("the array", "These override the link's."))
    add_estimator_options(parser)


def run(arguments: argparse.Namespace) -> int:
    from tqdm import tqdm

    log_to_stderr()
    setup = None if arguments.link is None else load_link_file(arguments.link)
    source = sigmf_source(
        setup.link if setup else None, arguments.recordings, start_together=arguments.start_together
    )
    link, calibration = _with_array(source.recording.link, arguments), arguments.calibration
    if calibration is None and not arguments.no_calibration and source.recording.calibration:
        calibration = str(source.recording.calibration)
    options = _estimator_options(setup.loop if setup else None, arguments)
    receiver = uplink_receiver(
        link, calibration=calibration, tracking=arguments.tracking, lossless=True, **options
    )
    log = None
    if arguments.log:
        room = max(_LOGGED_PATHS, options.get("max_paths", 0))
        log = CsiLogWriter(link, arguments.log, room, False, arguments.force)
    soundings = Soundings(link, source.recording.marked_times("calibration"), log, arguments.all)
    top = gr.top_block()
    for antenna in range(link.antennas):
        top.connect((source, antenna), (receiver, antenna))
    top.msg_connect(receiver, "paths", soundings, "paths")

    with tqdm(total=source.samples, unit="S", unit_scale=True, leave=False, disable=None) as bar:

        def check() -> None:
            bar.update(source.counters()["samples"] - bar.n)
            if error := source.error or soundings.error:
                raise error

        _run_to_the_end(top, check)

    for note in soundings.notes():
        print(f"fddcsi: warning: {note}", file=sys.stderr)
    summary = {
        "samples": source.samples,
        "duration_s": source.samples / link.sample_rate,
        **soundings.summary(),
        "calibration": calibration,
        "log": arguments.log,
        "notes": source.notes + soundings.notes(),
        "counters": dict(receiver.counters()),
    }
    if arguments.json:
        print_json(summary)
    else:
        print("\n".join(describe(summary)))
    if not summary["soundings"] + summary["calibration_soundings"]:
        raise ValueError(why_none_was_found(link, arguments.link, receiver.counters()))
    return 0


def _with_array(link: Link, arguments: argparse.Namespace) -> Link:
    spacing = arguments.element_spacing or link.element_spacing
    array = given_array(arguments.array, arguments.positions, spacing)
    if array is None:
        if arguments.element_spacing is None:
            return link
        if not link.array.is_line:
            raise ValueError("the link's array is not a line, so --element-spacing needs --array")
        return replace(link, antennas=link.antennas, element_spacing=arguments.element_spacing)
    if len(array) != link.antennas:
        raise ValueError(f"the array has {len(array)} antennas, and the recording {link.antennas}")
    return replace(link, array=array)


def _estimator_options(loop: object, arguments: argparse.Namespace) -> dict[str, Any]:
    """The command line's, or else those of the link file's [loop]."""
    return {
        name: value
        for source in (loop, arguments)
        for name in ESTIMATOR_OPTIONS
        if (value := getattr(source, name, None)) is not None
    }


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
