"""Complex numbers from a magnitude and a phase, whose units are checked against their values."""

import numpy as np

# Phases wrap at one turn, so a large step between neighbours shows what a turn is.
_TURNS = {"radians": 2 * np.pi, "degrees": 360.0}
_ROUNDING = 1.001


def linear_magnitude(values: np.ndarray, in_db: bool, name: object, cure: str) -> np.ndarray:
    if in_db:
        with np.errstate(over="ignore"):
            return np.asarray(10 ** (values / 20))
    if (values < 0).any():
        raise ValueError(
            f"{name} is negative ({np.nanmin(values):g}), which a linear magnitude cannot be; if "
            f"it is in dB, {cure}"
        )
    return values


def phasor(
    values: np.ndarray, unit: str | None, name: object, cure: str, notes: list[str]
) -> np.ndarray:
    """exp(j phase). `unit` is "degrees" or "radians", or None if the name does not say."""
    evident = _evident_unit(values)
    if unit is None:
        if evident is None:
            raise ValueError(f"{name} may be in degrees or radians; {cure}")
        notes.append(f"{name} is taken to be in {evident}, since it wraps as they do")
    elif evident not in (None, unit):
        notes.append(f"{name} is read in {unit}, but it wraps as {evident} do; check its unit")
    with np.errstate(invalid="ignore"):
        return np.asarray(np.exp(2j * np.pi * values / _TURNS[unit or evident or ""]))


def _evident_unit(values: np.ndarray) -> str | None:
    values = np.nan_to_num(values.astype(float), posinf=0, neginf=0)
    steps = (abs(np.diff(values, axis=axis)).max(initial=0) for axis in range(values.ndim))
    step, size = max(steps, default=0), abs(values).max(initial=0)
    return next(
        (unit for unit, turn in _TURNS.items() if size <= turn * _ROUNDING and step > turn / 2),
        None,
    )
