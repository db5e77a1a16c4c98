"""Run the user on a USRP, without a screen.

It sends soundings, and answers the pilots and calibration probes of `fddcsi station` or
`fddcsi calibrate`, which must have the same link file. Either end may start first, or restart.
"""

import argparse

from ..config import load_link_file
from ..flowgraphs.radio_ends import UserFlowgraph
from . import _radio_options as options
from ._radio_console import print_result, running, watch

_HINT = (
    "unless the station only listens, check that it runs with the same link file, and the cables "
    "and gains both ways"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_radio_options(parser, station=False)
    options.add_run_options(parser)


def run(arguments: argparse.Namespace) -> int:
    setup = load_link_file(arguments.link)
    soundings = options.soundings_wanted(arguments)
    options.check_outputs(arguments)
    top = UserFlowgraph(setup, options.open_user_radio(arguments, setup), soundings)
    if arguments.record is not None:
        top.record(arguments.record, "downlink", arguments.force)
    try:
        with running(top):
            watch(top, _HINT)
    finally:
        print_result(top, arguments.json)
    top.check_files()
    return 0
