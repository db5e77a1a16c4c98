"""The settings of one end's USRP, completed from its kind and checked against the link."""

import math
import re
from dataclasses import dataclass, replace

from ..core.link import Band, Link
from .devices import DEVICES, MAX_DECIMATION, Device, decimation

BITS_PER_SAMPLE = 32  # between a USRP and its host

# What a UBX needs for its LOs to start alike in each run (x300_clock_ctrl.cpp, db_ubx.cpp): the
# master clock that is in step with the 10 MHz reference, and a daughterboard clock that is a
# multiple of that reference, an even fraction of the master clock, and at most 50 MHz.
_UBX_MASTER_CLOCK = 200e6
_UBX_CLOCKS = (50e6, 20e6, 10e6)  # UHD's choice first
_UBX_LOW_BAND, _UBX_LOW_BAND_CLOCK = 1e9, 20e6
_GIVEN_UBX_CLOCK = re.compile(r"dboard_clock_rate\s*=\s*(\d+\.?\d*(?:[eE]\+?\d+)?)")


@dataclass(frozen=True, kw_only=True)
class RadioSettings:
    """One end's USRP: the keys of its section of the link file, and what the link asks of it."""

    channels: int
    sample_rate: float
    rx_carrier: float
    tx_carrier: float
    bandwidth: float
    section: str = "station"

    device: str = "other"
    device_args: str = ""
    subdev: str = ""
    master_clock: float = 0.0  # 0 leaves it to UHD
    clock_source: str = "internal"
    time_source: str = "internal"
    rx_gain_db: float = 0.0
    tx_gain_db: float = 0.0
    rx_antenna: str = ""
    tx_antenna: str = ""
    lo_offset: float = 0.0
    lo_source: str = "internal"
    require_lo_lock: bool = True

    @property
    def kind(self) -> Device:
        return DEVICES[self.device]

    @property
    def uhd_args(self) -> str:
        """The device address for both UHD blocks."""
        parts = [self.kind.uhd_args, self.device_args]
        if self.master_clock:
            parts.append(f"master_clock_rate={self.master_clock:.12g}")
        if self.lo_source == "external":
            parts.append("rx_lo_source=external,tx_lo_source=external")
        return ",".join(part for part in parts if part)

    @property
    def boards(self) -> int:
        return math.ceil(self.channels / (len(self.subdev.split()) or self.channels))

    @property
    def gigabits(self) -> float:
        """Of samples a second, from the radio to its host."""
        return self.channels * self.sample_rate * BITS_PER_SAMPLE / 1e9

    @property
    def phases_repeat(self) -> bool:
        """The phases between channels are the same from run to run, but for their drift."""
        return self.kind.timed_tuning and not self.needs_for_repeatable_phases

    @property
    def needs_for_repeatable_phases(self) -> str:
        """The setting that is missing. Empty if none is, or if none would help."""
        if not self.kind.timed_tuning:
            return ""
        if self.master_clock != _UBX_MASTER_CLOCK:
            return f"a sample rate that divides a master_clock of {megahertz(_UBX_MASTER_CLOCK)}"
        given = _GIVEN_UBX_CLOCK.search(self.device_args)
        low_band = min(self.rx_carrier, self.tx_carrier) + self.lo_offset < _UBX_LOW_BAND
        fitting = (_UBX_LOW_BAND_CLOCK,) if low_band else _UBX_CLOCKS
        if (float(given[1]) if given else _UBX_CLOCKS[0]) not in fitting:
            return f"dboard_clock_rate={fitting[0] / 1e6:g}e6 in device_args"
        return ""

    @property
    def time_grid(self) -> int:
        """Bursts must start on multiples of this many samples."""
        ticks_per_sample = round(self.master_clock / self.sample_rate) or 1
        return self.kind.tick_grid // math.gcd(self.kind.tick_grid, ticks_per_sample)

    def with_gains(self, rx_gain_db: float | None, tx_gain_db: float | None) -> "RadioSettings":
        """None leaves a gain as it is."""
        return replace(
            self,
            rx_gain_db=self.rx_gain_db if rx_gain_db is None else rx_gain_db,
            tx_gain_db=self.tx_gain_db if tx_gain_db is None else tx_gain_db,
        )


def radio_settings(link: Link, end: str, given: dict[str, object]) -> RadioSettings:
    """`end` names the section. Raises ValueError for what a device cannot do."""
    heard, sent = link.uplink, link.downlink
    if end != "station":
        heard, sent = sent, heard
    radio = RadioSettings(
        channels=link.antennas if end == "station" else 1,
        sample_rate=link.sample_rate,
        rx_carrier=heard.carrier,
        tx_carrier=sent.carrier,
        bandwidth=max(_width(heard), _width(sent)),
        section=end,
        **given,  # type: ignore[arg-type]
    )
    kind = radio.kind
    only_with_its_pps = kind.sync_sources and ("gpsdo", "internal") not in kind.sync_sources
    if radio.clock_source == "gpsdo" and only_with_its_pps and "time_source" not in given:
        radio = replace(radio, time_source="gpsdo")
    radio = replace(radio, subdev=radio.subdev or " ".join(kind.subdevs[: radio.channels]))
    _check_channels(radio)
    radio = replace(
        radio,
        master_clock=_master_clock(radio),
        rx_antenna=_antenna("rx_antenna", radio.rx_antenna, kind.rx_antennas) or "RX2",
        tx_antenna=_antenna("tx_antenna", radio.tx_antenna, kind.tx_antennas) or "TX/RX",
    )
    _check_front_end(radio)
    for key in ("master_clock", "rx_lo_source", "tx_lo_source"):
        if key in radio.device_args:
            own_key = key.removeprefix("rx_").removeprefix("tx_")
            raise ValueError(f"take {key} out of device_args and use the key {own_key}")
    return radio


