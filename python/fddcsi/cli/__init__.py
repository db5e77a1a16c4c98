"""The `fddcsi` command.

Each public module here is a subcommand: its docstring is the help, and it defines
`add_arguments(parser)` and `run(arguments) -> int`. It raises ValueError or OSError for a user's
mistake, and imports slow libraries inside `run`.
"""

import argparse
import importlib
import logging
import os
import pkgutil
import signal
import sys
import time
from collections.abc import Sequence

from .._version import __version__
from ..waveform import log_to_stderr

_SHUTDOWN_TIME = 2.0  # seconds, after which another Ctrl-C ends the process at once


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fddcsi", description="Downlink channel reconstruction for FDD arrays."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for module in pkgutil.iter_modules(__path__):
        if not module.name.startswith("_"):
            command = importlib.import_module(f"{__name__}.{module.name}")
            description = command.__doc__ or ""
            subparser = commands.add_parser(
                module.name, help=description.splitlines()[0], description=description
            )
            command.add_arguments(subparser)
            subparser.set_defaults(run=command.run)
    return parser


def _interrupt(*_: object) -> None:
    """A second KeyboardInterrupt would cut the shutdown short, and running blocks then crash."""
    patient_until = time.monotonic() + _SHUTDOWN_TIME

    def insist(*_: object) -> None:
        if time.monotonic() > patient_until:
            os._exit(128 + signal.SIGINT)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, insist)
    raise KeyboardInterrupt


def main(argv: Sequence[str] | None = None) -> int:
    logging.basicConfig(format="%(message)s")
    log_to_stderr()
    signal.signal(signal.SIGTERM, _interrupt)  # a polite kill closes files just as Ctrl-C does
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)
    try:
        arguments = build_parser().parse_args(argv)
        status: int = arguments.run(arguments)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except (ValueError, OSError) as error:
        print(f"fddcsi: {error}", file=sys.stderr)
        return 1
