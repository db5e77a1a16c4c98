"""Where a measurement's tones lie, by its file's lists and numbers and by the options."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..core.checks import one_of
from .options import ReadOptions
from .statements import FREQUENCY_UNITS, Statement, Statements
from .tones import Grid, fit_grid, number_grid
from .variables import Variable

# Without a unit, anything smaller is likely in kHz, MHz or GHz. 5G's spacings reach 960 kHz.
_LEAST_BARE_STEP, _LEAST_BARE_SPACING, _LEAST_BARE_CARRIER = 100.0, 1e3, 1e7
_LEAST_STEP, _HIGHEST_FREQUENCY = 1.0, 1e13  # in Hz; past these a unit must be wrong
_AGREEMENT = 0.01  # of a spacing
_WIFI_SPACINGS = (312.5e3, 78.125e3)
# The tones that Wi-Fi cards report, by their count. None is an unbroken run.
_WIFI_TONES = {
    30: "-28..-2/2,-1..27/2,28",
    52: "-26..-1,1..26",
    56: "-28..-1,1..28",
    114: "-58..-2,2..58",
    242: "-122..-2,2..122",
    484: "-244..-3,3..244",
    996: "-500..-3,3..500",
}


@dataclass(frozen=True)
class ToneBand:
    """`grid` is None if the stored tones are simply one after another."""

    grid: Grid | None
    spacing: float
    carrier: float
    may_be_bins: bool  # nothing says where each tone lies, so they may be in an FFT's order


def tone_list(stated: Statements, options: ReadOptions, shape: tuple[int, ...]) -> Statement | None:
    """What gives each tone's frequency, or else its number, along some axis of `shape`."""
    if options.tone_numbers is not None:
        stated.overrule("frequencies", "tone numbers")
        return Statement("--tone-numbers", Variable.of(options.numbers("tone_numbers")), None, 0)
    return stated.array("frequencies", *shape) or stated.array("tone numbers", *shape)


def locate_tones(
    stated: Statements,
    options: ReadOptions,
    listed: Statement | None,
    tones: int,
    is_absolute: bool,
) -> ToneBand:
    """`is_absolute` if the format's frequencies are never distances from a carrier."""
    spacing = _setting(stated, "subcarrier_spacing_hz", options.subcarrier_spacing)
    carrier = _setting(stated, "center_freq_hz", options.carrier)
    if listed is None:
        unfit = stated.array("frequencies")
        if unfit and (spacing is None or carrier is None):
            raise _miscounted(unfit, tones)
        band = _require(stated, None, spacing, carrier, 0.0, may_be_bins=True)
        _note_wifi(stated, band.spacing, tones)
    else:
        if listed.variable.size != tones:
            raise _miscounted(listed, tones)
        stated.use(listed, stated.array("tone numbers", tones))
        values = listed.variable.load().ravel()
        if _lists_frequencies(stated, listed, values):
            band = _by_frequency(stated, options, listed, values, spacing, carrier, is_absolute)
        else:
            band = _by_number(stated, options, values.astype(float), spacing, carrier)
    if band.carrier < (band.grid.size if band.grid else tones) * band.spacing / 2 * 0.999:
        raise ValueError(
            f"a carrier of {band.carrier:g} Hz is too low for this band; give it with its unit, "
            "such as --carrier 3.5GHz"
        )
    return band


def _setting(stated: Statements, key: str, given: float | None) -> float | None:
    if given is not None:
        stated.overrule(key)
        return given
    least = _LEAST_BARE_CARRIER if key == "center_freq_hz" else _LEAST_BARE_SPACING
    value = stated.number(key, FREQUENCY_UNITS, lambda value: value >= least)
    if value is not None and value < _LEAST_BARE_SPACING and key == "subcarrier_spacing_hz":
        stated.notes.append(f"its subcarriers are only {value:g} Hz apart; check that unit")
    return value


def _lists_frequencies(stated: Statements, listed: Statement, values: np.ndarray) -> bool:
    by_name = stated.array("frequencies", len(values))
    steps = np.diff(np.sort(values.astype(float)))
    return (by_name is not None and by_name.name == listed.name) or bool(
        steps.min() >= _LEAST_BARE_SPACING  # people call frequencies "subcarriers" too
    )


def _by_number(
    stated: Statements,
    options: ReadOptions,
    numbers: NDArray[np.float64],
    spacing: float | None,
    carrier: float | None,
) -> ToneBand:
    grid = number_grid(numbers)
    # Other numbers than these count from 0 or 1 upwards, and may be an FFT's bins.
    from_carrier = numbers.min() < 0 or options.tone_numbers is not None
    if options.fft_order and numbers.min() > 0 and grid.size > len(numbers):
        raise ValueError("--fft-order needs a row for every bin, the null ones too")
    offset = grid.centre * (spacing or 0) * from_carrier
    return _require(
        stated, grid, spacing and spacing * grid.spacing, carrier, offset, not from_carrier
    )


