"""The link, the loop and the scene that the options of `fddcsi simulate` describe."""

import argparse
import os
import resource
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..blocks.turns import prompt_period
from ..config import load_link_file
from ..core.link import Link
from ..flowgraphs.simulated_loop import with_short_period
from ..simulation import ClusterScene, MovingScene, RandomScene, RayScene, Scene
from ._arguments import quantity

_PAPER = Link(
    antennas=4,
    subcarriers=1200,
    subcarrier_spacing=75e3,
    uplink_carrier=3.5e9,
    downlink_carrier=3.8e9,
    sounding_period=5e-3,
    settling_time=60e-6,  # the realistic radio's, which outlasts this short preamble
)
# Of the period. Two turnarounds and a burst then fit into one, so CSI is a period old when used.
_TURNAROUND_SHARE = 0.4
# Simulating a large array's silence takes seconds, so by default there is less of it.
LARGE_ARRAY, _LARGE_ARRAY_PERIOD = 64, 1e-3
_SCENES = {"paths": MovingScene, "clusters": ClusterScene}
# Measured peaks, rounded up: the program, and the bursts and channels of each antenna.
_BASE_BYTES = 1 << 30
_BYTES_A_BIN = 2500


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("link")
    add = group.add_argument
    add("--link", metavar="FILE", help="a link file or preset (default: the paper's numerology)")
    array = group.add_mutually_exclusive_group().add_argument
    array("--antennas", type=int, metavar="M", help="in a line (default: 4, or the link's)")
    array("--array", metavar="SHAPE", help="a panel 8x4, with two polarisations 8x2x2, or ring16")
    add("--subcarriers", type=int, metavar="N", help="(default: 1200, or the link's)")
    add(
        "--period",
        type=quantity("s"),
        metavar="TIME",
        help="(default: 5ms, 1ms on large arrays, or the link's)",
    )
    add(
        "--turnaround",
        type=quantity("s"),
        metavar="TIME",
        help="(default: 0.4 periods, less for several users, or the link's)",
    )
    add("--users", type=int, default=1, metavar="U", help="served at once, up to 16 (default: 1)")

    add = parser.add_argument_group("channel and radios").add_argument
    add("--snr", type=float, default=10.0, metavar="DB", help="per antenna and tone (default: 10)")
    add("--spread", type=float, default=0.0, metavar="DB", help="from the first user to the last")
    add(
        "--scene",
        default="paths",
        help="paths (the default), clusters of rays, a FILE of traced rays, or random: new paths "
        "at each sounding",
    )
    add("--paths", type=int, default=6, metavar="L", help="or clusters (default: 6)")
    add("--speed", type=float, metavar="M/S", help="of the users (default: 1)")
    add(
        "--radio",
        choices=("ideal", "realistic"),
        default="ideal",
        help="realistic has free clocks, unequal chains and faults, and is calibrated first",
    )
    add("--no-calibration", action="store_true", help="leave the realistic radio uncalibrated")

    add = parser.add_argument_group("loop").add_argument
    add("--self-calibrate", action="store_true", help="learn the chains in the loop instead")
    add("--no-prediction", action="store_true", help="hold the last CSI until the next comes")
    add("--pilot-type", type=int, choices=(1, 2), help="2 keeps pilots to one symbol (default: 1)")
    add("--comb", type=int, metavar="K", help="a pilot on every K-th subcarrier (default: 4)")
    add(
        "--feedback-bits",
        type=int,
        metavar="B",
        help="a report's budget, 0 for none (default: 512)",
    )
    add("--max-paths", type=int, metavar="L", help="the most that are sought (default: 64)")
    add("--method", choices=("enhanced", "published"), help="published is the paper's algorithm")
    add("--tracking", action="store_true", default=None, help="follow paths between soundings")


def link_and_options(arguments: argparse.Namespace) -> tuple[Link, dict[str, Any]]:
    """The options are those of `base_station`."""
    options: dict[str, Any] = {
        "pilot_type": 1,
        "comb": 4,
        # Without a budget, a poor set-up buys its accuracy back with ever longer reports.
        "feedback_bits": 512,
        "method": "enhanced",
        "tracking": False,
    }
    link = _PAPER
    if arguments.link:
        link_file = load_link_file(arguments.link)
        link = link_file.link
        options = {name: getattr(link_file.loop, name) for name in options}
        options |= link_file.loop.estimator_options
    options |= _given(arguments, *options, "max_paths", "self_calibrate")
    link = replace(link, **_given(arguments, "antennas", "array", "subcarriers"))
    return _timed(link, arguments), options | {"feedback_bits": options["feedback_bits"] or None}


def scene(arguments: argparse.Namespace) -> tuple[Scene, dict[str, Any]]:
    """The scene, and its settings for the JSON."""
    name, speed = arguments.scene, 1.0 if arguments.speed is None else arguments.speed
    if name == "random":
        if arguments.speed is not None or arguments.users > 1:
            raise ValueError(
                "the random scene is new at each sounding: it takes no --speed or --users"
            )
        return RandomScene(arguments.paths), {"scene": name, "speed": None}
    if name not in _SCENES and not Path(name).exists():
        raise ValueError(
            f"--scene is paths, clusters, random or a file of rays; there is no {name}"
        )
    made = _SCENES[name](arguments.paths, speed) if name in _SCENES else RayScene(name, speed)
    return made, {"scene": name, "speed": speed}


def check_memory(link: Link, users: int) -> None:
    each = _BYTES_A_BIN * link.fft_size * (1 + users) // 2
    limit = _memory_limit()
    if _BASE_BYTES + each * link.antennas > limit:
        most = (limit - _BASE_BYTES) // each
        raise ValueError(
            f"{link.antennas} antennas on {link.subcarriers} subcarriers need about "
            f"{(_BASE_BYTES + each * link.antennas) / 1e9:.1f} GB of memory, and there are "
            f"{limit / 1e9:.1f} GB; give fewer --subcarriers, or --antennas {max(most, 1)} at most"
        )


def _given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def _timed(link: Link, arguments: argparse.Namespace) -> Link:
    if arguments.scene == "random" and not _given(arguments, "period", "turnaround"):
        return with_short_period(link)  # nothing depends on time, and silence is slow to simulate
    if arguments.period is not None:
        link = replace(link, sounding_period=arguments.period)
    elif link.antennas > LARGE_ARRAY and arguments.users == 1 and not arguments.link:
        link = replace(link, sounding_period=_LARGE_ARRAY_PERIOD)
    if arguments.turnaround is not None:
        return replace(link, turnaround=arguments.turnaround)
    if arguments.link:
        return link
    link = replace(link, turnaround=_TURNAROUND_SHARE * link.sounding_period)
    excess = prompt_period(link, arguments.users) - link.sounding_period
    if arguments.users > 1 and 0 < excess < link.turnaround / 2:
        return replace(link, turnaround=link.turnaround - excess / 2)
    return link


def _memory_limit() -> int:
    """The least of the machine's memory, its container's and this process's."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for path in map(
        Path, ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
    ):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limit for limit in limits if limit > 0)
