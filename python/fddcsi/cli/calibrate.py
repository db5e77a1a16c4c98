"""Measure the station's RX and TX chains and save them, or check a saved calibration.

The reference is `fddcsi user`, on a splitter or at a known angle. A file only outlasts the run on a
device whose phases repeat, such as an X310; on others use `fddcsi station --calibrate`
or `--self-calibrate`.
"""

import argparse
from dataclasses import replace

from ..config import load_link_file
from ..flowgraphs.radio_ends import StationFlowgraph
from ..radio.guide import CalibrationGuide, load_for_setup, phase_warning
from . import _radio_options as options
from ._radio_console import ConsoleDialogue, running, say_injected
from ._results import print_json

_OUTPUT = "calibration.npz"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_radio_options(parser, station=True)
    either = parser.add_mutually_exclusive_group()
    either.add_argument("--output", metavar="FILE", default=_OUTPUT, help=f"(default: {_OUTPUT})")
    either.add_argument(
        "--check", metavar="FILE", help="name the chains that have moved since; fail if any has"
    )
    options.add_calibration_options(parser)


def run(arguments: argparse.Namespace) -> int:
    setup = load_link_file(arguments.link)
    setup = replace(setup, loop=replace(setup.loop, self_calibrate=False))
    angle, average = options.reference_and_average(arguments)
    checking = arguments.check is not None
    if checking:
        load_for_setup(arguments.check, setup.link, setup.station)
    else:
        options.check_outputs(arguments, arguments.output)

    front_end = options.open_station_radio(arguments, setup)
    top = StationFlowgraph(setup, front_end, arguments.receive_only)
    guide = CalibrationGuide(top.end, setup.link, setup.station, front_end.device, angle, average)
    if checking:
        stored = guide.read(arguments.check)
    dialogue = ConsoleDialogue(attended=not arguments.yes)
    say_injected(dialogue, front_end)
    guide.ask_for_reference(dialogue)
    front_end.reference_connected(angle)
    with running(top):
        fresh = guide.measure_twice(dialogue)

    if checking:
        path, made, changes = arguments.check, stored.time, stored.changes(fresh)
        verdict = f"{path}, made at {made}, {'no longer' if changes else 'still'} holds"
    else:
        path, made, changes = arguments.output, fresh.time, []
        fresh.save(path, arguments.force)
        verdict = f"Saved as {path}"
        dialogue.say(phase_warning(setup.station))
    if arguments.json:
        result = {"file": path, "time": made, "device": front_end.device, "changes": changes}
        print_json(result)
    else:
        print(*changes, verdict, sep="\n")
    return 1 if changes else 0
