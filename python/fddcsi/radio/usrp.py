"""Setting up gr-uhd's stock blocks for coherent, timed work, and checking what they really did."""

import logging
import math
import time
from collections.abc import Callable
from typing import Any

from ..config.cautions import cautions
from ..config.settings import RadioSettings, megahertz

LENGTH_TAG = "packet_len"
TUNE_LEAD = 0.1  # seconds for all timed commands to reach the device
REFERENCE_LOCK_TIMEOUT, LO_LOCK_TIMEOUT = 5.0, 1.0  # seconds; an LO locks in under a millisecond
# Few, since an X310 hangs once too many timed commands wait for a stream (usrp_x3x0.dox).
TUNING_ATTEMPTS = 3
CARRIER_TOLERANCE = 100.0  # Hz; synthesisers have finer steps, and oscillators larger errors
GAIN_TOLERANCE_DB = 1.0  # the coarsest gain step
CLOCK_READINGS = 3
# On Ethernet, UHD's socket buffers ride out a busy moment of the host. So the stream buffer need
# only last while a thread waits for its core, and can stay in the processor's cache.
SHORT_BUFFER_TIME, LEAST_BUFFER = 3.5e-3, 1 << 17  # seconds; samples a channel
LONG_BUFFER = 1 << 20  # samples a channel, where the driver may hold little, as on USB

_log = logging.getLogger("fddcsi.usrp")


def open_usrp(radio: RadioSettings, transmit: bool) -> tuple[Any, Any, str]:
    """Returns a usrp_source, a usrp_sink (None unless `transmit`) and the device's identity."""
    try:
        from gnuradio import uhd
    except ImportError as error:
        raise OSError(f"this GNU Radio has no working gr-uhd: {error}") from None

    streams = uhd.stream_args(cpu_format="fc32", channels=list(range(radio.channels)))
    try:
        source = uhd.usrp_source(radio.uhd_args, streams)
        sink = uhd.usrp_sink(radio.uhd_args, streams, LENGTH_TAG) if transmit else None
    except RuntimeError as error:
        raise OSError(
            f"cannot open the USRP {radio.uhd_args!r}: {_one_line(error)}. Check device and "
            "device_args against uhd_find_devices, or rehearse with --radio simulated"
        ) from None
    return source, sink, set_up_usrp(radio, source, sink)


def set_up_usrp(radio: RadioSettings, source: Any, sink: Any = None) -> str:
    """Applies a link file's `station` or `user` to a usrp_source and a usrp_sink on one device.

    Call it before the flowgraph starts. Returns the device's identity, for calibration files.
    Raises ValueError if the device coerced a reference, a rate, a carrier or a gain, and OSError if
    it failed or does not lock.
    """
    for caution in cautions(radio):
        _log.warning("Mind: %s.", caution)
    sides = [("RX", source, radio.rx_carrier, radio.rx_antenna, radio.rx_gain_db)]
    if sink is not None:
        sides.append(("TX", sink, radio.tx_carrier, radio.tx_antenna, radio.tx_gain_db))
    try:
        _lock_reference(radio, source)
        for side, block, *_ in sides:
            _set_rate(radio, side, block)
        _set_time(radio, source)
        for side, block, carrier, antenna, gain_db in sides:
            for channel in range(radio.channels):
                block.set_antenna(antenna, channel)
            _tune_and_lock(radio, side, block, carrier)
            _set_gain(radio, side, block, gain_db)
        buffer = ethernet_buffer(radio.sample_rate) if radio.kind.fast_port else LONG_BUFFER
        for port in range(radio.channels):  # the form without a port prints to stdout
            source.set_min_output_buffer(port, buffer)
        return _identity(radio, source)
    except RuntimeError as error:
        raise OSError(f"the USRP refused its settings: {_one_line(error)}") from None


def ethernet_buffer(sample_rate: float) -> int:
    """The samples a channel in the stream buffer behind a radio on Ethernet."""
    return max(round(SHORT_BUFFER_TIME * sample_rate), LEAST_BUFFER)


def set_gains(radio: RadioSettings, source: Any, sink: Any = None) -> None:
    """Applies the gains alone, which is safe while the flowgraph runs. Raises as `set_up_usrp`."""
    try:
        _set_gain(radio, "RX", source, radio.rx_gain_db)
        if sink is not None:
            _set_gain(radio, "TX", sink, radio.tx_gain_db)
    except RuntimeError as error:
        raise OSError(f"the USRP refused its gains: {_one_line(error)}") from None


class RadioClock:
    """The device's time as the host knows it, without asking each time."""

    def __init__(self, source: Any) -> None:
        self._source = source
        self.read()

    def read(self) -> None:
        """Of a few readings the quickest is kept. The two clocks part by some µs a second."""
        readings = []
        for _ in range(CLOCK_READINGS):
            asked = time.monotonic()
            try:
                device = self._source.get_time_now().get_real_secs()
            except RuntimeError as error:
                raise OSError(f"the USRP does not tell its time: {_one_line(error)}") from None
            readings.append((time.monotonic() - asked, device - asked))
        self._ahead = min(readings)[1]

    def lead(self, device_time: float) -> float:
        """The seconds to spare if something for `device_time` is sent now. Its way is included."""
        return device_time - time.monotonic() - self._ahead


