"""The CDL channels of 3GPP TR 38.901, clause 7.7.1, as a scene for any array and two bands."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from gnuradio import fddcsi
from gnuradio.fddcsi.core.link import SPEED_OF_LIGHT
from gnuradio.fddcsi.simulation import MobileScene, TruePaths

from .cdl_tables import PROFILES, RAY_OFFSETS

SECTOR = 60  # degrees either side of broadside, within which a user's clusters are turned
BEAMWIDTH, FRONT_TO_BACK_DB = 65, 30  # of the station's element, Table 7.3-1
SLANTS = {1: [0], 2: [45, -45]}  # of the station's polarisations; the user's is vertical


class CdlScene(MobileScene):
    """Each user has its own bearing and phases, and goes straight in a level direction of its own.

    Both bands have the same rays, with phases of their own. The mean power is 1.
    """

    def __init__(self, profile: str, speed: float = 1.0, delay_spread: float = 100e-9) -> None:
        super().__init__(speed)
        self.profile, self.delay_spread = PROFILES[profile], delay_spread

    def along(self, link: fddcsi.Link, seed: int, distance: float, user: int = 0) -> TruePaths:
        """As in the standard, motion turns the rays' phases and leaves their delays alone."""
        start, approach = _rays(self, link.array, seed, user)
        uplink, downlink = (
            (gain.T * np.exp(2j * np.pi * carrier * approach * distance / SPEED_OF_LIGHT)).T
            for gain, carrier in (
                (start.uplink_gain, link.uplink_carrier),
                (start.downlink_gain, link.downlink_carrier),
            )
        )
        return replace(start, uplink_gain=uplink, downlink_gain=downlink)


def element_gain_db(azimuth: np.ndarray, zenith: np.ndarray) -> np.ndarray:
    """Against broadside. Angles are in degrees."""
    off_axis = ((azimuth + 180) % 360 - 180) ** 2 + (zenith - 90) ** 2
    return -np.minimum(12 * off_axis / BEAMWIDTH**2, FRONT_TO_BACK_DB)


@lru_cache(maxsize=64)
def _rays(
    scene: CdlScene, array: fddcsi.Array, seed: int, user: int
) -> tuple[TruePaths, np.ndarray]:
    """The rays at the start, and the metres by which each shortens for a metre of travel."""
    profile, rng = scene.profile, np.random.default_rng([seed, user])
    clusters = np.array(profile.clusters)
    offsets = rng.permuted(np.tile(RAY_OFFSETS, (4, len(clusters), 1)), axis=2)  # random coupling
    offsets *= np.reshape(profile.spreads, (4, 1, 1))
    # A line of sight keeps one of its row's rays, without an offset.
    direct = np.zeros(offsets.shape[1:], bool)
    direct[0] = profile.line_of_sight
    kept = ~direct
    kept[0, 0] = True
    angles = (clusters.T[2:, :, None] + offsets * ~direct)[:, kept]
    azimuth, user_azimuth, zenith, user_zenith = angles
    delay, power_db = np.repeat(clusters.T[:2], kept.sum(axis=1), axis=1)
    direct = direct[kept]

    azimuth = azimuth + rng.uniform(-SECTOR, SECTOR)
    heading = rng.uniform(0, 360)
    power = 10 ** ((power_db + element_gain_db(azimuth, zenith)) / 10)
    power /= np.where(direct, 1, len(RAY_OFFSETS))
    crossed = np.where(direct, 0, 10 ** (-profile.cross_polarisation_db / 20))
    slants = np.radians(SLANTS[array.polarisations])
    field = np.stack(
        [np.outer(power**0.5, np.cos(slants)), np.outer(crossed * power**0.5, np.sin(slants))]
    )
    field /= np.sqrt(np.sum(field**2) / len(slants))
    phases = np.exp(2j * np.pi * rng.random((2, 2, len(power), 1)))
    uplink, downlink = (field * phases).sum(axis=1)

    paths = TruePaths(
        delay * scene.delay_spread, np.radians(azimuth), uplink, downlink, np.radians(90 - zenith)
    )
    if len(slants) == 1:
        paths = replace(paths, uplink_gain=uplink[:, 0], downlink_gain=downlink[:, 0])
    approach = np.sin(np.radians(user_zenith)) * np.cos(np.radians(user_azimuth - heading))
    return paths.seen_by(array), approach