def _by_frequency(
    stated: Statements,
    options: ReadOptions,
    listed: Statement,
    values: np.ndarray,
    spacing: float | None,
    carrier: float | None,
    is_absolute: bool,
) -> ToneBand:
    grid = fit_grid(values)
    unit = _frequency_unit(options.frequency_unit or listed.unit, grid)
    step, centre = grid.spacing * unit, grid.centre * unit
    lowest, highest = float(values.min()) * unit, float(values.max()) * unit
    if options.frequency_unit is None and (step < _LEAST_STEP or highest > _HIGHEST_FREQUENCY):
        raise ValueError(
            f"by the unit in its name, {listed.name} runs from {lowest:g} to {highest:g} Hz; give "
            "its true unit, such as --frequency-unit GHz"
        )
    if options.subcarrier_spacing is None and spacing is not None:
        multiple = max(round(step / spacing), 1)  # pilots may lie on every few subcarriers
        if abs(step / spacing - multiple) > _AGREEMENT * multiple:
            raise ValueError(
                f"{listed.name} is in steps of {step:.9g} Hz, but the subcarrier spacing is stated "
                f"as {spacing:.9g} Hz; --subcarrier-spacing settles it"
            )
    step = options.subcarrier_spacing or step
    is_named_relative = "offset" in listed.name.lower() or "baseband" in listed.name.lower()
    if not is_absolute and (lowest <= 0 or is_named_relative):
        if lowest >= 0 and carrier is not None:
            stated.notes.append(f"{listed.name} is taken as distances above the carrier")
        return _require(stated, grid, step, carrier, centre, may_be_bins=False)
    if options.carrier is not None:
        return ToneBand(grid, step, options.carrier, False)
    if carrier is not None and not lowest - step <= carrier <= highest + step:
        raise ValueError(
            f"{listed.name} runs from {lowest:.9g} to {highest:.9g} Hz, which conflicts with its "
            f"carrier (center_freq_hz) of {carrier:.9g} Hz; give the centre of the band with "
            "--carrier"
        )
    if not is_absolute and carrier is None and lowest < 1.5 * step:
        stated.notes.append(
            f"{listed.name} starts near 0 Hz, and is taken as absolute; if it holds distances from "
            "a carrier, give the centre of the band with --carrier"
        )
    elif not (options.frequency_unit or listed.unit or carrier) and centre < _LEAST_BARE_CARRIER:
        stated.notes.append(f"{listed.name} is taken to be in Hz; --frequency-unit changes that")
    if centre < grid.size * step / 2 and grid.size % 2:
        # A band reaches half a tone past its ends. With a null tone on top, none is below 0 Hz.
        grid, centre = Grid(grid.index, grid.size + 1, grid.spacing, 0.0), centre + step
    return ToneBand(grid, step, centre, False)


def _frequency_unit(unit: str | None, grid: Grid) -> float:
    if not unit and grid.spacing < _LEAST_BARE_STEP:
        raise ValueError(
            f"its frequencies, around {grid.centre:g} in steps of {grid.spacing:g}, have no "
            "unit; give it, such as --frequency-unit GHz"
        )
    return FREQUENCY_UNITS[one_of("frequency unit", (unit or "hz").lower(), FREQUENCY_UNITS)]


def _require(
    stated: Statements,
    grid: Grid | None,
    spacing: float | None,
    carrier: float | None,
    offset: float,
    may_be_bins: bool,
) -> ToneBand:
    if spacing is not None and carrier is not None:
        return ToneBand(grid, spacing, carrier + offset, may_be_bins)
    needed = [
        option + stated.hint(key)
        for option, key, value in (
            ("--subcarrier-spacing", "subcarrier_spacing_hz", spacing),
            ("--carrier", "center_freq_hz", carrier),
        )
        if value is None
    ]
    ignored = [note for note in stated.notes if "ignored" in note]
    raise ValueError(
        "; ".join([f"it does not say where its tones lie; give {' and '.join(needed)}", *ignored])
    )


def _miscounted(listed: Statement, tones: int) -> ValueError:
    return ValueError(
        f"{listed.name} has {listed.variable.size} entries for {tones} subcarriers; check --axes"
    )


def _note_wifi(stated: Statements, spacing: float, tones: int) -> None:
    if tones in _WIFI_TONES and any(spacing % each == 0 for each in _WIFI_SPACINGS):
        stated.notes.append(
            f"its {tones} tones are taken to be evenly spaced, but those of a Wi-Fi card are not; "
            f"if they are such, give their numbers, such as --tone-numbers={_WIFI_TONES[tones]}"
        )
