"""One moving user on 3GPP's CDL channels: error at the moment of use, and bits. See docs/cdl.md."""

import argparse
import os
from collections import defaultdict
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from comparison import command
from comparison.cell import Drop, run_alone
from gnuradio import fddcsi
from gnuradio.fddcsi import plots
from gnuradio.fddcsi.core.metrics import aligned_nmse_db, beamforming_loss_db

STYLES = {
    "Predicted": {"color": "C0", "marker": "o", "linewidth": 2.5},
    "Held": {"color": "C0", "marker": ".", "linestyle": "--"},
    "One-shot": {"color": "C1", "marker": "s"},
    "Published": {"color": "C2", "marker": "^"},
}
ONE_SHOTS = {"One-shot": {}, "Published": {"method": "published", "common_delay": False}}


class Sample(NamedTuple):
    nmse_db: float
    loss_db: float
    down_bits: float
    up_bits: float
    pilots: float
    optimistic: float  # 1 if the error is over 3 dB above its estimate
    flagged: float


Results = dict[tuple[str, float, int, str], Sample]  # by channel, speed, budget and method


def samples_of(drop: Drop, budget: int) -> dict[str, list[Sample]]:
    link, run = drop.link, run_alone(drop, 0, feedback_bits=budget)
    costs = 8 * run.announcement_bytes, 8 * run.report_bytes, run.pilots
    optimistic = run.nmse_at_use_db > run.estimated_nmse_db + 3
    verdicts = optimistic, run.model_mismatch | run.too_fast
    unscored = np.full(drop.soundings, np.nan)
    columns = {
        "Predicted": (run.nmse_at_use_db, run.beamforming_loss_db, *costs, *verdicts),
        "Held": (run.held_nmse_db, unscored, *costs, unscored, unscored),
    }
    samples = {
        name: list(map(Sample._make, np.array(each).T[drop.settled]))
        for name, each in columns.items()
    }
    for name, options in ONE_SHOTS.items() if link.array.is_line else ():
        samples[name] = []
        for period in drop.moments:
            pair = drop.uplink[0, period], drop.downlink[0, period]
            once = fddcsi.run_loop(
                link,
                *pair,
                drop.snr_db,
                feedback_bits=budget,
                channel_power=1,
                seed=period,
                **options,
            )
            at_use = once.csi, drop.downlink[0, period + 1]
            errors = aligned_nmse_db(*at_use), beamforming_loss_db(*at_use)
            costs = 8 * once.announcement_bytes, 8 * once.report_bytes, once.pilots
            samples[name].append(Sample(*errors, *costs, np.nan, np.nan))
    return samples


def measure(options: argparse.Namespace) -> Results:
    """Errors are medians, and the rest means."""
    samples = defaultdict(list)
    for channel in options.channels:
        for speed in options.speeds:
            for drop in command.drops_of(options, channel, speed, 1):
                for budget in options.budgets:
                    for method, each in samples_of(drop, budget).items():
                        samples[command.name_of(channel), speed, budget, method] += each
    return {
        key: Sample(*np.median(each, axis=0)[:2], *np.mean(each, axis=0)[2:])
        for key, each in samples.items()
    }


def print_tables(results: Results, options: argparse.Namespace) -> None:
    def table(title: str, form: str, methods: tuple[str, ...]) -> None:
        rows = defaultdict(list)
        for (channel, speed, _, method), sample in results.items():
            if method in methods:
                rows[channel, f"{speed:g}", method].append(form.format(**sample._asdict()))
        budgets = [f"feedback_bits={budget or None}" for budget in dict.fromkeys(options.budgets)]
        head = ["Channel", "km/h", "Method", *budgets]
        command.print_table(title, head, ([*key, *cells] for key, cells in rows.items()))

    table(
        "NMSE at use in dB (bits down + up)",
        "{nmse_db:.1f} ({down_bits:.0f} + {up_bits:.0f})",
        tuple(STYLES),
    )
    table(
        "Beamforming loss in dB (pilots)", "{loss_db:.2f} ({pilots:.0f})", ("Predicted", *ONE_SHOTS)
    )
    table(
        "Over 3 dB worse than estimated / flagged",
        "{optimistic:.0%} / {flagged:.0%}",
        ("Predicted",),
    )


def plot(results: Results, options: argparse.Namespace) -> None:
    channels, speeds, budgets, methods = (
        list(dict.fromkeys(axis)) for axis in zip(*results, strict=True)
    )
    speeds.sort()
    largest = max(budgets, key=lambda budget: budget or np.inf)
    figure, grid = plots.new_figure(
        2, len(channels), (4 * len(channels), 7), sharey=True, squeeze=False
    )
    for (by_speed, by_bits), channel in zip(grid.T, channels, strict=True):
        for method in methods:
            errors = [results[channel, speed, largest, method].nmse_db for speed in speeds]
            by_speed.plot(speeds, errors, label=method, **STYLES[method])
            samples = [results[channel, speeds[0], budget, method] for budget in budgets]
            points = sorted((each.down_bits + each.up_bits, each.nmse_db) for each in samples)
            by_bits.plot(*np.transpose(points), **STYLES[method])
        by_speed.set(
            title=f"{channel}, feedback_bits={largest or None}",
            xlabel="Speed (km/h)",
            xticks=speeds,
        )
        by_bits.set(
            title=f"{channel}, {speeds[0]:g} km/h",
            xlabel="Bits down and up, for a period",
            xscale="log",
        )
        by_bits.set_xticks([100, 300, 1000, 3000], ["100", "300", "1000", "3000"])
    for axes in grid.flat:
        axes.grid(True, alpha=0.3)
    for axes in grid[:, 0]:
        axes.set_ylabel("NMSE at use (dB)")
    grid[0, 0].legend(loc="lower right", fontsize="small")
    plots.save_figure(figure, options.plot, options.force)


def main() -> None:
    channels = ["CDL-A", "CDL-C", "CDL-D"]
    parser = command.make_parser(__doc__, channels, "32", speeds=[3, 15, 30, 60], drops=2)
    command.add_plot_options(parser, budgets=[64, 256, 0])
    options = parser.parse_args()
    with command.refusing_bad_input(parser):
        command.checked_link(options, 1)
    results = measure(options)
    print_tables(results, options)
    if options.plot:
        plot(results, options)


if __name__ == "__main__":
    main()
