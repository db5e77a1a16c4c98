"""Run the base station on a USRP, without a screen.

It answers the soundings of `fddcsi user`, which must have the same link file, and rebuilds the
downlink channel. Most USRPs start each run with new phases, so use --calibrate.
"""

import argparse
import contextlib

from ..config import load_link_file
from ..flowgraphs.radio_ends import StationFlowgraph
from ..radio.guide import CalibrationGuide, load_for_setup, phase_warning
from . import _radio_options as options
from ._radio_console import ConsoleDialogue, print_result, running, watch

_HINT = "check that the user runs with the same link file, and the cables and gains both ways"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    simulated = options.add_radio_options(parser, station=True)
    simulated.add_argument("--truth", metavar="FILE", help="log the true downlink, as --log does")
    options.add_run_options(parser)
    parser.add_argument("--log", metavar="FILE", help="log paths and CSI as a .npy file")
    either = parser.add_mutually_exclusive_group()
    either.add_argument("--calibration", metavar="FILE", help="apply a stored calibration")
    either.add_argument(
        "--calibrate", action="store_true", help="calibrate first, and carry on without retuning"
    )
    parser.add_argument("--save-calibration", metavar="FILE", help="keep what --calibrate measures")
    options.add_calibration_options(parser)


def run(arguments: argparse.Namespace) -> int:
    setup = load_link_file(arguments.link)
    soundings = options.soundings_wanted(arguments)
    angle, average = options.reference_and_average(arguments)
    for option in ("angle", "average", "save_calibration"):
        if getattr(arguments, option) is not None and not arguments.calibrate:
            raise ValueError(f"--{option.replace('_', '-')} needs --calibrate")
    stored = arguments.calibration is not None
    if stored:
        load_for_setup(arguments.calibration, setup.link, setup.station)
    options.check_outputs(arguments, arguments.log, arguments.truth, arguments.save_calibration)

    front_end = options.open_station_radio(arguments, setup)
    top = StationFlowgraph(setup, front_end, arguments.receive_only, soundings)
    guide = CalibrationGuide(top.end, setup.link, setup.station, front_end.device, angle, average)
    dialogue = ConsoleDialogue(attended=not arguments.yes)
    if arguments.calibrate:
        guide.ask_for_reference(dialogue)
        front_end.reference_connected(angle)
    else:
        top.monitor.open()
        if stored:
            guide.load(arguments.calibration)
            dialogue.say(phase_warning(setup.station))
        elif setup.link.antennas > 1:
            dialogue.say("Warning: without --calibrate or --calibration, angles and CSI are wrong")
    _add_files(top, arguments)

    with contextlib.ExitStack() as afterwards:
        with running(top):
            if arguments.calibrate:
                _calibrate(top, guide, dialogue, arguments)
            calibrated = stored or arguments.calibrate
            afterwards.callback(print_result, top, arguments.json, calibrated=calibrated)
            watch(top, _HINT)
        top.check_files()
    if not top.status()["completed"]:
        raise ValueError(f"no sounding completed: {_HINT}")
    return 0


def _add_files(top: StationFlowgraph, arguments: argparse.Namespace) -> None:
    if arguments.record is not None:
        top.record(arguments.record, "uplink", arguments.force)
    if arguments.log is not None:
        top.log(arguments.log, arguments.force)
    if arguments.truth is not None:
        top.log_truth(arguments.truth, arguments.force)


def _calibrate(
    top: StationFlowgraph,
    guide: CalibrationGuide,
    dialogue: ConsoleDialogue,
    arguments: argparse.Namespace,
) -> None:
    calibration = guide.calibrate(dialogue)
    if arguments.save_calibration is not None:
        calibration.save(arguments.save_calibration, arguments.force)
        dialogue.say(f"Saved as {arguments.save_calibration}")
    guide.ask_for_antennas(dialogue)
    top.front_end.antennas_connected()
    top.monitor.open(skip=top.soundings_in_flight())
