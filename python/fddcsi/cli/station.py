"""Run the base station on a USRP, without a screen.

It answers the soundings of `fddcsi user`, which must have the same link file, and rebuilds the
downlink channel. Most USRPs start each run with new phases, so use --self-calibrate or --calibrate.
Gains that are saved to the link file take effect while it runs.
"""

import argparse
import contextlib
from dataclasses import replace

from ..calibration import Calibration
from ..config import LinkFile, load_link_file
from ..config.settings import RadioSettings
from ..flowgraphs.radio_ends import StationFlowgraph
from ..radio.guide import CalibrationGuide, load_for_setup, phase_warning
from . import _radio_options as options
from ._radio_console import ConsoleDialogue, print_result, running, say_injected, watch
from ._radio_gains import GainFollower
from ._radio_hints import Hints
from ._self_calibration import SelfCalibrationNews


def add_arguments(parser: argparse.ArgumentParser) -> None:
    simulated = options.add_radio_options(parser, station=True)
    simulated.add_argument("--truth", metavar="FILE", help="log the true downlink, as --log does")
    options.add_run_options(parser)
    parser.add_argument("--log", metavar="FILE", help="log paths and CSI as a .npy file")
    parser.add_argument(
        "--self-calibrate",
        action="store_true",
        help="learn the chains from the loop, with the antennas in place; "
        "--calibration or --calibrate gives it a start",
    )
    either = parser.add_mutually_exclusive_group()
    either.add_argument("--calibration", metavar="FILE", help="apply a stored calibration")
    either.add_argument(
        "--calibrate", action="store_true", help="calibrate first, and carry on without retuning"
    )
    parser.add_argument(
        "--save-calibration", metavar="FILE", help="keep what --calibrate or --self-calibrate finds"
    )
    options.add_calibration_options(parser)


def run(arguments: argparse.Namespace) -> int:
    setup = _checked_setup(arguments)
    soundings = options.soundings_wanted(arguments)
    angle, average = options.reference_and_average(arguments)
    bearing = None if arguments.calibrate else angle
    front_end = options.open_station_radio(arguments, setup, bearing)
    top = StationFlowgraph(setup, front_end, arguments.receive_only, soundings)
    guide = CalibrationGuide(top.end, setup.link, setup.station, front_end.device, angle, average)
    dialogue = ConsoleDialogue(attended=not arguments.yes)
    say_injected(dialogue, front_end)
    _prepare(top, guide, dialogue, arguments, setup)
    may_overwrite = arguments.force

    def apply_gains(radio: RadioSettings) -> str:
        front_end.set_gains(radio)
        return guide.note_gains(radio.rx_gain_db, radio.tx_gain_db)

    def keep(calibration: Calibration) -> None:
        nonlocal may_overwrite
        if top.recording:
            top.recording.attach_calibration(calibration)
        if arguments.save_calibration is not None:
            calibration.save(arguments.save_calibration, may_overwrite)
            dialogue.say(f"Saved as {arguments.save_calibration}")
            may_overwrite = True  # it is this run's own file from now on

    def show_result() -> None:
        more = {"self_calibration": learning.summary()} if learning else {}
        calibrated = learning.converged if learning else guide.is_calibrated
        print_result(top, arguments.json, calibrated=calibrated, **more)

    gains = GainFollower(arguments.link, setup, lambda new: new.station, apply_gains, dialogue.say)
    hints = Hints(top, gains)
    learning = None
    if setup.loop.self_calibrate:
        learning = SelfCalibrationNews(top, guide, dialogue.say, keep, bearing)
    with contextlib.ExitStack() as afterwards:
        with running(top), gains.following():
            if arguments.calibrate:
                keep(guide.calibrate(dialogue))
                _swap_to_antennas(top, guide, dialogue)
            afterwards.callback(show_result)
            if learning:
                afterwards.callback(learning.finish)
            watch(top, hints, learning.tell if learning else None)
        top.check_files()
    if not top.status()["completed"]:
        raise ValueError(f"no sounding completed. {hints(top.status())}")
    return 0


def _checked_setup(arguments: argparse.Namespace) -> LinkFile:
    setup = load_link_file(arguments.link)
    if arguments.self_calibrate:
        if arguments.receive_only or setup.loop.method == "published":
            raise ValueError(
                "--self-calibrate needs the whole loop: no --receive-only, and the enhanced method"
            )
        setup = replace(setup, loop=replace(setup.loop, self_calibrate=True))
    elif arguments.receive_only:
        setup = replace(setup, loop=replace(setup.loop, self_calibrate=False))
    if arguments.receive_only and setup.loop.users > 1:
        raise ValueError(
            "several users take their turns from the station's bursts, so it must send"
        )
    if arguments.average is not None and not arguments.calibrate:
        raise ValueError("--average needs --calibrate")
    for option in ("angle", "save_calibration"):
        given = getattr(arguments, option) is not None
        if given and not arguments.calibrate and not setup.loop.self_calibrate:
            raise ValueError(f"--{option.replace('_', '-')} needs --calibrate or --self-calibrate")
    if arguments.calibration is not None:
        load_for_setup(arguments.calibration, setup.link, setup.station)
    options.check_outputs(arguments, arguments.log, arguments.truth, arguments.save_calibration)
    return setup


def _prepare(
    top: StationFlowgraph,
    guide: CalibrationGuide,
    dialogue: ConsoleDialogue,
    arguments: argparse.Namespace,
    setup: LinkFile,
) -> None:
    """The files are made last, so that a refusal leaves none."""
    if arguments.calibrate:
        guide.ask_for_reference(dialogue)
        top.front_end.reference_connected(guide.angle)
    else:
        top.monitor.open()
    if arguments.calibration is not None:
        guide.load(arguments.calibration)
        if not setup.loop.self_calibrate:
            dialogue.say(phase_warning(setup.station))
    elif setup.link.antennas > 1 and not arguments.calibrate and not setup.loop.self_calibrate:
        dialogue.say(
            "Warning: without --calibrate, --calibration or --self-calibrate, angles are wrong, "
            "and the CSI may be"
        )
    if arguments.record is not None:
        recording = top.record(arguments.record, "uplink", arguments.force)
        if arguments.calibrate:
            recording.mark("calibration")
        elif arguments.calibration is not None:
            recording.attach_calibration(guide.read(arguments.calibration))
    if arguments.log is not None:
        top.log(arguments.log, arguments.force)
    if arguments.truth is not None:
        top.log_truth(arguments.truth, arguments.force)


def _swap_to_antennas(
    top: StationFlowgraph, guide: CalibrationGuide, dialogue: ConsoleDialogue
) -> None:
    guide.ask_for_antennas(dialogue)
    top.front_end.antennas_connected()
    top.monitor.open(skip=top.soundings_in_flight(), on_first=top.end_of_calibration)
