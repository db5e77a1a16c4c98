"""The station's antennas, which no calibration through cables can see."""

import numpy as np
from numpy.typing import NDArray

from ..core.array import Array
from ..core.link import SPEED_OF_LIGHT, Band
from ..core.model import channel_response, direction
from .impairments import Impairments
from .propagation import Samples
from .randomness import Draw, generator
from .scenes import TruePaths

_NEIGHBOURHOOD = 1.3  # times the least distance: short of a square's diagonal
_NEPERS_PER_DB = np.log(10) / 20


class Antennas:
    """They are passive, so both directions have the same patterns and the same coupling."""

    def __init__(self, array: Array, impairments: Impairments, seed: int) -> None:
        tilt = generator(seed, Draw.ANTENNAS).uniform(-1, 1, (2, len(array), 1, 2)) @ [1, 1j]
        # [axis, antenna, 1]: an element's gain is 1 + tilt · u, along a row and up a column.
        self._tilt = (impairments.element_pattern_db * _NEPERS_PER_DB * tilt).astype(np.complex64)
        self._pairs = _neighbours(array) if impairments.coupling_db is not None else None
        self._coupling = 10 ** ((impairments.coupling_db or 0) / 20)

    def response(self, band: Band, paths: TruePaths, gain: NDArray[np.complex128]) -> Samples:
        """[antenna, tone] at the antennas' connectors, for paths with these gains."""
        heard = gain.reshape(len(gain), -1).any(axis=1)
        delay, angle, gain = paths.delay[heard], paths.angle[heard], gain[heard]
        elevation = 0 * angle if paths.elevation is None else paths.elevation[heard]

        def weighted(weight: NDArray | float) -> Samples:
            return channel_response(band, delay, angle, (gain.T * weight).T, elevation=elevation).T

        response = weighted(1.0)
        if self._tilt.any():
            for tilt, cosine in zip(self._tilt, direction(angle, elevation).T[:2], strict=True):
                if cosine.any():
                    response += tilt * weighted(cosine)
        return response if self._pairs is None else self._coupled(band, response, *self._pairs)

    def _coupled(
        self, band: Band, response: Samples, neighbours: NDArray[np.intp], spacing: float
    ) -> Samples:
        """Each element also picks up what its neighbours scatter, as matched dipoles do."""
        travel = np.exp(-2j * np.pi * (band.carrier + band.offsets) * spacing / SPEED_OF_LIGHT)
        padded = np.concatenate([response, np.zeros_like(response[:1])])
        scattered = sum(padded[column] for column in neighbours.T)
        mean_neighbours = np.count_nonzero(neighbours < len(response)) / len(response)
        # Coupling moves power between the elements and adds none.
        scale = np.float32(1 / np.sqrt(1 + mean_neighbours * self._coupling**2))
        return scale * (response + (-1j * self._coupling * travel).astype("c8") * scattered)


def _neighbours(array: Array) -> tuple[NDArray[np.intp], float] | None:
    """[antenna, neighbour] of one polarisation, padded with `len(array)`, and their distance."""
    distance = np.sqrt(sum(np.subtract.outer(axis, axis) ** 2 for axis in array.positions.T))
    distance[np.not_equal.outer(array.polarisation, array.polarisation)] = np.inf
    np.fill_diagonal(distance, np.inf)
    spacing = float(distance.min())
    if spacing == np.inf:
        return None
    near = distance <= _NEIGHBOURHOOD * spacing
    indices = np.sort(np.where(near, np.arange(len(array)), len(array)), axis=1)
    return indices[:, : near.sum(axis=1).max()].copy(), spacing
