"""Run the whole loop over a simulated channel, and score the downlink CSI.

A station and its users exchange OFDM samples in a flowgraph, while the users walk. CSI is scored
for the moment that it was measured, and for the later moment at which it is used.
"""

import argparse
import itertools
import sys
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from .. import plots
from ..blocks.turns import checked_users
from ..core.checks import non_negative_number, whole_number
from ..flowgraphs.simulated_loop import SimulatedLoop, calibrate_on_splitter
from . import _simulation_setup as setup
from ._interruption import ending_at_once
from ._results import print_json
from ._simulation_report import SimulationReport

_SOUNDINGS = 100  # a predictor needs a few dozen to settle
_FEW_SOUNDINGS = 20  # where there is nothing to predict, or each takes seconds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    setup.add_arguments(parser)
    add = parser.add_argument_group("run and output").add_argument
    add(
        "--soundings",
        type=int,
        metavar="N",
        help="(default: 100; 20 if random, or on large arrays)",
    )
    add("--seed", type=int, default=0, metavar="S", help="(default: 0)")
    add("--json", action="store_true", help="print only JSON, and plot only if --plot is given")
    add("--plot", metavar="FILE", help="(default: fddcsi-demo.png, numbered if that exists)")
    add("--force", action="store_true", help="overwrite the file given with --plot")


def run(arguments: argparse.Namespace) -> int:
    users = checked_users(arguments.users)
    plot = arguments.plot or (None if arguments.json else _unused_plot_name())
    if plot:
        plots.check_figure_path(plot, arguments.force)
    link, options = setup.link_and_options(arguments)
    soundings = arguments.soundings
    if soundings is None:
        few = arguments.scene == "random" or link.antennas > setup.LARGE_ARRAY
        soundings = _FEW_SOUNDINGS if few else _SOUNDINGS
    whole_number("--soundings", soundings, 1, 10**7)
    scene, scene_settings = setup.scene(arguments)
    setup.check_memory(link, users)
    air = {"snr_db": arguments.snr, "radio": arguments.radio, "seed": arguments.seed}
    predict = not arguments.no_prediction and options["method"] != "published"
    calibrated = arguments.radio == "realistic" and not (
        arguments.no_calibration or arguments.self_calibrate
    )

    report = SimulationReport(link, soundings, users, predict)
    loop = SimulatedLoop(
        link,
        report.add,
        soundings=soundings,
        scene=scene,
        users=users,
        path_loss_db=np.linspace(
            0, non_negative_number("--spread", arguments.spread), users
        ).tolist(),
        predict=predict,
        on_rate=report.add_rates if users > 1 else None,
        **air,
        **options,
    )
    with ending_at_once():
        if calibrated:
            loop.station.set_calibration(calibrate_on_splitter(link, **air))
        report.on_progress = progress = _Progress(soundings)
        with loop.running():
            loop.wait()
        progress.clear()
    report.self_calibration = loop.station.self_calibration

    if plot and report.completed:
        plots.save_figure(report.figure(), plot, arguments.force)
    if arguments.json:
        settings: dict[str, Any] = {
            "antennas": link.antennas,
            "subcarriers": link.subcarriers,
            "sounding_period": link.sounding_period,
            "turnaround": link.turnaround,
            "users": users,
            "prediction": predict,
            "calibrated": calibrated,
        }
        settings |= scene_settings | air | options
        print_json(report.summary() | settings | {"counters": loop.counters()})
    elif report.completed:
        print(report.text(loop.counters(), scene_settings["speed"]))
        print(f"Plot saved as {plot}")
    if not report.completed:
        raise ValueError(f"no sounding completed; {_cure(loop.counters(), arguments.snr)}")
    return 0


def _cure(counters: Counter[str], snr_db: float) -> str:
    if any(name.endswith(("late", "overlapping", "oversize")) for name in counters):
        return "the bursts do not fit; lengthen --period or --turnaround"
    if counters["user.gain_estimator.reports"] and not counters["user.sounding_source.messages"]:
        return "no report fitted its budget; raise --feedback-bits"
    return f"an SNR of {snr_db:g} dB is too low; raise --snr"


class _Progress:
    """One line on a terminal that keeps changing; elsewhere a new line now and then."""

    def __init__(self, soundings: int) -> None:
        self._soundings = soundings
        self._in_place = sys.stderr.isatty()
        self._interval = 0.2 if self._in_place else 2.0  # seconds
        self._shown = time.monotonic()

    def __call__(self, completed: int) -> None:
        if time.monotonic() > self._shown + self._interval:
            self._shown = time.monotonic()
            line = f"{completed} of {self._soundings} soundings"
            print(line, end="\r" if self._in_place else "\n", file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._in_place:
            print("\x1b[K", end="", file=sys.stderr, flush=True)


def _unused_plot_name() -> str:
    numbered = (f"fddcsi-demo-{number}.png" for number in itertools.count(2))
    names = itertools.chain(["fddcsi-demo.png"], numbered)
    return next(name for name in names if not Path(name).exists())
