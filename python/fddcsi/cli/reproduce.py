"""Redraw the paper's figures, each as a plot and a CSV, with the default method beside its own.

The same seed gives the same numbers on any number of cores, or on a cluster.
"""

import argparse
import csv
import io
import sys
from collections.abc import Iterator
from contextlib import closing
from itertools import chain, islice
from pathlib import Path
from typing import Any

from .. import plots
from ..core.checks import one_of, whole_number
from ..evaluation.workers import outcomes, worker_processes
from ..files import output
from ..reproduce.bounds import Bounds
from ..reproduce.experiment import Experiment, Result, Row
from ..reproduce.full_band import FullBand
from ..reproduce.over_the_air import OverTheAir, paper_bands
from ..reproduce.scenarios import Scenario
from ..reproduce.setting import CLUSTER_DELAY_SPREAD, MOST_DELAY_SPREAD, Setting
from ._arguments import quantity
from ._measurement import FILE_HELP, add_measurement_options, describe, load_measurement
from ._workers import add_worker_options, chosen_workers

_FIGURES = {
    "crb": "errors against the Cramér-Rao bounds",
    "full-band": "inference against reconstruction",
    "a4": "scenario (a), 4 antennas",
    "b4": "scenario (b), 4 antennas",
    "b32": "scenario (b), 32 antennas",
}
_TRIALS, _QUICK_TRIALS, _MOST_TRIALS = 200, 8, 5000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "figures",
        nargs="*",
        metavar="FIGURE",
        help="; ".join(f"{name}: {about}" for name, about in _FIGURES.items())
        + " (default: all, or none with --measurement)",
    )
    add("--output", default="paper_figures", metavar="FOLDER", help="(default: %(default)s)")
    add("--plot-format", choices=("png", "pdf", "svg"), default="png", help="(default: png)")
    add("--force", action="store_true", help="replace existing plots and tables")
    add("--seed", type=int, default=0, help="(default: 0)")
    add_worker_options(parser)
    _add_simulation_options(parser)
    _add_analysis_options(parser)


def _add_simulation_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("simulations")
    add = group.add_mutually_exclusive_group().add_argument
    add("--trials", type=int, metavar="N", help=f"channels for each figure (default: {_TRIALS})")
    add("--quick", action="store_true", help=f"a rough look, from {_QUICK_TRIALS} trials")
    group.add_argument(
        "--squint",
        action="store_true",
        help="simulate a real array at 3.5 GHz; the paper steers every frequency alike",
    )
    group.add_argument(
        "--delay-spread",
        type=quantity("s"),
        metavar="SECONDS",
        help="of the cluster in full-band, b4 and b32; the paper gives none (default: 100ns)",
    )


def _add_analysis_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "over-the-air analysis", "45 MHz in band, and 15 MHz out of band 60 MHz away."
    ).add_argument
    add("--measurement", nargs="+", metavar="FILE", help=FILE_HELP)
    add(
        "--band-scale",
        type=float,
        metavar="FACTOR",
        help="multiplies those three (default: 1 if they fit, or else they fill the measurement)",
    )
    add_measurement_options(parser)


def run(arguments: argparse.Namespace) -> int:
    from tqdm import tqdm

    whole_number("--seed", arguments.seed, 0, 2**32 - 1)
    workers = chosen_workers(arguments, worker_processes)
    experiments = [*_simulations(arguments), *_analysis(arguments)]
    folder = _make_folder(arguments.output)
    files = {
        name: (folder / f"{name}.csv", folder / f"{name}.{arguments.plot_format}")
        for experiment in experiments
        for name in experiment.names
    }
    for path in chain(*files.values()):
        output.check_new(path, arguments.force)

    trials = [experiment.trials() for experiment in experiments]
    total, interval = sum(map(len, trials)), 0.1 if sys.stderr.isatty() else 10
    with (
        workers as executor,
        closing(outcomes(chain(*trials), executor)) as done,
        tqdm(total=total, unit="run", leave=False, mininterval=interval, miniters=1) as progress,
    ):

        def counted(count: int) -> Iterator[Any]:
            for outcome in islice(done, count):
                progress.update()
                yield outcome

        for experiment, own in zip(experiments, trials, strict=True):
            progress.set_description(experiment.names[0])
            results = experiment.results(counted(len(own)))
            for name, result in zip(experiment.names, results, strict=True):
                tqdm.write(_save(result, *files[name], arguments.force))
                sys.stdout.flush()
    return 0


def _simulations(arguments: argparse.Namespace) -> list[Experiment]:
    names = [one_of("figure", name, _FIGURES) for name in dict.fromkeys(arguments.figures)]
    if arguments.measurement and not names:
        _refuse_unused(arguments, _add_simulation_options, "the simulations; name their figures")
        return []
    trials, spread = arguments.trials, arguments.delay_spread
    if trials is None:
        trials = _QUICK_TRIALS if arguments.quick else _TRIALS
    if spread is not None and not 0 <= spread <= MOST_DELAY_SPREAD:
        raise ValueError(f"--delay-spread must be from 0 to 2us, such as 30ns, not {spread:g} s")
    setting = Setting(
        seed=arguments.seed,
        trials=whole_number("--trials", trials, 1, _MOST_TRIALS),
        squint=arguments.squint,
        delay_spread=CLUSTER_DELAY_SPREAD if spread is None else spread,
    )
    known: list[Experiment] = [Bounds(setting), FullBand(setting)]
    known += [Scenario(setting, *each) for each in (("a", 4), ("b", 4), ("b", 32))]
    return [each for each in known if each.names[0] in (names or _FIGURES)]


def _analysis(arguments: argparse.Namespace) -> list[Experiment]:
    if not arguments.measurement:
        _refuse_unused(arguments, _add_analysis_options, "a measurement; give --measurement FILE")
        return []
    measurement, snapshots = load_measurement(arguments.measurement, arguments)
    print(describe(measurement), end="\n\n")
    bands, note = paper_bands(measurement, arguments.band_scale)
    if note:
        print(f"fddcsi: note: {note}", file=sys.stderr)
    return [OverTheAir(measurement, bands, snapshots, arguments.seed)]


def _refuse_unused(arguments: argparse.Namespace, add_options: Any, purpose: str) -> None:
    parser = argparse.ArgumentParser()
    add_options(parser)
    for name, default in vars(parser.parse_args([])).items():
        if getattr(arguments, name) != default:
            raise ValueError(f"--{name.replace('_', '-')} is for {purpose}")


def _make_folder(name: str) -> Path:
    folder = Path(name)
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file; --output takes a folder")
    with output.explaining(folder):
        folder.mkdir(parents=True, exist_ok=True)
    return folder


def _save(result: Result, table: Path, plot: Path, overwrite: bool) -> str:
    """Returns what to tell the user."""
    output.write_text(table, _csv_text(result.rows), overwrite)
    plots.save_figure(result.figure, plot, overwrite)
    return "\n".join([f"{plot}, {table}", *result.summary, ""])


def _csv_text(rows: list[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0])
    for row in rows:
        writer.writerow(
            round(each, 4) if isinstance(each, float) else each for each in row.values()
        )
    return text.getvalue()
