"""Accuracy against feedback bits on the channels of cdl_generate.py: see docs/cdl.md."""

import argparse
import itertools
import multiprocessing
import os
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from cdl_codebook import Codebook, Parameters
from gnuradio import fddcsi
from gnuradio.fddcsi import plots
from gnuradio.fddcsi.core import metrics

BUDGETS = (32, 64, 128, 256, 512)
# A report may take 8 bytes over its budget. Six are framing, so the codebook gets the other two.
SPARE_BITS = 16
PORT_COMB = 12  # a pilot for each port in each resource block
TUNING_DRAWS = 10
LADDERS = (  # of the codebook's parameters
    (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 24, 32),
    (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 24, 32),
    (8, 16, 32, 64, 100),
    (
        *((1, 2, 6), (1, 3, 6), (2, 3, 4.5), (2, 4, 4.5), (3, 3, 3)),
        *((3, 4, 3), (4, 4, 2), (4, 5, 2), (4, 5, 2.5), (5, 5, 1.3)),
    ),
)
STYLES = {
    "Type 1": {"color": "C0", "marker": "o"},
    "Type 2": {"color": "C9", "marker": "s"},
    "Published": {"color": "C2", "marker": "^"},
    "Codebook": {"color": "C3", "marker": "D"},
    "Codebook + announcement": {"color": "C3", "linestyle": "--"},
    "No feedback": {"color": "grey", "linestyle": ":"},
}


class Draw(NamedTuple):
    truth: np.ndarray
    paths: fddcsi.Paths
    published_paths: fddcsi.Paths
    noise: np.ndarray  # enough for any method's pilots


class Score(NamedTuple):
    nmse_db: float
    loss_db: float
    pilots: int = 0
    announcement_bytes: int = 0
    estimated_nmse_db: float = np.nan
    flagged: bool = False


Rungs = tuple[int, ...]  # a place on each ladder
Scores = dict[str, dict[int, list[Score]]]  # by method and budget


