"""Several users' sum rate beside 5G's codebooks and the published method: see docs/cdl.md."""

import argparse
import hashlib
import json
import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from comparison import command
from comparison.cell import Drop, Score, beams_of, run_cell
from comparison.rivals import FORESIGHT, Rivals, panel_of
from gnuradio.fddcsi import plots
from gnuradio.fddcsi.files import output

OURS, PERFECT = "Ours", "Perfect CSI"
STYLES = {
    PERFECT: {"color": "black", "linestyle": ":"},
    OURS: {"color": "C0", "marker": "o", "linewidth": 2.5, "zorder": 3},
    "Published": {"color": "C2"},
    "Release 16": {"color": "C1"},
    "Release 17": {"color": "C4"},
    "Release 18": {"color": "C5"},
    "Release 18 port selection": {"color": "C3"},
    FORESIGHT: {"color": "C3", "linestyle": "--", "linewidth": 1},
}
LIMITS = (100, 150, 200, 300, 500, 1000)  # bits, for the tables

Results = dict[str, dict[float, list[Score]]]  # by channel and speed


def score_drop(drop: Drop, budgets: list[int], cache: Path | None) -> list[Score]:
    scores, energy = [Score(PERFECT, "", drop.rate(drop.perfect_beams))], 0.0
    for budget in budgets:
        run = run_cell(drop, feedback_bits=budget)
        down, up, spent = np.array([run.down_bits, run.up_bits, run.pilot_energy])[:, drop.settled]
        rate = drop.rate([beams_of(csi, drop.snr_db) for csi in run.csi])
        scores.append(Score(OURS, f"feedback_bits={budget or None}", rate, down.mean(), up.mean()))
        energy = max(energy, spent.mean())
    return scores + score_rivals(drop, round(energy), cache)


def score_rivals(drop: Drop, pilot_energy: int, cache: Path | None) -> list[Score]:
    """A cached file is named by the channels and by the rivals' source, but not the module's."""
    if cache is None:
        return Rivals(drop, pilot_energy).scores()
    key = hashlib.sha256(repr((drop.snr_db, drop.seed, pilot_energy)).encode())
    key.update(drop.downlink.data)
    for source in sorted(Path(command.__file__).parent.glob("*.py")):
        key.update(source.read_bytes())
    path = cache / f"{key.hexdigest()[:20]}.json"
    if not path.exists():
        scores = Rivals(drop, pilot_energy).scores()
        with output.writing(path, True) as file:
            file.write(json.dumps(scores).encode())
    return [Score(*row) for row in json.loads(path.read_text())]


def mean_scores(drops: list[list[Score]]) -> list[Score]:
    return [
        Score(*same[0][:2], *np.mean([score[2:] for score in same], axis=0))
        for same in zip(*drops, strict=True)
    ]


def best(scores: list[Score], method: str, bits: float) -> Score | None:
    """The method's setting with the highest rate within `bits`, if any fits."""
    fitting = (each for each in scores if each.method == method and each.bits <= bits)
    return max(fitting, key=lambda score: score.rate, default=None)


def print_tables(results: Results) -> None:
    def share(scores: list[Score], method: str, bits: float) -> str:
        score = best(scores, method, bits)
        return f"{score.rate / best(scores, PERFECT, 0).rate:.2f}" if score else "-"

    methods = [method for method in STYLES if method != PERFECT]
    for channel, by_speed in results.items():
        for speed, scores in by_speed.items():
            tops = [best(scores, method, np.inf) for method in methods]
            command.print_table(
                f"{channel} at {speed:g} km/h: share of perfect CSI's "
                f"{best(scores, PERFECT, 0).rate:.1f} bit/s/Hz, by bits in both directions",
                ["Method", *map(str, LIMITS), "Any", "Its bits down + up", "Its setting"],
                (
                    [
                        top.method,
                        *(share(scores, top.method, bits) for bits in (*LIMITS, np.inf)),
                        f"{top.down_bits:.0f} + {top.up_bits:.0f}",
                        top.setting,
                    ]
                    for top in tops
                ),
            )


def plot(results: Results, options: argparse.Namespace) -> None:
    speeds = sorted(set(options.speeds))
    shown = speeds[:-1][:: max(len(speeds) - 2, 1)] if len(speeds) > 2 else speeds
    size = 4 * (1 + len(shown)), 0.6 + 3.4 * len(results)
    figure, grid = plots.new_figure(len(results), 1 + len(shown), size, sharey="row", squeeze=False)
    for (by_speed_axes, *by_bits_axes), (channel, by_speed) in zip(
        grid, results.items(), strict=True
    ):
        for method, style in STYLES.items():
            chosen = [best(by_speed[speed], method, options.bits) for speed in speeds]
            rates = [score.rate if score else np.nan for score in chosen]
            by_speed_axes.plot(speeds, rates, label=method, **{"marker": "."} | style)
            for axes, speed in zip(by_bits_axes, shown, strict=True):
                scores = by_speed[speed]
                front = {best(scores, method, each.bits) for each in scores} - {None}
                bits, rates = np.array(sorted((each.bits, each.rate) for each in front)).T
                axes.plot([*bits, 1e5], [*rates, rates[-1]], markevery=slice(len(bits)), **style)
        by_speed_axes.set(
            title=f"{channel}, at most {options.bits:g} bits",
            xlabel="Speed (km/h)",
            ylabel="Sum rate (bit/s/Hz)",
            xticks=speeds,
            ylim=(0, None),
        )
        by_speed_axes.grid(True, alpha=0.3)
        for axes, speed in zip(by_bits_axes, shown, strict=True):
            axes.set(title=f"{channel}, {speed:g} km/h", xscale="log", xlim=(25, 1000))
            axes.set_xticks([30, 100, 300, 1000], ["30", "100", "300", "1000"])
            axes.set_xlabel("Bits down and up, for a user and period")
            axes.grid(True, alpha=0.3)
    handles = grid[0, 0].get_legend_handles_labels()
    grid[-1, 1].legend(*handles, loc="lower right", fontsize="x-small")
    plots.save_figure(figure, options.plot, options.force)


def main() -> None:
    parser = command.make_parser(__doc__, ["CDL-C"], "8x2x2", speeds=[3, 30], drops=1)
    command.add_plot_options(parser, budgets=[32, 64, 128, 200, 0])
    parser.add_argument("--users", type=int, choices=range(1, 17), default=8, metavar="1..16")
    parser.add_argument("--bits", type=float, default=300, help="the most, in the plot of speeds")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the rivals' results")
    options = parser.parse_args()
    with command.refusing_bad_input(parser):
        panel_of(command.checked_link(options, options.users))
        if options.cache:
            options.cache.mkdir(exist_ok=True)

    results: Results = {}
    for channel in options.channels:
        name = command.name_of(channel)
        for speed in options.speeds:
            drops = command.drops_of(options, channel, speed, options.users)
            scores = mean_scores(
                [score_drop(drop, options.budgets, options.cache) for drop in drops]
            )
            results.setdefault(name, {})[speed] = scores
            print_tables({name: {speed: scores}})
    if options.plot:
        plot(results, options)


if __name__ == "__main__":
    main()
