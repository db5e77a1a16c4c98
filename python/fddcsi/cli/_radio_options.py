"""The options that `station`, `user` and `calibrate` share, and the radios that they open."""

import argparse
import contextlib
import math
import secrets
import signal
from collections.abc import Iterator
from pathlib import Path

from ..config.link_file import LinkFile
from ..config.settings import RadioSettings
from ..core.checks import finite_number, whole_number
from ..files.output import check_new
from ..flowgraphs.front_end import FrontEnd, usrp_front_end
from ..flowgraphs.rehearsal import simulated_station, simulated_user
from ..recording import sigmf_metadata

_AIR = "127.0.0.1:52800"
_SNR_DB = 20.0
_SIMULATED_ONLY = ("air", "snr", "seed", "truth", "fault")


def add_common_options(parser: argparse.ArgumentParser, about_simulated: str) -> None:
    parser.add_argument("link", metavar="LINK", help="the link file, or a preset such as n310")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.add_argument("--force", action="store_true", help="overwrite existing files")
    parser.add_argument(
        "--radio",
        choices=("usrp", "simulated"),
        default="usrp",
        help=f"{about_simulated} (default: usrp)",
    )


def add_radio_options(parser: argparse.ArgumentParser, station: bool) -> argparse._ArgumentGroup:
    """Returns the group of the simulated radio's options."""
    add_common_options(parser, "simulated needs no hardware; give it to both ends, on one host")
    group = parser.add_argument_group("with --radio simulated")
    add = group.add_argument
    add("--air", metavar="HOST:PORT", help=f"where the two ends meet (default: {_AIR})")
    if station:
        add("--snr", type=float, metavar="DB", help=f"per antenna and tone (default: {_SNR_DB:g})")
        add(
            "--seed",
            type=int,
            metavar="S",
            help="of chains and paths (default: new each run, unless the device's phases repeat)",
        )
    return group


def add_run_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--soundings", type=int, metavar="N", help="stop after this many (default: at Ctrl-C)")
    add("--record", metavar="NAME", help="record the received samples as 16-bit SigMF")


def add_calibration_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--receive-only", action="store_true", help="never transmit, and use the RX chains only")
    add(
        "--angle",
        type=float,
        metavar="DEGREES",
        help="the user stands in a line of sight at this angle, which takes the splitter's place",
    )
    add("--average", type=int, metavar="N", help="soundings in a calibration (default: 16)")
    add("--yes", action="store_true", help="calibrate without waiting for Enter")


def soundings_wanted(arguments: argparse.Namespace) -> int:
    if arguments.soundings is None:
        return 0
    return whole_number("--soundings", arguments.soundings, 1, 10**12)


def reference_and_average(arguments: argparse.Namespace) -> tuple[float | None, int]:
    average = 16 if arguments.average is None else arguments.average
    whole_number("--average", average, 1, 10_000)
    if arguments.angle is None:
        return None, average
    if abs(finite_number("--angle", arguments.angle)) > 90:
        raise ValueError(f"--angle is from -90 to 90 degrees, not {arguments.angle:g}")
    return math.radians(arguments.angle), average


def check_outputs(arguments: argparse.Namespace, *paths: str | None) -> None:
    """Opening a USRP can take a minute, so a file that cannot be written is refused before."""
    names = [path for path in paths if path is not None]
    if getattr(arguments, "record", None) is not None:
        base = sigmf_metadata.base_name(arguments.record)
        names += [base + sigmf_metadata.DATA, base + sigmf_metadata.META]
        names += [base + sigmf_metadata.CALIBRATION]
    inputs = (arguments.link, getattr(arguments, "calibration", None))
    taken = {Path(name).resolve() for name in inputs if name}
    for name in names:
        if Path(name).resolve() in taken:
            raise ValueError(f"{name} is given twice; each file needs a name of its own")
        taken.add(Path(name).resolve())
        check_new(name, arguments.force)


def open_usrp(setup: LinkFile, radio: RadioSettings, transmit: bool = True) -> FrontEnd:
    with _killed_by_signals():
        return usrp_front_end(setup.link, radio, transmit)


def open_station_radio(
    arguments: argparse.Namespace, setup: LinkFile, user_angle: float | None = None
) -> FrontEnd:
    """A rehearsal puts its user in a line of sight at `user_angle`, if that is given."""
    if not is_simulated(arguments):
        return open_usrp(setup, setup.station, not arguments.receive_only)
    seed = arguments.seed
    if seed is None:
        seed = 0 if setup.station.phases_repeat else secrets.randbits(32)
    snr_db = _SNR_DB if arguments.snr is None else arguments.snr
    return simulated_station(setup, arguments.air or _AIR, snr_db, seed, user_angle)


def open_user_radio(arguments: argparse.Namespace, setup: LinkFile, user: int) -> FrontEnd:
    if not is_simulated(arguments):
        return open_usrp(setup, setup.radio_of(user))
    return simulated_user(setup, arguments.air or _AIR, user)


def is_simulated(arguments: argparse.Namespace) -> bool:
    """Someone who meant to rehearse must not transmit."""
    for option in _SIMULATED_ONLY:
        if arguments.radio != "simulated" and getattr(arguments, option, None) is not None:
            raise ValueError(f"--{option} needs --radio simulated")
    return bool(arguments.radio == "simulated")


@contextlib.contextmanager
def _killed_by_signals() -> Iterator[None]:
    """Python's handlers would wait for UHD to return. No file is open yet, so none is harmed."""
    numbers = (signal.SIGINT, signal.SIGTERM)
    handlers = [signal.signal(number, signal.SIG_DFL) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, handlers, strict=True):
            signal.signal(number, handler)
