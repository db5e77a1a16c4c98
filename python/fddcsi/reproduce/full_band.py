"""One antenna, 153.6 MHz: the bands beside the central 45 MHz, inferred or reconstructed."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import plots
from ..core.metrics import Channel, decibels
from ..core.model import channel_response
from ..downlink import infer_downlink
from ..evaluation import run_loop
from ..evaluation.noise import with_noise
from .experiment import METHODS, NMSE_LABEL, TITLES, Result, Trial, random_stream, table_line
from .methods import find_paths, loop_options, towards
from .setting import SPACING, Setting, cluster

TONES = 2048
SNR_DB = 20
IN_BAND = slice(724, 1324)
_SIDES = (slice(0, IN_BAND.start), slice(IN_BAND.stop, TONES))
_OFFSETS = (np.arange(TONES) - TONES // 2) * SPACING
_INSIDE = np.isin(np.arange(TONES), np.r_[IN_BAND])
_KINDS = {"inferred": "C3", "reconstructed": "C0"}
_CURVES = list(product(METHODS, _KINDS))


@dataclass(frozen=True)
class FullBand:
    """The gains do not change with frequency, which is the best case for inference."""

    setting: Setting
    names = ("full-band",)

    def trials(self) -> list[Trial]:
        return [partial(self._trial, number) for number in range(self.setting.trials)]

    def _trial(self, number: int) -> Channel:
        """[curve, tone], after the true channel."""
        stream = partial(random_stream, self.setting.seed, "full-band", number)
        random, noise = stream(), 10 ** (-SNR_DB / 10)
        rays = cluster(random, self.setting.delay_spread)
        whole = self.setting.link(1, TONES).uplink
        channel = channel_response(whole, rays.delay, rays.angle, rays.gains(random))
        heard = with_noise(random, channel[IN_BAND], noise)
        curves = [channel]
        for method in METHODS:
            paths = find_paths(method, self.setting.link(1, len(heard)), heard, noise)
            inferred = infer_downlink(towards(paths, 0, TONES))
            reconstructed = inferred.copy()
            for side in _SIDES:
                offsets = _OFFSETS[side]
                moved = towards(paths, offsets[len(offsets) // 2], len(offsets))
                options = loop_options(method) | {"seed": stream(side.stop), "channel_power": 1}
                loop = run_loop(moved.link, moved, channel[side], SNR_DB, **options)
                reconstructed[side] = loop.csi
            curves += [inferred, reconstructed]
        return np.array(curves)[..., 0]

    def results(self, outcomes: Iterable[Any]) -> list[Result]:
        channels = np.array(list(outcomes))
        truth = channels[:, :1]
        errors = abs(channels[:, 1:] - truth) ** 2 / np.mean(abs(truth) ** 2, 2, keepdims=True)
        # Medians, since two close paths whose gains cancel in band can swamp any mean outside it.
        typical = np.vectorize(decibels)(np.median(errors, axis=0))
        first = np.vectorize(decibels)(abs(channels[0]) ** 2)
        columns = {"offset_hz": _OFFSETS, "in_band": _INSIDE.astype(int), "actual_db": first[0]}
        summary = [f"  {'median error over channel power (dB)':44} in band outside"]
        for index, (method, kind) in enumerate(_CURVES):
            columns[f"{method}_{kind}_db"] = first[1 + index]
            columns[f"{method}_{kind}_median_nmse_db"] = typical[index]
            by_band = (errors[:, index, part].mean(axis=1) for part in (_INSIDE, ~_INSIDE))
            medians = [decibels(np.median(each)) for each in by_band]
            summary.append(table_line(f"{method}, {kind}", medians))
        rows = [{name: values[tone] for name, values in columns.items()} for tone in range(TONES)]
        return [Result(self._figure(columns), rows, summary)]

    def _figure(self, columns: dict[str, NDArray[Any]]) -> Any:
        figure, panels = plots.new_figure(2, 2, (10, 6.6), sharex=True, sharey="row")
        megahertz, actual = _OFFSETS / 1e6, columns["actual_db"]
        for (example, errors), method in zip(panels.T, METHODS, strict=True):
            example.plot(megahertz, actual, color="0.7", linewidth=3.5, label="actual")
            for kind, colour in _KINDS.items():
                style = {"color": colour, "linewidth": 1, "label": kind}
                example.plot(megahertz, columns[f"{method}_{kind}_db"], **style)
                errors.plot(megahertz, columns[f"{method}_{kind}_median_nmse_db"], **style)
            for axes in (example, errors):
                axes.axvspan(*megahertz[IN_BAND][[0, -1]], color="C2", alpha=0.1, label="in band")
                axes.grid(True, alpha=0.3)
            example.set(title=TITLES[method], ylim=(actual.max() - 35, actual.max() + 8))
            errors.set(xlabel="Distance from the carrier (MHz)", xlim=megahertz[[0, -1]])
        panels[0, 0].set(ylabel="Amplitude in the first trial (dB)")
        panels[1, 0].set(ylabel=f"{NMSE_LABEL},\nmedian of the trials")
        panels[1, 1].legend(*panels[0, 1].get_legend_handles_labels(), loc="upper center")
        figure.suptitle(
            self.setting.caption(f"One antenna, a cluster of six paths, {SNR_DB} dB SNR")
        )
        return figure
