"""What a valid link file still gets wrong, or needs from the lab, that no read-back would show."""

import re
from collections.abc import Iterator

from .settings import RadioSettings, megahertz

# Gb/s of samples. UHD's manual gives 25 MS/s for 1 GbE, and jumbo frames fill 10 GbE to 99%.
_GIGABIT_ETHERNET, _TEN_GIGABIT_ETHERNET = 0.8, 9.9
_USB_2 = 0.25

# Below this an N310 mixes up to a fixed IF first (magnesium_constants.hpp).
_N310_LOW_BAND, _N310_RX_IF, _N310_TX_IF = 300e6, 2.4418e9, 1.95e9
_N310_HIGHEST_LO = 8e9  # that the AD9371's LO input takes


def connection_needed(radio: RadioSettings) -> str:
    """Between the radio and its host. Empty for a device of unknown kind."""
    if radio.kind.usb:
        return "USB 3" if radio.gigabits > _USB_2 else "USB 2"
    if not radio.kind.fast_port:
        return ""
    each_board = radio.gigabits / radio.boards
    if each_board > _TEN_GIGABIT_ETHERNET:
        return "two 10 GbE ports"
    return "10 GbE" if each_board > _GIGABIT_ETHERNET else "1 GbE"


def external_lo_frequencies(radio: RadioSettings) -> tuple[float, float]:
    """What the RX and the TX LO inputs of an N310 need, in Hz. It divides them by two."""

    def needed(carrier: float, low_band_if: float) -> float:
        tuned = carrier + radio.lo_offset
        return 2 * (low_band_if if tuned <= _N310_LOW_BAND else tuned)

    return needed(radio.rx_carrier, _N310_RX_IF), needed(radio.tx_carrier, _N310_TX_IF)


def cautions(radio: RadioSettings) -> Iterator[str]:
    kind = radio.kind
    slow_port = kind.slow_port and re.search(
        rf"\b(?:second_)?addr\d*\s*=\s*{re.escape(kind.slow_port.address)}\b", radio.device_args
    )
    if kind.slow_port and kind.fast_port and slow_port and "10 GbE" in connection_needed(radio):
        one_will_do = connection_needed(radio) == "10 GbE"
        yield (
            f"{kind.slow_port.address} is {kind.slow_port.name}, and {radio.gigabits:.2f} Gb/s "
            f"needs 10 GbE: use {f'{kind.fast_port.address} or ' * one_will_do}the XG image"
        )
    if kind.sync_sources and (radio.clock_source, radio.time_source) not in kind.sync_sources:
        pairs = ", ".join(f"{clock} with {time}" for clock, time in kind.sync_sources)
        yield (
            f"the {kind.label} cannot pair a {radio.clock_source} clock_source with a "
            f"{radio.time_source} time_source; it has {pairs}"
        )
    if radio.lo_source == "external":
        rx, tx = external_lo_frequencies(radio)
        yield (
            f"feed the RX LO inputs with {megahertz(rx)} and the TX LO inputs with "
            f"{megahertz(tx)}, since the {kind.label} halves them. It cannot check that you do"
        )
        if max(rx, tx) > _N310_HIGHEST_LO:
            yield f"the LO inputs take at most {megahertz(_N310_HIGHEST_LO)}; use the internal LO"
