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
from collections.abc import Sequence

from .._version import __version__
from ..waveform import log_to_stderr
from ._interruption import INTERRUPTED, Interruption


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


def main(argv: Sequence[str] | None = None) -> int:
    logging.basicConfig(format="%(message)s")
    log_to_stderr()
    interruption = Interruption()
    try:
        arguments = build_parser().parse_args(argv)
        status: int = arguments.run(arguments)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except Exception as error:
        if interruption.has_come:  # a compiled module turns KeyboardInterrupt into another error
            return INTERRUPTED
        if not isinstance(error, ValueError | OSError):
            raise
        print(f"fddcsi: {error}", file=sys.stderr)
        return 1
