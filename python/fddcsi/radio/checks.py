"""The bench self-test's verdict: from what was observed to checks, each with its cure."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..calibration.calibration import GAIN_TOLERANCE_DB, PHASE_TOLERANCE
from ..config import LinkFile
from ..config.budget import AIMED_SNR_DB, ATTENUATION_DB, cabled_budget, gain_advice
from ..config.cautions import connection_needed
from ..config.settings import RadioSettings
from ..waveform import Levels
from .chain_survey import DEAD_BELOW_DB, ChainFigures
from .levels import clips, holds_only_noise, level_advice, levels_text, numbers, silence_advice

_UNEQUAL_DB = 6.0  # chains of one radio lie within about half of this
_OFF_BUDGET_DB = 15.0  # the budget's own error is about 10 dB
_USUAL_OFFSET_PPM = 6.0  # two USRPs' oscillators are good to 2.5 ppm each
_RARE = 0.02  # share of the soundings that a fault may cost without failing
_STRAYS = 3  # soundings, which in a short test are more than that share by chance
_HOST_MARGIN = 1.5  # for longer runs, and for channels of more paths than a cable's one
_TURNAROUND_STEP = 0.5e-3
_GOOD_NMSE_DB = -20.0  # what calibration within its tolerances gives
_SETTLING_STEP = 200e-6  # costs next to nothing of a period

_SHIELD = "terminate open ports, tighten the connectors, and move transmitters away"
_OSCILLATORS = "check each end's 10 MHz reference and any external LO, or let both warm up"


class Check(NamedTuple):
    """`setting` is a cure in the link file, and `remedy` one at the bench."""

    name: str
    status: Literal["ok", "note", "FAIL", "skip"]
    finding: str
    setting: str = ""
    remedy: str = ""


_UNTIL_MENDED = Check("loop", "skip", "until the faults above are mended")


@dataclass(kw_only=True)
class Observations:
    """What a self-test saw at the station. None stands for a step that it did not reach.

    Attributes:
        lost: Soundings that the user numbered and the station never heard.
        host_delays: For each burst of the loop, the least turnaround that had let it be on time.
        loop: The status of the run of the whole loop.
    """

    levels: Levels | None = None
    heard: int = 0
    lost: int = 0
    frequency_offset: float | None = None
    snrs_db: list[float] = field(default_factory=list)
    rx: ChainFigures | None = None
    tx: ChainFigures | None = None
    calibration_fault: str = ""
    host_delays: list[float] = field(default_factory=list)
    loop: dict | None = None
    counters: Counter[str] = field(default_factory=Counter)


def judge(setup: LinkFile, seen: Observations) -> list[Check]:
    if seen.levels is None:
        remedy = f"check its {connection_needed(setup.station) or 'USB or network'} connection"
        return [Check("samples", "FAIL", "the radio gives none", remedy=remedy)]
    checks = [_noise(setup, seen.levels), _dropped_samples(setup, seen)]
    if seen.rx is None:
        return [_no_soundings(setup, seen, seen.levels), *checks]
    return [*judge_chains(setup, seen), *checks, *_judge_run(setup, seen)]


def judge_chains(setup: LinkFile, seen: Observations) -> Iterator[Check]:
    if seen.rx is None or seen.levels is None:
        return
    snr_db = _snr_over_floor_db(setup.station, seen.rx, seen.levels)
    yield _level(setup, setup.user, setup.station, seen.rx, snr_db, _clipping(seen))
    yield _steadiness("RX", setup.station, seen.rx)
    if seen.tx is None:
        yield _no_answers(setup, seen)
    else:
        # The user's noise floor is not known here, and no gain would cure distortion.
        snr_db = AIMED_SNR_DB if _is_distorted(setup, seen) else float(np.median(seen.tx.snr_db))
        yield _level(setup, setup.station, setup.user, seen.tx, snr_db, clipping=False)
        yield _steadiness("TX", setup.station, seen.tx)


def _judge_run(setup: LinkFile, seen: Observations) -> Iterator[Check]:
    yield _frequency_offset(setup, seen)
    yield (soundings := _soundings(setup, seen))
    yield _turnaround(setup, seen)
    yield _UNTIL_MENDED if soundings.status == "FAIL" else _loop(seen)


def _no_soundings(setup: LinkFile, seen: Observations, levels: Levels) -> Check:
    user, station = setup.user, setup.station
    finding = f"{seen.heard or 'no'} soundings were heard. {levels_text(levels)}"
    setting = ""
    if seen.counters["pilot_extractor.off_frequency"]:
        finding, remedy = f"the user is too far off frequency: {finding}", _OSCILLATORS
    elif seen.heard:
        remedy = "keep fddcsi user running until the test ends"
    elif holds_only_noise(levels):
        setting = silence_advice(setup.link, user, station)
        remedy = (
            f"first see that fddcsi user runs and counts no late bursts, and that its "
            f"{user.tx_antenna} is cabled to the station's {station.rx_antenna}"
        )
    else:
        setting = level_advice(levels, user, station)
        remedy = "something else is heard: give both hosts the same link file"
    return Check("uplink", "FAIL", finding, setting, remedy)


def _no_answers(setup: LinkFile, seen: Observations) -> Check:
    if seen.counters["pilot_generator.late"] > seen.heard / 2:
        return Check("downlink", "skip", "until the station's bursts are on time")
    station, user = setup.station, setup.user
    return Check(
        "downlink",
        "FAIL",
        "the user answers too few probes; it shows its own levels",
        silence_advice(setup.link, station, user),
        f"first see that the station's {station.tx_antenna} is cabled to the user's "
        f"{user.rx_antenna}",
    )


def _level(
    setup: LinkFile,
    sender: RadioSettings,
    receiver: RadioSettings,
    chains: ChainFigures,
    snr_db: float,
    clipping: bool,
) -> Check:
    name, side = ("uplink", "RX") if receiver is setup.station else ("downlink", "TX")
    level = float(chains.level_dbfs.max())
    finding = f"level {numbers(chains.level_dbfs)} dBFS, SNR {numbers(chains.snr_db)} dB"
    cable = "check its cable, its connector and its port of the splitter"
    if dead := _channels(chains.level_dbfs < level - DEAD_BELOW_DB):
        return Check(name, "FAIL", f"{finding}: {side} {dead} is dead", remedy=cable)
    if setting := gain_advice(sender, receiver, level, snr_db):
        budget = cabled_budget(setup.link, sender, receiver)
        surplus = level - budget.level_dbfs if budget else 0.0
        remedy = ""
        if abs(surplus) > _OFF_BUDGET_DB:
            remedy = (
                f"first check the cables: that is {abs(surplus):.0f} dB "
                f"{'more' if surplus > 0 else 'less'} than {ATTENUATION_DB:g} dB of attenuation "
                "should leave"
            )
        return Check(name, "FAIL", finding + ": it clips" * clipping, setting, remedy)
    if clipping:
        return Check(name, "FAIL", f"{finding}: something else clips", remedy=_SHIELD)
    if weak := _channels(chains.level_dbfs < level - _UNEQUAL_DB):
        return Check(name, "note", f"{finding}: {side} {weak} is weak", remedy=cable)
    return Check(name, "ok", finding)


def _snr_over_floor_db(station: RadioSettings, chains: ChainFigures, levels: Levels) -> float:
    in_band = levels.noise_dbfs + 10 * math.log10(station.bandwidth / station.sample_rate)
    return float(np.median(chains.level_dbfs - in_band))


def _is_distorted(setup: LinkFile, seen: Observations) -> bool:
    """The soundings are much noisier than the silence between them explains."""
    if seen.rx is None or seen.levels is None or _clipping(seen):
        return False
    expected = min(_snr_over_floor_db(setup.station, seen.rx, seen.levels), AIMED_SNR_DB)
    return bool(np.median(seen.rx.snr_db) < expected - _UNEQUAL_DB)


def _clipping(seen: Observations) -> bool:
    return seen.counters["pilot_extractor.clipped"] > _RARE * seen.heard


def _steadiness(side: str, station: RadioSettings, chains: ChainFigures) -> Check:
    name, phase, gain = f"{side} chains", chains.phase_spread_degrees, chains.gain_spread_db
    if np.count_nonzero(np.isfinite(phase)) < 2:
        return Check(name, "skip", "it takes two live chains to compare")
    finding = (
        f"phases vary by {numbers(phase, 1)}° and gains by {numbers(gain, 2)} dB rms against "
        f"channel {chains.reference}"
    )
    # Two looks then differ by the calibration's tolerance only now and then.
    moving = (phase > math.degrees(PHASE_TOLERANCE) / 2) | (gain > GAIN_TOLERANCE_DB / 2)
    if not (unsteady := _channels(moving)):
        return Check(name, "ok", finding)
    remedy = "tighten its connectors, and let the radio warm up"
    if station.boards > 1:
        remedy += "; check that all boards get the same 10 MHz and PPS"
    return Check(name, "FAIL", f"{finding}: {side} {unsteady} is unsteady", remedy=remedy)


def _noise(setup: LinkFile, levels: Levels) -> Check:
    floor, station = levels.noise_dbfs, setup.station
    finding = f"floor {numbers(floor)} dBFS"
    if silent := _channels(np.isinf(floor)):
        remedy = "check the device with uhd_usrp_probe, and reload its FPGA image"
        return Check("noise", "FAIL", f"{finding}: RX {silent} gives only zeros", remedy=remedy)
    if noisy := _channels(floor > floor.min() + _UNEQUAL_DB):
        remedy = "swap its cable with another's: if the noise stays, the receiver is at fault"
        return Check("noise", "FAIL", f"{finding}: RX {noisy} is noisy", remedy=remedy)
    if budget := cabled_budget(setup.link, setup.user, station):
        widening_db = 10 * math.log10(station.sample_rate / station.bandwidth)
        expected = budget.level_dbfs - budget.snr_db + widening_db
        if floor.min() > expected + _OFF_BUDGET_DB and not clips(levels):
            return Check("noise", "note", f"{finding}, against {expected:.0f}", remedy=_SHIELD)
    return Check("noise", "ok", finding)


def _frequency_offset(setup: LinkFile, seen: Observations) -> Check:
    offset = seen.frequency_offset or 0.0
    ppm = offset / setup.link.uplink_carrier * 1e6
    finding = f"the user is off by {offset:+.0f} Hz, {ppm:+.2f} ppm"
    if abs(ppm) <= _USUAL_OFFSET_PPM:
        return Check("frequency", "ok", finding)
    return Check("frequency", "FAIL", f"{finding}: too much for two USRPs", remedy=_OSCILLATORS)


def _dropped_samples(setup: LinkFile, seen: Observations) -> Check:
    faults = {
        "overflows": seen.counters["pilot_extractor.overflows"],
        "underflows": seen.counters["pilot_generator.underflows"],
        "lost packets": seen.counters["pilot_generator.sequence_errors"],
    }
    finding = ", ".join(f"{count} {name}" for name, count in faults.items())
    if not any(faults.values()):
        return Check("samples", "ok", finding)
    station = setup.station
    buffers = "raise the MTU and the socket buffers as UHD's manual says"
    if station.kind.usb:
        buffers = 'give it device_args = "num_recv_frames=256"'
    remedy = (
        f"{station.gigabits:.2f} Gb/s needs {connection_needed(station) or 'a fast connection'}; "
        f"{buffers}, set the CPU's governor to performance, or lower the sample rate"
    )
    # One gap is usual while a stream starts.
    return Check("samples", "FAIL" if sum(faults.values()) > 1 else "note", finding, remedy=remedy)


def _soundings(setup: LinkFile, seen: Observations) -> Check:
    interfered, unsettled = (
        seen.counters[f"pilot_extractor.{name}"] for name in ("interfered", "unsettled")
    )
    # Through a cable, all soundings have one SNR.
    spoilt = np.array(seen.snrs_db) < np.quantile(seen.snrs_db, 0.9) - _UNEQUAL_DB
    interfered = max(interfered, int(spoilt.sum()))
    finding = f"{seen.heard} heard, {seen.lost} lost, {interfered} under interference"
    many = max(_RARE * seen.heard, _STRAYS)
    slow = unsettled > seen.heard / 4
    if interfered > many and not slow:
        remedy = f"{_SHIELD}; or the user's amplifier compresses, so lower its gain"
        return Check("soundings", "FAIL", finding, remedy=remedy)
    if slow or _is_distorted(setup, seen):
        settling_time = 2 * setup.link.settling_time + _SETTLING_STEP
        return Check(
            "soundings",
            "FAIL",
            "they are distorted: the user's transmitter settles slowly, or an oscillator is noisy",
            f'raise [link] settling_time to "{settling_time * 1e6:g} us"',
        )
    if seen.lost <= many:
        return Check("soundings", "ok", finding)
    if seen.counters["pilot_extractor.overflows"]:
        return Check("soundings", "note", f"{finding}: the overflows explain that")
    remedy = "if fddcsi user counts late bursts, its host needs a longer turnaround"
    return Check("soundings", "FAIL", finding, remedy=remedy)


def _turnaround(setup: LinkFile, seen: Observations) -> Check:
    late, turnaround = seen.counters["pilot_generator.late"], setup.link.turnaround
    if not seen.host_delays:
        return Check("turnaround", "skip", "the loop sent no burst")
    usual, worst = np.median(seen.host_delays), max(seen.host_delays)
    # Late bursts that the delays do not explain were held up on their way to the radio.
    least = max(worst, turnaround if late else 0)
    safe = max(math.ceil(round(_HOST_MARGIN * least / _TURNAROUND_STEP, 6)), 1) * _TURNAROUND_STEP
    finding = (
        f"the host takes {usual * 1e3:.1f} ms, at worst {worst * 1e3:.1f} ms, so the shortest "
        f"safe turnaround is {safe * 1e3:g} ms; {late} bursts were late at {turnaround * 1e3:g} ms"
    )
    if safe <= turnaround:
        return Check("turnaround", "ok", finding)
    missed = max(late / seen.heard, float(np.mean(np.array(seen.host_delays) > turnaround)))
    setting = f'raise [link] turnaround to "{safe * 1e3:g} ms"'
    return Check("turnaround", "FAIL" if missed > _RARE else "note", finding, setting)


def _loop(seen: Observations) -> Check:
    if seen.calibration_fault:
        return Check("loop", "FAIL", f"the calibration failed: {seen.calibration_fault}")
    if seen.loop is None:
        return _UNTIL_MENDED
    soundings, completed = seen.loop["soundings"], seen.loop["completed"]
    nmse_db = seen.loop["estimated_nmse_db"]
    finding = f"{completed} of {soundings} soundings gave CSI"
    if nmse_db is not None:
        finding += f", with an estimated NMSE of {nmse_db:.0f} dB"
    explained = seen.counters["pilot_generator.late"] + seen.counters["pilot_extractor.overflows"]
    if completed + 2 * (explained + seen.lost) < (1 - 5 * _RARE) * soundings:
        remedy = "a host may be too slow for this period; see the counters in the report"
        return Check("loop", "FAIL", finding, "raise [link] sounding_period", remedy)
    if nmse_db is None or nmse_db > _GOOD_NMSE_DB or seen.loop["model_mismatch"] > completed / 4:
        remedy = "use a splitter, and let nothing move"
        return Check(
            "loop", "FAIL", f"{finding}, {seen.loop['model_mismatch']} flagged", "", remedy
        )
    return Check("loop", "ok", finding)


def _channels(chosen: NDArray[np.bool_]) -> str:
    return " and ".join(f"channel {channel}" for channel in np.flatnonzero(chosen))
