"""The chains' responses, the set-up that they hold for, and their file."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.checks import finite_number
from ..core.link import Link
from ..files.npz import read_npz
from ..files.output import writing
from ..files.text import FilePath

FORMAT = "fddcsi-calibration"
VERSION = 1

# Errors of this size on a chain hold the downlink NMSE near -20 dB.
PHASE_TOLERANCE = math.radians(6)
GAIN_TOLERANCE_DB = 1.0

Chains = NDArray[np.complex64]


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """The responses of a station's chains, up to one common gain, delay and phase each way.

    Attributes:
        rx: Receive responses, [uplink subcarrier, antenna], NaN where not measured.
        tx: Transmit responses, [downlink subcarrier, antenna]; None if the station only listens.
        time: When they were measured, in ISO 8601.
        rx_gain_db, tx_gain_db, device: The radio's settings, or None if not known.
    """

    rx: Chains
    tx: Chains | None = None
    uplink_carrier: float
    downlink_carrier: float
    subcarrier_spacing: float
    sample_rate: float
    time: str
    rx_gain_db: float | None = None
    tx_gain_db: float | None = None
    device: str | None = None

    def __post_init__(self) -> None:
        vars(self)["rx"] = _checked_chains("rx", self.rx)
        if self.tx is not None:
            vars(self)["tx"] = _checked_chains("tx", self.tx)
            if self.tx.shape[1] != self.rx.shape[1]:
                raise ValueError("rx and tx must have the same number of antennas")
        for name in ("uplink_carrier", "downlink_carrier", "subcarrier_spacing", "sample_rate"):
            finite_number(name, getattr(self, name))
        for name in ("rx_gain_db", "tx_gain_db"):
            if getattr(self, name) is not None:
                finite_number(name, getattr(self, name))

    def save(self, path: FilePath, overwrite: bool = False) -> None:
        """Writes an .npz file. An existing one is replaced only with `overwrite`."""
        entries: dict[str, Any] = {
            field.name: value
            for field in fields(self)
            if (value := getattr(self, field.name)) is not None
        }
        with writing(path, overwrite) as file:
            np.savez(file, format=FORMAT, version=VERSION, **entries)

    @classmethod
    def load(cls, path: FilePath) -> Calibration:
        """Reads a file that `save` wrote."""
        entries: dict[str, Any] = {
            name: value if value.ndim else value.item() for name, value in read_npz(path).items()
        }
        if str(entries.pop("format", None)) != FORMAT:
            raise ValueError(f"{path} is not a calibration; `fddcsi calibrate` makes one")
        version = entries.pop("version", None)
        if str(version) != str(VERSION):
            raise ValueError(
                f"{path} has calibration format {version} and this release reads {VERSION}; "
                "upgrade gr-fddcsi"
            )
        known = {field.name for field in fields(cls)}
        try:
            return cls(**{name: entries[name] for name in known & entries.keys()})
        except (TypeError, ValueError) as error:
            raise ValueError(f"{path} is a damaged calibration: {error}") from None

    def require_setup(
        self,
        link: Link,
        rx_gain_db: float | None = None,
        tx_gain_db: float | None = None,
        device: str | None = None,
    ) -> None:
        """Raises ValueError listing what differs. A setting unknown on either side is skipped."""
        link = link.on_air()
        pairs: dict[str, tuple[Any, Any]] = {
            "antennas": (self.rx.shape[1], link.antennas),
            "subcarriers": (len(self.rx), link.subcarriers),
            "uplink_carrier": (self.uplink_carrier, link.uplink_carrier),
            "subcarrier_spacing": (self.subcarrier_spacing, link.subcarrier_spacing),
            "sample_rate": (self.sample_rate, link.sample_rate),
            "rx_gain_db": (self.rx_gain_db, rx_gain_db),
            "device": (self.device, device),
        }
        if self.tx is not None:
            pairs["downlink_subcarriers"] = (len(self.tx), link.downlink_subcarriers)
            pairs["downlink_carrier"] = (self.downlink_carrier, link.downlink_carrier)
            pairs["tx_gain_db"] = (self.tx_gain_db, tx_gain_db)
        differences = [
            f"{name} was {then!r} and is now {now!r}"
            for name, (then, now) in pairs.items()
            if None not in (then, now) and not _same(then, now)
        ]
        for name, chains, band in (("up", self.rx, link.uplink), ("down", self.tx, link.downlink)):
            if not differences and chains is not None and np.isnan(chains[band.mask]).any():
                differences.append(f"{name}link_mask allows tones that were not measured")
        if differences:
            raise ValueError(
                f"the calibration of {self.time} is for another set-up: {'; '.join(differences)}"
            )

    def changes(self, fresh: Calibration) -> list[str]:
        """Names each chain that has moved against channel 0. Empty while this one still holds."""
        found = []
        for name, then, now in (("RX", self.rx, fresh.rx), ("TX", self.tx, fresh.tx)):
            if then is None or now is None:
                continue
            if then.shape != now.shape:
                raise ValueError(f"the {name} chains were {then.shape} and are now {now.shape}")
            measured = ~np.isnan(then + now).any(axis=1)
            ratio = now[measured] / then[measured]
            ratio /= ratio[:, :1]
            phase = np.sqrt(np.mean(np.angle(ratio) ** 2, axis=0))
            gain_db = np.sqrt(np.mean((20 * np.log10(abs(ratio))) ** 2, axis=0))
            moved = (phase > PHASE_TOLERANCE) | (gain_db > GAIN_TOLERANCE_DB)
            found += [
                f"{name} channel {channel} has moved by {np.degrees(phase[channel]):.0f}° and "
                f"{gain_db[channel]:.1f} dB against channel 0"
                for channel in np.flatnonzero(moved)
            ]
        return found


CalibrationSource = Calibration | str | os.PathLike[str] | None


def resolve_calibration(source: CalibrationSource, link: Link) -> Calibration | None:
    """A block's `calibration` argument, loaded and checked against its link. "" means none."""
    if not source:
        return None
    calibration = source if isinstance(source, Calibration) else Calibration.load(source)
    calibration.require_setup(link)
    return calibration


def inverse(chains: Chains) -> Chains:
    """What undoes `chains`; it leaves alone the tones that were not measured."""
    return (1 / np.nan_to_num(chains, nan=1)).astype(np.complex64)


def _checked_chains(name: str, value: object) -> Chains:
    chains = np.array(value, np.complex64)
    if chains.ndim != 2 or not chains.size:
        raise ValueError(f"{name} must have the shape [subcarrier, antenna], not {chains.shape}")
    if np.isinf(chains).any() or (chains == 0).any():
        raise ValueError(f"{name} holds a zero or infinite response, which cannot be undone")
    chains.flags.writeable = False
    return chains


def _same(then: Any, now: Any) -> bool:
    if isinstance(then, str) or isinstance(now, str):
        return str(then) == str(now)
    return math.isclose(then, now, rel_tol=1e-9)
