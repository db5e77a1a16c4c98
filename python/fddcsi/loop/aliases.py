"""Telling a Doppler shift from its aliases, which matters between the moments of the pilots.

Bursts a period apart see a Doppler only up to whole cycles a period. The downlink's exceeds the
uplink's by the ratio of the carriers, though, so the difference of the two tells the whole cycles.
Dopplers are in cycles a period here.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .basis import Basis, Matrix, Powers, power
from .uplink import Uplink

_LEAST_GAP = 0.02  # of the carrier; with less the bands' Dopplers are too much alike
_COHERENCE = 0.96  # from one burst to the next, of a coordinate that one ray rules
_TOLERANCE = 0.2  # cycles by which the difference may miss a whole number of them
_MOST_CYCLES = 2  # a faster user cannot be followed anyway


def middle_bin(spectra: Powers) -> int:
    """A bin near the middle of all the Dopplers, with little power half a cycle from it."""
    pooled, bins = spectra.sum(axis=0), spectra.shape[1]
    middle = np.sqrt(pooled) @ np.exp(2j * np.pi * np.arange(bins) / bins)
    shifts = np.arange(-bins // 8, bins // 8 + 1)
    centres = round(np.angle(middle) / (2 * np.pi) * bins) + shifts
    at_the_cut = pooled[(centres[:, None] + bins // 2 + np.arange(-3, 4)) % bins].sum(axis=1)
    return int(centres[np.argmin((at_the_cut + 1e-4 * pooled.sum()) * (1 + abs(shifts)))])


def whole_cycles(
    periods: Powers,
    values: Matrix,
    spectra: Powers,
    centre: int,
    uplink: Uplink,
    basis: Basis,
    period: float,
) -> tuple[Powers, float]:
    """The cycles to add to each coordinate's Doppler, and the energy whose alias stays in doubt.

    `values` is the downlink's [burst, coordinate], at the times `periods`.
    """
    bins, cycles = spectra.shape[1], np.zeros(values.shape[1])
    offsets = _wrapped((np.arange(bins) - centre) / bins)
    at_the_cut = spectra[:, abs(offsets) > 0.47].sum(axis=1) / 2
    up, down = uplink.basis.kinds.band.carrier, basis.kinds.band.carrier
    if (
        uplink.basis.table != basis.table
        or abs(down - up) < _LEAST_GAP * down
        or not uplink.history
    ):
        return cycles, float(at_the_cut.sum())
    history, times = np.array(uplink.history), np.array(uplink.times) / period
    # Each burst has its own phase, so a coordinate that one ray rules is the reference.
    powers, up_powers = power(values).mean(axis=0), power(history).mean(axis=0)
    steadiness = abs(np.sum(values[1:] * values[:-1].conj(), axis=0)) / (
        len(values) * powers + 1e-30
    )
    reference = int(np.argmax((powers * up_powers) ** 0.02 * steadiness))
    down_doppler, down_clear = _dopplers(periods, values, reference)
    up_doppler, up_clear = _dopplers(times, history, reference)
    true = _wrapped(down_doppler - up_doppler) * down / (down - up)
    clear = down_clear & up_clear & (abs(_wrapped(true - down_doppler)) < _TOLERANCE)
    assumed = offsets[spectra.argmax(axis=1)]
    cycles = np.rint(true - (assumed - assumed[reference]))
    clear &= abs(cycles) <= _MOST_CYCLES
    cycles = np.where(clear, cycles, 0)
    doubt = float(at_the_cut @ ~clear)
    if powers @ (cycles != 0) > 1e-3 * powers.sum():  # the Dopplers span more than a cycle
        beside = abs(_wrapped(offsets - assumed[:, None])) > 0.05
        doubt += float((spectra * (beside | ~clear[:, None])).sum()) / 3
    return cycles, doubt


def _dopplers(periods: Powers, values: Matrix, reference: int) -> tuple[Powers, NDArray[np.bool_]]:
    """Each coordinate's against the reference's, and whether it is one clear line."""
    relative = values * np.exp(-1j * np.angle(values[:, reference : reference + 1]))
    steps = (relative[1:] * relative[:-1].conj())[abs(np.diff(periods) - 1) < 0.05]
    total = steps.sum(axis=0)
    clear = (abs(total) > _COHERENCE * abs(steps).sum(axis=0)) & (
        np.count_nonzero(steps, axis=0) > 3
    )
    return np.angle(total) / (2 * np.pi), clear


def _wrapped(cycles: Powers) -> Powers:
    return cycles - np.rint(cycles)
