"""Run a user on a USRP, without a screen.

It sends soundings, and answers `fddcsi station`, `fddcsi calibrate` or `fddcsi selftest`,
which must have the same link file. Either end may start first, or restart. Gains that are saved to
the link file take effect while it runs.
"""

import argparse

from ..config import load_link_file
from ..config.settings import RadioSettings
from ..flowgraphs.radio_ends import UserFlowgraph
from . import _radio_options as options
from ._radio_console import ConsoleDialogue, print_result, running, say_injected, watch
from ._radio_gains import GainFollower
from ._radio_hints import Hints


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_radio_options(parser, station=False)
    options.add_run_options(parser)
    parser.add_argument(
        "--user", type=int, metavar="N", help="its number, from 0, if the link has several users"
    )


def run(arguments: argparse.Namespace) -> int:
    setup = load_link_file(arguments.link)
    soundings, user = options.soundings_wanted(arguments), _number(arguments, setup.loop.users)
    options.check_outputs(arguments)
    front_end = options.open_user_radio(arguments, setup, user)
    top, dialogue = UserFlowgraph(setup, front_end, soundings, user), ConsoleDialogue(False)
    say_injected(dialogue, front_end)
    if arguments.record is not None:
        top.record(arguments.record, "downlink", arguments.force)

    def apply_gains(radio: RadioSettings) -> str:
        front_end.set_gains(radio)
        return ""

    gains = GainFollower(arguments.link, setup, top.own_radio, apply_gains, dialogue.say)
    try:
        with running(top), gains.following():
            watch(top, Hints(top, gains))
    finally:
        print_result(top, arguments.json, user=user)
    top.check_files()
    return 0


def _number(arguments: argparse.Namespace, users: int) -> int:
    if arguments.user is None and users > 1:
        raise ValueError(f"the link has {users} users: give each its own --user, 0 to {users - 1}")
    if not 0 <= (arguments.user or 0) < users:
        raise ValueError(
            f"there is no --user {arguments.user}: they count from 0, and the link file's [loop] "
            f"has users = {users}"
        )
    return int(arguments.user or 0)
