"""The coefficients of a Type II report, alike in Releases 16 to 18: TS 38.214, clause 5.2.2.2.5."""

import math
from typing import NamedTuple

import numpy as np

REFERENCE_BITS, AMPLITUDE_BITS, PHASE_BITS = 4, 3, 4
REFERENCES = 2.0 ** ((np.arange(16) - 15) / 4)  # Table 5.2.2.2.5-2; index 0 is reserved
AMPLITUDES = 2.0 ** ((np.arange(8) - 7) / 2)  # Table 5.2.2.2.5-3
PHASES = np.exp(2j * np.pi * np.arange(16) / 16)
# A precoder's scale and phase are free, so the user tries a third of a step either way in each.
_TRIALS = np.outer(2 ** (np.arange(-1, 2) / 6), np.exp(2j * np.pi * np.arange(-1, 2) / 48)).ravel()


class Coefficients(NamedTuple):
    """Each array is [report, polarisation, place], and holds what the standard's field does."""

    bitmap: np.ndarray  # i(1,7)
    reference: np.ndarray  # i(2,3), with one place
    amplitude: np.ndarray  # i(2,4)
    phase: np.ndarray  # i(2,5)

    @property
    def count(self) -> np.ndarray:
        """[report]: the standard's K^NZ."""
        return self.bitmap.sum(axis=(1, 2))

    @property
    def values(self) -> np.ndarray:
        size = REFERENCES[self.reference] * AMPLITUDES[self.amplitude]
        return (self.bitmap * size * PHASES[self.phase]).astype(np.complex64)


def index_bits(choices: int) -> int:
    return math.ceil(math.log2(choices))


def value_bits(count: int) -> int:
    """The strongest coefficient is 1, and is not sent. Nor is its polarisation's reference."""
    return REFERENCE_BITS + (AMPLITUDE_BITS + PHASE_BITS) * (count - 1)


def strongest(power: np.ndarray, count: int) -> np.ndarray:
    """The indices of the largest entries along the last axis, the largest first."""
    return np.argsort(-power, axis=-1, kind="stable")[..., :count]


def keep_strongest(values: np.ndarray, count: int) -> np.ndarray:
    """[report, ...] with all but `count` of each report's values set to zero."""
    flat = values.reshape(len(values), -1)
    kept = np.zeros(flat.shape, bool)
    np.put_along_axis(kept, strongest(abs(flat), count), True, axis=1)
    return (flat * kept).reshape(values.shape)


def quantise(values: np.ndarray, most: int) -> Coefficients:
    """Rounds the `most` strongest of [report, polarisation, place], relative to the strongest."""
    each, values = np.arange(len(values)), keep_strongest(values, most)
    polarisation, place = np.divmod(abs(values).reshape(len(each), -1).argmax(1), values.shape[2])
    peak = values[each, polarisation, place]
    values = values / np.where(peak == 0, 1, peak)[:, None, None]

    trials = _TRIALS[:, None, None, None] * values
    trials[:, each, polarisation, place] = 1
    size = np.maximum(abs(trials), 1e-9)
    reference = np.clip(np.rint(4 * np.log2(size.max(axis=3, keepdims=True))) + 15, 1, 15)
    reference = reference.astype(int)
    size /= REFERENCES[reference]
    fields = (
        size > AMPLITUDES[0] / 2,  # any less is nearer to zero
        reference,
        np.clip(np.rint(2 * np.log2(size)) + 7, 0, 7).astype(int),
        np.rint(np.angle(trials) * 8 / np.pi).astype(int) % 16,
    )
    rounded = Coefficients(*fields).values
    match = abs((rounded.conj() * values).sum((2, 3))) ** 2 / (abs(rounded) ** 2).sum((2, 3))
    return Coefficients(*(field[match.argmax(axis=0), each] for field in fields))
