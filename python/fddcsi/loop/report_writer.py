"""The user's choices for a report: which gains to send, how finely, and what it says of its error."""

from __future__ import annotations

import numpy as np

from .. import _loop  # type: ignore[attr-defined]
from .basis import Powers, energy, power, unit_phasor
from .listener import Heard
from .messages import (
    Codec,
    Extras,
    Levels,
    Request,
    State,
    last_values,
    level,
    past_powers,
    reported,
    variance,
)
from .pilot_fit import threshold

T = dict(step=1.5, change=1e-3, keep=3, hold=1, allowance=0.2, most=3, add=0, resid=0.0)
_FINEST = 1e-6  # squared step over a coordinate's mean power, where there is no noise
_HEADER_BYTES = 3  # on top of a budget, which with the framing makes 8


def write_report(
    codec: Codec, base: State, request: Request, heard: Heard, extras: Extras
) -> tuple[bytes, State] | None:
    """The payload and the state after it, or None if nothing fits the budget."""
    fit, averaged, budget = heard.fit, heard.noise is not None, request.settings.budget
    memory = codec.memory(base, fit.basis.table)
    last, pilot_noise = last_values(memory), heard.leftover * heard.unit**2
    values, variances = fit.coordinates(heard.scores * heard.unit, pilot_noise, past_powers(memory))
    powers = power(values)
    total, size = float(powers.sum()), max(len(values), 1)

    # The phase is free, so it is chosen to leave the least to send.
    change = powers @ reported(memory) + energy(last) - 2 * abs(np.vdot(values, last))
    values = values * unit_phasor(complex(np.vdot(values, _loop.expected_values(memory, averaged))))
    clear = powers > np.where(last, T["hold"], T["keep"]) * variances
    values *= clear
    noise = variances @ clear / max(int(np.count_nonzero(clear)), 1)
    missing = max((powers - variances) @ ~clear, 0) + _undetected(heard, powers, noise)

    needless = 0 if budget else T["change"] * change / size
    step = level(max(T["step"] * noise, needless, _FINEST * total / size))
    while True:
        levels = Levels(step, level(noise), level(missing), averaged)
        payload, state = codec.report_payload(base, request, extras, levels, values)
        excess = len(payload) - budget - _HEADER_BYTES
        if not budget or excess <= 0:
            return payload, state
        if variance(step) > 8 * total:
            return None
        step += 1 + 12 * excess // size


def _undetected(heard: Heard, powers: Powers, noise: float) -> float:
    """The likely energy of the paths that the table lacks."""
    fit = heard.fit
    in_channel = heard.unit**2 / fit.gain  # of a pilot's power, for a term without a beam
    # Paths are taken to be as many in each decibel below the threshold as just above it.
    least = threshold(fit.pilots.count, 1) * heard.leftover * in_channel / fit.pilots.everywhere
    near = least / np.maximum(fit.basis.kinds.path_sums(powers), least + 1e-300)
    likely = T["allowance"] * least * (T["add"] + min(float(near.sum()), T["most"]))
    if heard.noise is None:
        return likely
    excess = heard.leftover * (1 - 3 / fit.freedom**0.5) - heard.noise
    return max(likely, excess * fit.pilots.count * in_channel)
