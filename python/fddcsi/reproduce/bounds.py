"""Errors of delay and angle against the Cramér-Rao bounds, on 15 separated paths."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import plots
from ..core.metrics import decibels
from ..core.model import channel_response
from ..evaluation.noise import with_noise
from .experiment import METHODS, TITLES, Result, Row, Trial, column, random_stream, table_line
from .methods import find_paths
from .setting import SPACING, Setting, random_phasors, separated_turns

ANTENNAS = 32
CASES = {1: 128, 2: 64}  # subcarriers
PATHS = 15
SNRS_DB = (-10, -5, 0, 5, 10, 15, 20)
_OVERSAMPLING = (2, 2)
_POINTS = list(product(CASES, SNRS_DB, METHODS))


def cramer_rao_bound(snr: float, along: int, across: int) -> float:
    """Theorem 2, in squared resolution cells. For the delay, `along` counts the subcarriers."""
    return 3 * along / (snr * 2 * np.pi**2 * across * (along**2 - 1))


def pairing_errors(
    truth: NDArray[np.float64], found: NDArray[np.float64], cells: tuple[int, int]
) -> NDArray[np.float64]:
    """[path, axis] errors in cells, of the true paths that have a found one within a cell.

    Args:
        truth, found: [path, axis], in turns from tone to tone and from antenna to antenna.
    """
    from scipy.optimize import linear_sum_assignment

    errors = ((found[None] - truth[:, None] + 0.5) % 1 - 0.5) * cells
    distance = np.linalg.norm(errors, axis=2)
    pairs = linear_sum_assignment(np.minimum(distance, 1))
    return errors[pairs][distance[pairs] < 1]


@dataclass(frozen=True)
class Bounds:
    setting: Setting
    names = ("crb",)

    def trials(self) -> list[Trial]:
        return [partial(self._trial, number) for number in range(self.setting.trials)]

    def _trial(self, number: int) -> NDArray[np.float64]:
        """For each point: the summed squared errors on both axes, paths paired and paths found."""
        sums = {}
        for case, tones in CASES.items():
            random = random_stream(self.setting.seed, "crb", case, number)
            link = self.setting.link(ANTENNAS, tones)
            mu, nu = (separated_turns(random, PATHS, cells) for cells in (tones, ANTENNAS))
            gain = random_phasors(random, PATHS)
            channel = channel_response(link.uplink, mu / SPACING, np.arcsin(2 * nu), gain)
            for snr_db in SNRS_DB:
                noise = 10 ** (-snr_db / 10)
                heard = with_noise(random, channel, noise)
                for method in METHODS:
                    paths = find_paths(method, link, heard, noise, _OVERSAMPLING)
                    found = np.c_[paths.delay * SPACING, np.sin(paths.angle) / 2]
                    errors = pairing_errors(np.c_[mu, nu], found, (tones, ANTENNAS))
                    sums[case, snr_db, method] = [*(errors**2).sum(0), len(errors), len(paths)]
        return np.array([sums[point] for point in _POINTS])

    def results(self, outcomes: Iterable[Any]) -> list[Result]:
        rows, trials = [], self.setting.trials
        for (case, snr_db, method), sums in zip(_POINTS, sum(outcomes), strict=True):
            delay, angle, paired, found = sums
            tones, snr = CASES[case], 10 ** (snr_db / 10)
            rows.append(
                {
                    "case": case,
                    "antennas": ANTENNAS,
                    "subcarriers": tones,
                    "method": method,
                    "snr_db": snr_db,
                    "delay_error_db": decibels(delay / paired),
                    "delay_bound_db": decibels(cramer_rao_bound(snr, tones, ANTENNAS)),
                    "angle_error_db": decibels(angle / paired),
                    "angle_bound_db": decibels(cramer_rao_bound(snr, ANTENNAS, tones)),
                    "missed_paths": PATHS - paired / trials,
                    "extra_paths": (found - paired) / trials,
                    "trials": trials,
                }
            )
        return [Result(self._figure(rows), rows, _summary(rows))]

    def _figure(self, rows: list[Row]) -> Any:
        figure, panels = plots.new_figure(1, 2, (10, 4.4), sharey=True)
        for axes, method in zip(panels, METHODS, strict=True):
            for case, tones in CASES.items():
                curve = partial(column, rows, case=case, method=method)
                style = {"color": f"C{case - 1}", "fillstyle": "none"}
                for name, mark, line in (("delay", "o", ":"), ("angle", "*", "--")):
                    label = f"Case {case} (N={tones}), {name}"
                    axes.plot(SNRS_DB, curve(f"{name}_error_db"), mark, label=label, **style)
                    bound = curve(f"{name}_bound_db")
                    axes.plot(SNRS_DB, bound, line, linewidth=0.8, label="its bound", **style)
            axes.set(title=TITLES[method], xlabel="SNR of one path (dB)")
            axes.grid(True, alpha=0.3)
        panels[0].set(ylabel="Mean squared error, in resolution cells (dB)")
        panels[1].legend(fontsize="small")
        figure.suptitle(self.setting.caption(f"{PATHS} paths, M={ANTENNAS}"))
        return figure


def _summary(rows: list[Row]) -> list[str]:
    lines = [table_line("dB above the bound, at an SNR (dB) of", SNRS_DB, "d")]
    for method, case, name in product(METHODS, CASES, ("delay", "angle")):
        curve = partial(column, rows, case=case, method=method)
        excess = np.subtract(curve(f"{name}_error_db"), curve(f"{name}_bound_db"))
        lines.append(table_line(f"{method}, case {case}, {name}", excess))
    return lines
