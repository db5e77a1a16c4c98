"""The options and the tables that the benchmarks of docs/cdl.md share."""

import argparse
import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from gnuradio import fddcsi
from gnuradio.fddcsi import plots

from .cell import Drop, make_link, make_scene


def at_least(least: float, kind: type = int) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not least <= kind(text) < float("inf"):
            raise argparse.ArgumentTypeError(f"must be a finite number from {least}, not {text}")
        return kind(text)

    return number


def make_parser(
    description: str, channels: list[str], array: str, speeds: list[float], drops: int
) -> argparse.ArgumentParser:
    """The arguments are the defaults that differ between the benchmarks."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add = parser.add_argument
    add("channels", nargs="*", default=channels, help="CDL-A, CDL-C, CDL-D or files of rays")
    add("--array", default=array, help="as for fddcsi simulate")
    add("--speeds", type=at_least(0, float), nargs="+", default=speeds, help="in km/h")
    add("--drops", type=at_least(1), default=drops, help="draws of the users")
    add("--soundings", type=at_least(2), default=36, help="of each user; the first half settles")
    add("--period", type=float, default=5e-3, help="between soundings, in seconds")
    add("--blocks", type=at_least(1), default=52, help="resource blocks of 12 tones of 30 kHz")
    add("--snr-db", type=at_least(-30, float), default=10, help="of one tone and antenna")
    return parser


def add_plot_options(parser: argparse.ArgumentParser, budgets: list[int]) -> None:
    add = parser.add_argument
    add("--budgets", type=int, nargs="+", default=budgets, help="our feedback_bits; 0 is none")
    add("--plot", type=Path, help="a picture to write")
    add("--force", action="store_true", help="replace the picture if it exists")


@contextlib.contextmanager
def refusing_bad_input(parser: argparse.ArgumentParser) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        parser.error(str(error))


def checked_link(options: argparse.Namespace, users: int) -> fddcsi.Link:
    """Raises now what would otherwise end a long run."""
    link = make_link(options.array, options.blocks, options.period)
    for channel in options.channels:
        make_scene(channel, max(options.speeds), users, 0)
    for budget in getattr(options, "budgets", ()):
        fddcsi.StationLoop(link, feedback_bits=budget)
    if getattr(options, "plot", None):
        plots.check_figure_path(options.plot, options.force)
    return link


def drops_of(options: argparse.Namespace, channel: str, speed: float, users: int) -> Iterator[Drop]:
    link = make_link(options.array, options.blocks, options.period)
    for seed in range(options.drops):
        scene = make_scene(channel, speed, users, seed)
        yield Drop(link, scene, users, options.soundings, options.snr_db, seed)


def name_of(channel: str) -> str:
    return Path(channel).name


def print_table(title: str, head: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown."""
    print(f"\n{title}\n\n| {' | '.join(head)} |\n|{'---|' * len(head)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
