"""Run the whole loop over a simulated channel, and score the downlink CSI.

A station and a user exchange OFDM samples in a flowgraph. Each sounding meets new paths, with
gains that differ between uplink and downlink.
"""

import argparse
import itertools
from dataclasses import replace
from pathlib import Path
from typing import Any

from .. import plots
from ..config import load_link_file
from ..core.checks import whole_number
from ..core.link import Link
from ..flowgraphs.simulated_loop import SimulatedLoop, calibrate_on_splitter, with_short_period
from ..simulation import MovingScene, RandomScene
from ._results import print_json
from ._simulation_report import SimulationReport


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--antennas", type=int, metavar="M", help="at the station (default: 4, or the link's)")
    add("--snr", type=float, default=10.0, metavar="DB", help="per antenna and tone (default: 10)")
    add("--pilot-type", type=int, choices=(1, 2), help="(default: 1)")
    add("--comb", type=int, metavar="K", help="a pilot on every K-th subcarrier (default: 4)")
    add(
        "--feedback-bits",
        type=int,
        metavar="B",
        help="a report's budget, 0 for none (default: 512)",
    )
    add("--method", choices=("enhanced", "published"), help="published is the paper's algorithm")
    add("--soundings", type=int, default=20, metavar="N", help="(default: 20)")
    add("--seed", type=int, default=0, metavar="S", help="(default: 0)")
    add("--paths", type=int, default=6, metavar="L", help="in the channel (default: 6)")
    add("--speed", type=float, metavar="M/S", help="one scene, with a user who moves at this speed")
    add("--tracking", action="store_true", default=None, help="follow paths between soundings")
    add("--link", metavar="FILE", help="a link file or preset (default: the paper's numerology)")
    add(
        "--radio",
        choices=("ideal", "realistic"),
        default="ideal",
        help="realistic has free clocks, unequal chains and faults, and is calibrated first",
    )
    add("--no-calibration", action="store_true", help="leave the realistic radio uncalibrated")
    add("--json", action="store_true", help="print only JSON, and plot only if --plot is given")
    add("--plot", metavar="FILE", help="(default: fddcsi-demo.png, numbered if that exists)")
    add("--force", action="store_true", help="overwrite the file given with --plot")


def run(arguments: argparse.Namespace) -> int:
    soundings = whole_number("--soundings", arguments.soundings, 1, 10**7)
    plot = arguments.plot or (None if arguments.json else _unused_plot_name())
    if plot:
        plots.check_figure_path(plot, arguments.force)
    link, options = _link_and_options(arguments)
    air = {"snr_db": arguments.snr, "radio": arguments.radio, "seed": arguments.seed}
    moving = arguments.speed is not None
    scene = (
        MovingScene(arguments.paths, arguments.speed) if moving else RandomScene(arguments.paths)
    )

    report = SimulationReport(link, soundings)
    loop = SimulatedLoop(link, report.add, soundings=soundings, scene=scene, **air, **options)
    calibrated = arguments.radio == "realistic" and not arguments.no_calibration
    if calibrated:
        loop.station.set_calibration(calibrate_on_splitter(link, **air))
    with loop.running():
        loop.wait()

    if plot and report.completed:
        plots.save_figure(report.figure(), plot, arguments.force)
    if arguments.json:
        settings = {"antennas": link.antennas, **air, **options, "calibrated": calibrated}
        print_json(report.summary() | settings | {"counters": loop.counters()})
    elif report.completed:
        print(f"{report.text(loop.counters())}\nPlot saved as {plot}")
    if not report.completed:
        raise ValueError(f"no sounding completed at an SNR of {arguments.snr:g} dB; raise --snr")
    return 0


def _link_and_options(arguments: argparse.Namespace) -> tuple[Link, dict[str, Any]]:
    options: dict[str, Any] = {
        "pilot_type": 1,
        "comb": 4,
        # Without a budget, a poor set-up buys its accuracy back with ever longer reports.
        "feedback_bits": 512,
        "method": "enhanced",
        "tracking": False,
    }
    if arguments.link:
        link_file = load_link_file(arguments.link)
        link = link_file.link
        options = {name: getattr(link_file.loop, name) for name in options}
    else:
        link = Link(
            antennas=4,
            subcarriers=1200,
            subcarrier_spacing=75e3,
            uplink_carrier=3.5e9,
            downlink_carrier=3.8e9,
        )
    if arguments.antennas is not None:
        link = replace(link, antennas=arguments.antennas)
    given = {name: value for name in options if (value := getattr(arguments, name)) is not None}
    options |= given
    return with_short_period(link), options | {"feedback_bits": options["feedback_bits"] or None}


def _unused_plot_name() -> str:
    numbered = (f"fddcsi-demo-{number}.png" for number in itertools.count(2))
    names = itertools.chain(["fddcsi-demo.png"], numbered)
    return next(name for name in names if not Path(name).exists())