def make_link(data: Mapping[str, np.ndarray]) -> fddcsi.Link:
    """Also checks, on a single ray, that the file keeps the conventions of `channel_response`."""
    subcarriers, antennas = data["uplink_probe"].shape
    names = "subcarrier_spacing", "element_spacing", "uplink_carrier", "downlink_carrier"
    link = fddcsi.Link(
        antennas=antennas, subcarriers=subcarriers, **{name: float(data[name]) for name in names}
    )
    for name in ("uplink", "downlink"):
        probe = data[f"{name}_probe"]
        gain = probe[subcarriers // 2, antennas // 2]
        band = getattr(link, name)
        ray = fddcsi.channel_response(band, data["probe_delay"], data["probe_angle"], gain)
        if metrics.nmse_db(ray, probe) > -80:
            raise ValueError(f"its {name} does not keep the conventions of channel_response")
    return link


def make_draws(link: fddcsi.Link, pairs: np.ndarray, snr_db: float) -> list[Draw]:
    rng, draws = np.random.default_rng(0), []
    estimators = [fddcsi.PathEstimator(link, method=name) for name in ("enhanced", "published")]
    for pair in pairs:
        uplink, truth = (h * np.sqrt(10 ** (snr_db / 10) / np.mean(abs(h) ** 2)) for h in pair)
        noise = rng.normal(size=(2, *uplink.shape, 2)) @ [1, 1j] / np.sqrt(2)
        paths = (estimator.estimate(uplink + noise[0]) for estimator in estimators)
        draws.append(Draw(truth, *paths, np.append(noise[1], rng.permutation(noise[0]))))
    return draws


def errors(estimate: np.ndarray, truth: np.ndarray) -> tuple[float, float]:
    return metrics.nmse_db(estimate, truth), metrics.beamforming_loss_db(estimate, truth)


def score_loop(draw: Draw, bits: int | None, pilot_type: int = 1, published: bool = False) -> Score:
    """Only bytes pass between the ends."""
    paths, method = (draw.published_paths, "published") if published else (draw.paths, "enhanced")
    plan = fddcsi.plan_pilots(paths.link, paths, pilot_type, feedback_bits=bits, method=method)
    received = (draw.truth[plan.subcarrier] * plan.weights).sum(1)
    received = received + np.resize(draw.noise, len(received))
    heard = fddcsi.PilotPlan.from_bytes(paths.link, plan.to_bytes())
    report = fddcsi.estimate_gains(heard, received, common_delay=not published).to_bytes()
    assert bits is None or len(report) <= bits // 8 + 8
    channel = fddcsi.reconstruct(plan, fddcsi.GainReport.from_bytes(plan, report))
    return Score(
        *errors(channel, draw.truth),
        len(received),
        len(plan.to_bytes()),
        channel.estimated_nmse_db,
        channel.model_mismatch,
    )


def score_no_feedback(draw: Draw) -> Score:
    """The uplink's paths at the other carrier, or the one beam that suits their powers best."""
    paths = draw.paths
    band = paths.link.downlink
    rays = np.array(
        [
            fddcsi.channel_response(band, 0, angle, gain)[band.subcarriers // 2]
            for angle, gain in zip(paths.angle, paths.gain, strict=True)
        ]
    ).reshape(-1, band.antennas)
    beam = np.linalg.eigh(rays.T @ rays.conj())[1][:, -1]
    return Score(
        metrics.nmse_db(fddcsi.infer_downlink(paths), draw.truth),
        metrics.beamforming_loss_db(np.broadcast_to(beam, band.shape), draw.truth),
    )


def codebook_error(codebook: Codebook, draw: Draw) -> float:
    """The beamforming loss of a codebook for precoders, and otherwise the NMSE."""
    pilots = draw.truth[PORT_COMB // 2 :: PORT_COMB]
    report = codebook.encode(pilots + draw.noise[: pilots.size].reshape(pilots.shape))
    channel = codebook.decode(report, (np.arange(len(draw.truth)) - PORT_COMB // 2) / PORT_COMB)
    metric = metrics.beamforming_loss_db if codebook.precoder else metrics.nmse_db
    return metric(channel, draw.truth)


def tune_codebook(
    draws: list[Draw], bits: int, precoder: bool, starts: list[list[Rungs]]
) -> tuple[Codebook, Rungs]:
    """Descends the ladders from the best of each group of starts, knowing the true error."""
    shape = draws[0].truth[PORT_COMB // 2 :: PORT_COMB].shape

    def make(rungs: Rungs) -> Codebook:
        *grid, quantiser = (ladder[rung] for ladder, rung in zip(LADDERS, rungs, strict=True))
        return Codebook(*shape, Parameters(*grid, *quantiser), bits + SPARE_BITS, precoder)

    @cache
    def error(rungs: Rungs) -> float:
        inside = all(0 <= rung < len(ladder) for ladder, rung in zip(LADDERS, rungs, strict=True))
        if not inside or not (codebook := make(rungs)).coefficients:
            return np.inf
        return np.mean([codebook_error(codebook, draw) for draw in draws[:TUNING_DRAWS]])

    def neighbours(rungs: Rungs) -> Iterator[Rungs]:
        grids = [(*step, 0, 0) for step in itertools.product((0, -1, 1), repeat=2)]
        others = [(0, 0, -1, 0), (0, 0, 1, 0), *((0, 0, 0, step) for step in (-2, -1, 1, 2))]
        leaps = [(0, step, 0, 0) for step in (-8, -5, -3)]  # off the plateau of unused delays
        return (tuple(np.add(rungs, step).tolist()) for step in grids + others + leaps)

    def descend(rungs: Rungs) -> Rungs:
        while (better := min(neighbours(rungs), key=error)) != rungs:
            rungs = better
        return rungs

    rungs = min((descend(min(group, key=error)) for group in starts if group), key=error)
    return make(rungs), rungs


def score_codebooks(draws: list[Draw], budgets: list[int]) -> dict[int, list[Score]]:
    """Each of the two errors is that of a codebook made and tuned for it."""
    coarse = [(size, size, 2, 2) for size in range(0, len(LADDERS[0]), 2)]
    fine = [(size + 1, size + 1, 4, 7) for size, *_ in coarse]
    scores, last = {}, []
    for bits in sorted(set(budgets)):
        explicit, rungs = tune_codebook(draws, bits, False, [coarse, fine + last[:1]])
        # A precoder is slow to tune, and only small budgets trap it far from the other's choice.
        starts = [[rungs, *last[1:]], coarse if bits <= BUDGETS[2] else []]
        precoder, precoder_rungs = tune_codebook(draws, bits, True, starts)
        last = [rungs, precoder_rungs]
        pilots = explicit.subbands * explicit.ports
        scores[bits] = [
            Score(codebook_error(explicit, draw), codebook_error(precoder, draw), pilots)
            for draw in draws
        ]
    return scores


def score_all(draws: list[Draw]) -> Scores:
    loops = {"Type 1": {}, "Type 2": {"pilot_type": 2}, "Published": {"published": True}}
    scores = {
        method: {bits: [score_loop(draw, bits, **options) for draw in draws] for bits in BUDGETS}
        for method, options in loops.items()
    }
    totals = {
        bits: bits + 8 * int(median(scores["Type 1"][bits], "announcement_bytes"))
        for bits in BUDGETS
    }
    codebooks = score_codebooks(draws, [*BUDGETS, *totals.values()])
    scores["Codebook"] = {bits: codebooks[bits] for bits in BUDGETS}
    scores["Codebook + announcement"] = {bits: codebooks[totals[bits]] for bits in BUDGETS}
    unaided = [score_no_feedback(draw) for draw in draws]
    scores["No feedback"] = dict.fromkeys(BUDGETS, unaided)
    return scores


def median(scores: list[Score], field: str) -> float:
    return float(np.median([getattr(score, field) for score in scores]))


def print_tables(results: dict[str, Scores]) -> None:
    def table(title: str, form: str, *fields: str) -> None:
        print(f"\n{title}\n\n| Channel | Method |", " | ".join(f"{b} bits" for b in BUDGETS), "|")
        print("|---|---|" + "--:|" * len(BUDGETS))
        for profile, scores in results.items():
            for method, by_budget in scores.items():
                rows = [[median(each, field) for field in fields] for each in by_budget.values()]
                if np.any(rows):
                    cells = " | ".join(form.format(*row) for row in rows)
                    print(f"| {profile} | {method} | {cells} |")

    table("NMSE / beamforming loss, in dB", "{:.1f} / {:.2f}", "nmse_db", "loss_db")
    table("Pilots / announcement bytes", "{:.0f} / {:.0f}", "pilots", "announcement_bytes")


def print_verdicts(draws: dict[str, list[Draw]], results: dict[str, Scores]) -> None:
    print("\nEstimates within 3 dB of the true NMSE, and soundings flagged\n")
    print("| Channel | Method | Within, budgets | Within, none | NMSE, none | Flagged, budgets |")
    print("|---|---|--:|--:|--:|--:|")
    for profile, pilot_type in itertools.product(results, (1, 2)):
        budgeted = list(itertools.chain(*results[profile][f"Type {pilot_type}"].values()))
        free = [score_loop(draw, None, pilot_type) for draw in draws[profile]]
        within = [
            np.mean([abs(score.estimated_nmse_db - score.nmse_db) <= 3 for score in scores])
            for scores in (budgeted, free)
        ]
        print(
            f"| {profile} | Type {pilot_type} | {within[0]:.0%} | {within[1]:.0%} | "
            f"{median(free, 'nmse_db'):.1f} dB | {np.mean([s.flagged for s in budgeted]):.0%} |"
        )


def plot(results: dict[str, Scores], path: Path, overwrite: bool) -> None:
    figure, grid = plots.new_figure(2, len(results), (11, 7), sharex=True, squeeze=False)
    for column, (profile, scores) in zip(grid.T, results.items(), strict=True):
        for axes, field in zip(column, ("nmse_db", "loss_db"), strict=True):
            for method, by_budget in scores.items():
                values = [median(each, field) for each in by_budget.values()]
                axes.plot(BUDGETS, values, label=method, markersize=4, **STYLES[method])
            axes.set_xscale("log", base=2)
            axes.set_xticks(BUDGETS, map(str, BUDGETS))
            axes.grid(True, alpha=0.3)
        column[0].set_title(profile)
        column[1].set(xlabel="Feedback bits", yscale="log", ylim=(0.007, 10))
        column[1].yaxis.set_major_formatter("{x:g}")
    grid[0, 0].set_ylabel("NMSE (dB)")
    grid[1, 0].set_ylabel("Beamforming loss (dB)")
    grid[1, 0].legend(loc="lower left", fontsize="small")
    plots.save_figure(figure, path, overwrite)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("channels", type=Path, help="the .npz file of cdl_generate.py")
    parser.add_argument("--snr-db", type=float, default=10, help="of one tone and antenna")
    parser.add_argument("--plot", type=Path, help="a picture to write")
    parser.add_argument("--force", action="store_true", help="replace the picture if it exists")
    options = parser.parse_args()
    try:
        if options.plot:
            plots.check_figure_path(options.plot, options.force)
    except (OSError, ValueError) as error:
        parser.error(str(error))
    try:
        data = dict(np.load(options.channels))
        link = make_link(data)
    except (OSError, ValueError, KeyError, TypeError, EOFError) as error:
        parser.error(f"cannot use {options.channels} as a file of cdl_generate.py: {error}")
    profiles = [name for name in data if name.startswith("CDL")]
    draws = {name: make_draws(link, data[name], options.snr_db) for name in profiles}
    with multiprocessing.Pool(len(profiles)) as pool:
        results = dict(zip(profiles, pool.map(score_all, draws.values()), strict=True))
    print_tables(results)
    print_verdicts(draws, results)
    if options.plot:
        plot(results, options.plot, options.force)


if __name__ == "__main__":
    main()