def megahertz(*values: float) -> str:
    return " or ".join(f"{value / 1e6:.9g}" for value in values) + " MHz"


def _width(band: Band) -> float:
    return band.subcarriers * band.subcarrier_spacing


def _check_channels(radio: RadioSettings) -> None:
    kind, named = radio.kind, radio.subdev.split()
    if not kind.subdevs:
        return
    if not named or len(set(named)) < len(named) or not set(named) <= set(kind.subdevs):
        raise ValueError(
            f"subdev {radio.subdev!r} must name channels of the {kind.label}, each once: "
            f"{' '.join(kind.subdevs)}"
        )
    if radio.channels <= len(named):
        return
    shortage = f"{radio.channels} antennas need more than one {kind.label}'s {len(named)} channels"
    if not kind.stackable:
        raise ValueError(f"{shortage}, and UHD cannot join several {kind.label}s")
    boards = radio.boards
    if f"addr{boards - 1}=" not in radio.device_args.replace(" ", ""):
        raise ValueError(
            f'{shortage}: name {boards} boards, as device_args = "addr0=...,addr1=..."'
        )
    if "internal" in (radio.clock_source, radio.time_source):
        raise ValueError(
            f"{shortage}, and boards must share 10 MHz and PPS: "
            'set clock_source and time_source to "external"'
        )


def _master_clock(radio: RadioSettings) -> float:
    kind, rate = radio.kind, radio.sample_rate
    wanted = f"the link's sample rate of {megahertz(rate)} (fft_size × subcarrier_spacing)"
    if kind.free_clock:
        least, most = kind.free_clock[0], kind.free_clock[1] / radio.channels
        offered = f"{megahertz(least)} to {megahertz(most)} with {radio.channels} channel(s)"
        allowed = least <= radio.master_clock <= most
    else:
        offered = megahertz(*kind.master_clocks)
        allowed = radio.master_clock in kind.master_clocks or not kind.master_clocks
    if radio.master_clock:
        if not allowed:
            raise ValueError(
                f"the {kind.label}'s master_clock is {offered}, not {megahertz(radio.master_clock)}"
            )
        if not decimation(radio.master_clock, rate):
            raise ValueError(
                f"a master_clock of {megahertz(radio.master_clock)} does not divide to {wanted}"
            )
        return radio.master_clock
    if not kind.free_clock and not kind.master_clocks:
        return 0.0
    if clocks := kind.clocks_for(rate, radio.channels):
        return clocks[0]
    rates = {clock / n for clock in kind.master_clocks for n in range(2, MAX_DECIMATION + 1, 2)}
    rates.update(kind.master_clocks)
    possible = [other for other in rates if other.is_integer() and kind.clocks_for(other, 1)]
    nearest = sorted(possible, key=lambda other: abs(other - rate))[:2]
    raise ValueError(
        f"the {kind.label} cannot make {wanted} from a master clock of {offered}"
        + (f"; it has {megahertz(*sorted(nearest))}" if nearest else "")
    )


def _antenna(key: str, name: str, known: tuple[str, ...]) -> str:
    if not known:
        return name
    if name and name.upper() not in known:
        raise ValueError(f"{key} is {' or '.join(known)} on this device, not {name!r}")
    return name.upper() or known[0]


def _check_front_end(radio: RadioSettings) -> None:
    kind = radio.kind
    for carrier in (radio.rx_carrier, radio.tx_carrier):
        if not kind.carriers[0] <= carrier <= kind.carriers[1]:
            raise ValueError(
                f"the {kind.label} tunes from {megahertz(kind.carriers[0])} to "
                f"{megahertz(kind.carriers[1])}, not to {megahertz(carrier)}"
            )
    passband = min(kind.bandwidth, radio.master_clock or math.inf)
    needed = radio.bandwidth + 2 * abs(radio.lo_offset)
    if needed > passband:
        raise ValueError(
            f"the {kind.label} passes {megahertz(passband)}, but the subcarriers"
            f"{' and the lo_offset' if radio.lo_offset else ''} need {megahertz(needed)}"
        )
    for key, most in (("rx_gain_db", kind.max_rx_gain_db), ("tx_gain_db", kind.max_tx_gain_db)):
        if not 0 <= getattr(radio, key) <= most:
            raise ValueError(
                f"the {kind.label}'s {key} is from 0 to {most:g}, not {getattr(radio, key):g}"
            )
    if radio.lo_source == "external" and not kind.external_lo:
        raise ValueError('lo_source = "external" is for the LO inputs of an N310')