def _lock_reference(radio: RadioSettings, block: Any) -> None:
    for board in _boards(block):
        block.set_clock_source(radio.clock_source, board)
        block.set_time_source(radio.time_source, board)
    for board in _boards(block):
        clock, pps = block.get_clock_source(board), block.get_time_source(board)
        if (clock, pps) != (radio.clock_source, radio.time_source):
            raise ValueError(
                f'board {board} took clock_source "{clock}" with time_source "{pps}" instead of '
                f'"{radio.clock_source}" with "{radio.time_source}", a pair that it does not have'
            )
        watched = radio.clock_source != "internal"
        if (
            watched
            and "ref_locked" in block.get_mboard_sensor_names(board)
            and not _locks(block.get_mboard_sensor, "ref_locked", board, REFERENCE_LOCK_TIMEOUT)
        ):
            raise OSError(
                f"board {board} does not lock to its {radio.clock_source} 10 MHz reference"
            )


def _set_rate(radio: RadioSettings, side: str, block: Any) -> None:
    if radio.subdev:
        for board in _boards(block):
            block.set_subdev_spec(radio.subdev, board)
    block.set_samp_rate(radio.sample_rate)
    # A B210's synthesiser misses its master clock by parts in a billion.
    if not math.isclose(block.get_samp_rate(), radio.sample_rate, rel_tol=1e-7):
        raise ValueError(
            f"the USRP made the {side} sample rate {megahertz(block.get_samp_rate())} instead of "
            f"{megahertz(radio.sample_rate)}; its master clock is "
            f"{megahertz(block.get_clock_rate())}: set master_clock to a multiple of the rate"
        )


def _set_time(radio: RadioSettings, block: Any) -> None:
    from gnuradio import uhd

    if radio.time_source == "internal" and len(_boards(block)) > 1:
        raise ValueError('several boards must share a PPS: set time_source to "external"')
    # A UBX counts its clock's edges from time 0, so that must lie on a PPS edge, if only its own.
    if radio.time_source != "internal" or radio.kind.timed_tuning:
        block.set_time_unknown_pps(uhd.time_spec(0.0))
    else:
        block.set_time_now(uhd.time_spec(0.0))


def _tune_and_lock(radio: RadioSettings, side: str, block: Any, carrier: float) -> None:
    """All channels are tuned again together, since their phases depend on that."""
    for _ in range(TUNING_ATTEMPTS):
        _tune(radio, side, block, carrier)
        if not (unlocked := _unlocked_channels(radio, block)):
            return
    fault = (
        f"the LO of {side} channel {' and '.join(map(str, unlocked))} reports no lock at "
        f"{megahertz(carrier)} after {TUNING_ATTEMPTS} tunings"
    )
    if not radio.require_lo_lock:
        _log.warning("Warning: %s; carrying on, as require_lo_lock is false.", fault)
        return
    cause = "Its synthesiser or the sensor is at fault: let the radio warm up, or move the carrier"
    if radio.kind.timed_tuning:
        cause = "A UBX's sensor can miss a lock that is there, and the reference is not the cause"
    raise OSError(
        f"{fault}. {cause}. To carry on, set require_lo_lock = false under [{radio.section}]; "
        "fddcsi selftest then shows whether the chain holds still"
    )


def _unlocked_channels(radio: RadioSettings, block: Any) -> list[int]:
    if radio.lo_source != "internal":  # the sensor watches the synthesiser, which is then idle
        return []
    return [
        channel
        for channel in range(radio.channels)
        if "lo_locked" in block.get_sensor_names(channel)
        and not _locks(block.get_sensor, "lo_locked", channel, LO_LOCK_TIMEOUT)
    ]


def _tune(radio: RadioSettings, side: str, block: Any, carrier: float) -> None:
    from gnuradio import uhd

    request = uhd.tune_request(carrier)
    if radio.lo_offset:
        request = uhd.tune_request(carrier, radio.lo_offset)
    if radio.kind.timed_tuning:
        moment = uhd.time_spec(block.get_time_now().get_real_secs() + TUNE_LEAD)
        for board in _boards(block):
            block.set_command_time(moment, board)
    try:
        for channel in range(radio.channels):
            block.set_center_freq(request, channel)
    finally:
        if radio.kind.timed_tuning:
            for board in _boards(block):
                block.clear_command_time(board)
            time.sleep(TUNE_LEAD)  # until then a sensor tells of the old carrier
    for channel in range(radio.channels):
        if abs(block.get_center_freq(channel) - carrier) > CARRIER_TOLERANCE:
            raise ValueError(
                f"the USRP tuned {side} channel {channel} to "
                f"{megahertz(block.get_center_freq(channel))} instead of {megahertz(carrier)}; "
                "check that its daughterboard covers that carrier"
            )


def _set_gain(radio: RadioSettings, side: str, block: Any, gain_db: float) -> None:
    for channel in range(radio.channels):
        block.set_gain(gain_db, channel)
        if abs(block.get_gain(channel) - gain_db) > GAIN_TOLERANCE_DB:
            raise ValueError(
                f"the USRP set {side} channel {channel} to a gain of {block.get_gain(channel):g} "
                f"dB instead of {gain_db:g}; change {side.lower()}_gain_db"
            )


def _identity(radio: RadioSettings, source: Any) -> str:
    """Everything of the device that a chain's phase depends on, gains and carriers apart."""
    infos = [source.get_usrp_info(channel) for channel in range(radio.channels)]
    boards = dict.fromkeys(f"{info.get('mboard_id')} {info.get('mboard_serial')}" for info in infos)
    return (
        f"{' + '.join(boards)}, {source.get_subdev_spec(0)}, {radio.rx_antenna}, "
        f"clock {megahertz(round(source.get_clock_rate(), -2))}, "
        f"{radio.lo_source} LO offset {megahertz(radio.lo_offset)}"
    )


def _locks(read: Callable[[str, int], Any], sensor: str, index: int, timeout: float) -> bool:
    deadline = time.monotonic() + timeout
    while not read(sensor, index).to_bool():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True


def _boards(block: Any) -> range:
    return range(block.get_num_mboards())


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split())
