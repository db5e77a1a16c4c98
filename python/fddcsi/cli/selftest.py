"""Test a cabled station, say how to cure each fault, and save a report.

Cable the user to the station through 30 dB of attenuation and a splitter, and run `fddcsi user`, or
give --with-user if its radio is on this host. The test transmits. It checks levels, noise,
frequency offset, each chain's stability, dropped samples, the turnaround that this host keeps, and
the whole loop. The exit status is 1 if a check fails.
"""

import argparse
import json
import os
import platform
from dataclasses import asdict, replace
from datetime import datetime, timezone
from typing import Any

import numpy as np
from gnuradio import gr

from .._version import __version__
from ..config import LinkFile, load_link_file
from ..config.link_file import link_file_text
from ..core.checks import positive_number, whole_number
from ..files.output import write_text
from ..flowgraphs.front_end import FrontEnd
from ..flowgraphs.rehearsal import FAULTS, simulated_bench
from ..flowgraphs.self_test import SelfTest
from ..radio.checks import Check, Observations, judge
from . import _radio_options as options
from ._radio_console import ConsoleDialogue, running, say_injected, wrapped

FORMAT, VERSION = "fddcsi-selftest", 1
_SOUNDINGS, _REHEARSED_SOUNDINGS = 1000, 40
_WAIT = 30.0  # seconds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_common_options(parser, "simulated rehearses it, with a user of its own")
    add = parser.add_argument
    add("--with-user", action="store_true", help="run the user too, on its radio at this host")
    add("--report", metavar="FILE", help="(default: selftest-DATE-TIME.json)")
    add(
        "--soundings",
        type=int,
        metavar="N",
        help=f"of the loop (default: {_SOUNDINGS}, or {_REHEARSED_SOUNDINGS} in a rehearsal)",
    )
    add(
        "--wait",
        type=float,
        default=_WAIT,
        metavar="SECONDS",
        help=f"for the user's soundings (default: {_WAIT:g})",
    )
    add = parser.add_argument_group("with --radio simulated").add_argument
    add(
        "--fault",
        action="append",
        choices=FAULTS,
        metavar="NAME",
        help=f"inject one; may be repeated: {', '.join(FAULTS)}",
    )
    add("--seed", type=int, metavar="S", help="of chains and noise (default: 0)")


def run(arguments: argparse.Namespace) -> int:
    setup, rehearsal = load_link_file(arguments.link), options.is_simulated(arguments)
    setup = replace(setup, user=setup.radio_of(0))  # the chains are measured on that one
    soundings = _REHEARSED_SOUNDINGS if rehearsal else _SOUNDINGS
    if arguments.soundings is not None:
        soundings = whole_number("--soundings", arguments.soundings, 16, 100_000)
    patience = positive_number("--wait", arguments.wait)
    addresses = {(radio.device, radio.device_args) for radio in (setup.station, setup.user)}
    if arguments.with_user and not rehearsal and len(addresses) == 1:
        raise ValueError("--with-user needs device_args that tell the two radios apart")
    began = datetime.now(timezone.utc)
    path = arguments.report or f"selftest-{began:%Y%m%d-%H%M%S}.json"
    options.check_outputs(arguments, path)
    report = {
        "format": FORMAT,
        "version": VERSION,
        "time": began.isoformat(timespec="seconds"),
        "software": _software(),
        "link_file": link_file_text(arguments.link),
    }

    dialogue = ConsoleDialogue(attended=False)
    try:
        station, user = _open_radios(arguments, setup)
        report |= {"device": station.device, "injected": station.injected}
        say_injected(dialogue, station)
        top = SelfTest(setup, station, user, soundings, patience)
        with running(top):
            seen = top.observe(dialogue.say)
    except (ValueError, OSError) as error:
        checks = [Check("set-up", "FAIL", str(error))]
    else:
        checks = judge(setup, seen)
        report["observations"] = _observations(seen)

    failed = [check.name for check in checks if check.status == "FAIL"]
    report |= {"passed": not failed, "checks": [check._asdict() for check in checks]}
    text = json.dumps(_plain(report), indent=2)
    print(text if arguments.json else _verdict(arguments, checks, failed, rehearsal))
    write_text(path, text + "\n", arguments.force)
    dialogue.say(f"The report is in {path}")
    return 1 if failed else 0


def _open_radios(
    arguments: argparse.Namespace, setup: LinkFile
) -> tuple[FrontEnd, FrontEnd | None]:
    if options.is_simulated(arguments):
        return simulated_bench(setup, dict.fromkeys(arguments.fault or ()), arguments.seed or 0)
    station = options.open_usrp(setup, setup.station)
    return station, options.open_usrp(setup, setup.user) if arguments.with_user else None


def _verdict(
    arguments: argparse.Namespace, checks: list[Check], failed: list[str], rehearsal: bool
) -> str:
    lines = []
    for check in checks:
        lines += wrapped(check.finding, f"{check.status:5}{check.name:11}")
        if check.remedy and not rehearsal:
            lines += wrapped(check.remedy, f"{'':16}cure: ")
        if check.setting:
            lines += wrapped(check.setting, f"{'':16}cure: ")
        if check.remedy and rehearsal and arguments.fault:
            lines += wrapped(check.remedy, f"{'':16}on a real radio: ")
    if failed and arguments.fault:
        lines.append("The faults are injected: change any setting named, or run without --fault.")
    if any(check.setting for check in checks) and not os.path.isfile(arguments.link):
        lines.append(f"To change a preset: fddcsi link --new {arguments.link} > link.toml")
    return "\n".join([*lines, f"Failed: {', '.join(failed)}." if failed else "Passed."])


def _observations(seen: Observations) -> dict[str, Any]:
    delays = seen.host_delays
    return {
        "levels": seen.levels and seen.levels._asdict(),
        "soundings_heard": seen.heard,
        "soundings_lost": seen.lost,
        "frequency_offset": seen.frequency_offset,
        "rx_chains": seen.rx and asdict(seen.rx),
        "tx_chains": seen.tx and asdict(seen.tx),
        "host_delay": {"median": np.median(delays), "worst": max(delays)} if delays else None,
        "loop": seen.loop,
        "counters": {name: count for name, count in sorted(seen.counters.items()) if count},
    }


def _software() -> dict[str, Any]:
    return {
        "gr-fddcsi": __version__,
        "gnuradio": gr.version(),
        "python": platform.python_version(),
        "numpy": np.__version__,
        "system": platform.platform(),
        "cores": os.cpu_count(),
    }


def _plain(value: Any) -> Any:
    """JSON has no arrays, and no word for a number that is not finite."""
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(each) for each in value]
    if isinstance(value, float):
        return float(f"{value:.6g}") if np.isfinite(value) else None
    return value
