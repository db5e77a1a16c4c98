"""Writes FDD pairs of 3GPP TR 38.901 CDL channels for cdl.py: see docs/cdl.md.

It needs Sionna 2.2 (Apache-2.0) and nothing of gr-fddcsi.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from numpy.polynomial import chebyshev
from sionna.phy import SPEED_OF_LIGHT, config
from sionna.phy.channel.tr38901 import CDL, AntennaArray, Rays

PROFILES = "ACD"
CARRIERS = {"uplink": 3.5e9, "downlink": 3.8e9}
SUBCARRIERS, SPACING = 1200, 75e3
ELEMENT_SPACING = SPEED_OF_LIGHT / CARRIERS["uplink"] / 2
OFFSETS = (np.arange(SUBCARRIERS) - SUBCARRIERS // 2) * SPACING
# Sionna steers a whole band as its carrier. For squint it is run at this many frequencies.
NODES = 7
SECTOR = np.radians(60)
LATEST_ARRIVAL = 100e-9
PROBE_DELAY, PROBE_ANGLE = 130e-9, np.radians(25)


class EditedCDL(CDL):
    """Sionna draws the rays' coupling and phases from one seed; FDD needs them drawn apart."""

    edit: Callable[[Rays], None]

    def _create_rays(self, batch_size: int) -> Rays:
        rays = super()._create_rays(batch_size)
        self.edit(rays)
        return rays


def clusters(
    frequency: float, antennas: int, seed: int, edit: Callable[[Rays], None], **model: object
) -> tuple[np.ndarray, np.ndarray]:
    """[antenna, cluster] coefficients and [cluster] delays, at one frequency."""
    spacing = ELEMENT_SPACING * frequency / SPEED_OF_LIGHT
    # An odd array has an element at its centre, where gr-fddcsi refers phases to.
    station = AntennaArray(1, antennas | 1, "single", "V", "38.901", frequency, 0.5, spacing)
    user = AntennaArray(1, 1, "single", "V", "omni", frequency)
    cdl = EditedCDL(carrier_frequency=frequency, ut_array=user, bs_array=station, **model)
    cdl.edit = edit
    config.seed = seed
    coefficients, delays = cdl(1, 1, 1.0)
    # Sionna's phase leads along the array for a positive azimuth, and gr-fddcsi's lags.
    return coefficients[0, 0, 0, 0, :, :, 0].numpy()[::-1][:antennas], delays[0, 0, 0].numpy()


def response(carrier: float, arrival: float, *arguments: object, **model: object) -> np.ndarray:
    """The [subcarrier, antenna] channel of one band."""
    nodes, edge = chebyshev.chebpts1(NODES), abs(OFFSETS).max()
    runs = [clusters(carrier + edge * node, *arguments, **model) for node in nodes]
    weights = chebyshev.chebvander(OFFSETS / edge, NODES - 1) @ np.linalg.inv(
        chebyshev.chebvander(nodes, NODES - 1)
    )
    ramps = np.exp(-2j * np.pi * np.outer(carrier + OFFSETS, runs[0][1] + arrival))
    bands = [(weights[:, [node]] * ramps) @ run[0].T for node, run in enumerate(runs)]
    return np.sum(bands, axis=0).astype(np.complex64)


def with_phases(seed: int) -> Callable[[Rays], None]:
    def edit(rays: Rays) -> None:
        phases = np.random.default_rng(seed).uniform(-np.pi, np.pi, (*rays.aod.shape, 4))
        rays.phases = torch.as_tensor(phases)

    return edit


def as_one_ray(rays: Rays) -> None:
    rays.delays = torch.zeros_like(rays.delays)
    rays.aod = torch.full_like(rays.aod, PROBE_ANGLE)
    rays.zod = torch.full_like(rays.zod, np.pi / 2)


def draw_pair(
    rng: np.random.Generator, profile: str, antennas: int, delay_spread: float
) -> list[np.ndarray]:
    """Two bands that share the rays' delays, angles and powers, but not their phases."""
    geometry, arrival = int(rng.integers(2**31)), rng.uniform(0, LATEST_ARRIVAL)
    bearing = [rng.uniform(-SECTOR, SECTOR), 0.0, 0.0]
    model = {"model": profile, "delay_spread": delay_spread, "bs_orientation": bearing}
    return [
        response(carrier, arrival, antennas, geometry, with_phases(rng.integers(2**31)), **model)
        for carrier in CARRIERS.values()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path, help="a new .npz file")
    parser.add_argument("--draws", type=int, default=50, help="of each profile")
    parser.add_argument("--antennas", type=int, default=32)
    parser.add_argument("--delay-spread", type=float, default=100e-9, help="RMS, in seconds")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.output.exists() or not options.output.parent.is_dir():
        parser.error(f"{options.output} must be a new file in a directory that exists")
    if min(options.draws, options.antennas - 1, options.delay_spread, options.seed + 1) <= 0:
        parser.error("it takes a draw, two antennas, a positive delay spread and a seed from 0")
    config.precision = "double"

    rng = np.random.default_rng(options.seed)
    arrays = {"subcarrier_spacing": SPACING, "element_spacing": ELEMENT_SPACING}
    arrays |= {"probe_delay": PROBE_DELAY, "probe_angle": PROBE_ANGLE}
    for band, carrier in CARRIERS.items():
        arrays[f"{band}_carrier"] = carrier
        arrays[f"{band}_probe"] = response(
            carrier, PROBE_DELAY, options.antennas, 0, as_one_ray, model="A", delay_spread=1e-9
        )
    for profile in PROFILES:
        arrays[f"CDL-{profile}"] = np.array(  # [draw, band, subcarrier, antenna]
            [
                draw_pair(rng, profile, options.antennas, options.delay_spread)
                for _ in range(options.draws)
            ]
        )
    with options.output.open("xb") as file:
        np.savez(file, **arrays)


if __name__ == "__main__":
    main()
