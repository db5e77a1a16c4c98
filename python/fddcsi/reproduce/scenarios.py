"""The error of each channel estimate against SNR, in the paper's scenarios (a) and (b)."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import plots
from ..core.link import Band
from ..core.metrics import Channel, decibels
from ..core.model import channel_response
from ..evaluation import run_loop
from ..evaluation.noise import mean_power, with_noise
from .experiment import (
    METHODS,
    MSE_LABEL,
    TITLES,
    Result,
    Row,
    Trial,
    column,
    random_stream,
    table_line,
)
from .lmmse import known_paths_lmmse
from .methods import find_paths, loop_options
from .setting import Rays, Setting, cluster, two_paths

SUBCARRIERS = 1200
SNRS_DB = (-10, 0, 10, 20, 30)
BENCHMARK = "benchmark"
_BENCHMARK_COMB = 4
_PILOTS = {f"type{kind}_k{comb}": (kind, comb) for kind in (1, 2) for comb in (2, 4)}
_BENCHMARKS = {
    "ls": ("LS", "k-"),
    "lmmse": ("LMMSE, true delays", "k--"),
    "lmmse_joint": ("LMMSE, true delays and angles", "k:"),
}
_RECONSTRUCTIONS = {
    "uplink": ("uplink", "C2s-"),
    "type1_k2": ("Type 1, K=2", "C0o--"),
    "type1_k4": ("Type 1, K=4", "C0o-"),
    "type2_k2": ("Type 2, K=2", "C1^--"),
    "type2_k4": ("Type 2, K=4", "C1^-"),
}
_CURVES = [*product([BENCHMARK], _BENCHMARKS), *product(METHODS, _RECONSTRUCTIONS)]


class _Outcome(NamedTuple):
    error: float  # powers are of one entry
    power: float
    paths: float = 0
    pilots: float = 0
    feedback_bytes: float = 0


@dataclass(frozen=True)
class Scenario:
    setting: Setting
    letter: str
    antennas: int

    @property
    def names(self) -> tuple[str]:
        return (f"{self.letter}{self.antennas}",)

    def trials(self) -> list[Trial]:
        numbers = range(self.setting.trials)
        return [partial(self._trial, number, snr_db) for number in numbers for snr_db in SNRS_DB]

    def _trial(self, number: int, snr_db: int) -> NDArray[np.float64]:
        """An outcome for each curve. A trial's paths are the same at every SNR and array size."""
        stream = partial(random_stream, self.setting.seed, self.letter, number)
        random, noise = stream(), 10 ** (-snr_db / 10)
        spread = self.setting.delay_spread
        rays = two_paths(random) if self.letter == "a" else cluster(random, spread)
        link = self.setting.link(self.antennas, SUBCARRIERS)
        uplink, downlink = (
            channel_response(band, rays.delay, rays.angle, rays.gains(random))
            for band in (link.uplink, link.downlink)
        )
        outcomes = list(_benchmarks(stream(snr_db, "ls"), link.downlink, rays, downlink, noise))
        heard, power = with_noise(stream(snr_db, "uplink"), uplink, noise), mean_power(downlink)
        for method in METHODS:
            paths = find_paths(method, link, heard, noise, (2, 4) if self.antennas <= 4 else (1, 1))
            error = mean_power(paths.uplink_channel() - uplink)
            outcomes.append(_Outcome(error, mean_power(uplink), len(paths)))
            for name, (pilot_type, comb) in _PILOTS.items():
                loop = run_loop(
                    link,
                    paths,
                    downlink,
                    snr_db + decibels(self.antennas),  # the paper's beams have M times our power
                    pilot_type=pilot_type,
                    comb=comb,
                    seed=stream(snr_db, name),
                    channel_power=1,
                    **loop_options(method),
                )
                error = power * 10 ** (loop.nmse_db / 10)
                outcomes.append(_Outcome(error, power, len(paths), loop.pilots, loop.report_bytes))
        return np.array(outcomes)

    def results(self, outcomes: Iterable[Any]) -> list[Result]:
        trials = self.setting.trials
        table = np.reshape(list(outcomes), (trials, len(SNRS_DB), len(_CURVES), -1))
        rows = []
        points = product(enumerate(_CURVES), enumerate(SNRS_DB))
        for (curve, (method, name)), (at, snr_db) in points:
            mean = _Outcome(*table[:, at, curve].mean(axis=0))
            rows.append(
                {
                    "method": method,
                    "estimate": name,
                    "snr_db": snr_db,
                    "mse_db": decibels(mean.error) + snr_db,
                    "median_mse_db": decibels(float(np.median(table[:, at, curve, 0]))) + snr_db,
                    "nmse_db": decibels(mean.error / mean.power),
                    "paths": mean.paths,
                    "pilots": mean.pilots,
                    "feedback_bytes": mean.feedback_bytes,
                    "trials": trials,
                }
            )
        summary = [table_line("error over noise (dB), at an SNR (dB) of", SNRS_DB, "d")]
        for method, name in _CURVES:
            label = _BENCHMARKS[name][0] if method == BENCHMARK else _RECONSTRUCTIONS[name][0]
            errors = column(rows, "mse_db", method=method, estimate=name)
            summary.append(table_line(f"{method}, {label}", errors))
        return [Result(self._figure(rows), rows, summary)]

    def _figure(self, rows: list[Row]) -> Any:
        figure, panels = plots.new_figure(1, 2, (11, 4.4), sharey=True)
        for axes, method in zip(panels, METHODS, strict=True):
            for source, curves in ((BENCHMARK, _BENCHMARKS), (method, _RECONSTRUCTIONS)):
                for name, (label, style) in curves.items():
                    errors = column(rows, "mse_db", method=source, estimate=name)
                    axes.plot(SNRS_DB, errors, style, label=label, linewidth=1.1, markersize=4)
            axes.set(title=TITLES[method], xlabel="SNR (dB)", xticks=SNRS_DB)
            axes.grid(True, alpha=0.3)
        panels[0].set(ylabel=MSE_LABEL)
        panels[1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
        figure.suptitle(self.setting.caption(f"Scenario ({self.letter}), M={self.antennas}"))
        return figure


def _benchmarks(
    random: np.random.Generator, band: Band, rays: Rays, channel: Channel, noise: float
) -> Iterator[_Outcome]:
    """Each antenna sends a comb of its own, and the user keeps its estimate: none is fed back."""
    comb, powers = slice(None, None, _BENCHMARK_COMB), rays.amplitude**2
    heard = with_noise(random, channel[comb], noise)
    outcome = partial(_Outcome, power=mean_power(channel), pilots=heard.size)
    yield outcome(mean_power(heard - channel[comb]))

    places = zip(rays.delay, rays.angle, strict=True)
    responses = np.stack([channel_response(band, *place, 1) for place in places], axis=2)
    alone = [
        each @ known_paths_lmmse(each[comb], powers, pilots, noise)
        for each, pilots in zip(responses.swapaxes(0, 1), heard.T, strict=True)
    ]
    yield outcome(mean_power(np.transpose(alone) - channel))

    gains = known_paths_lmmse(responses[comb].reshape(heard.size, -1), powers, heard.ravel(), noise)
    yield outcome(mean_power(channel_response(band, rays.delay, rays.angle, gains) - channel))
