"""One gain for each path, by least squares, with the common delay."""

import struct
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..link import SPEED_OF_LIGHT, Link


def _atoms(link: Link, tones: Any, delay: Any, angle: Any) -> Any:
    band = link.downlink
    offsets = band.offsets[tones, None, None]
    position = (np.arange(band.antennas) - band.antennas // 2)[:, None] * band.element_spacing
    across = (band.carrier + offsets) * position * np.sin(angle) / SPEED_OF_LIGHT
    return np.exp(-2j * np.pi * (offsets * delay + across))


def _seal(body: bytes, context: bytes) -> bytes:
    return body + struct.pack("<I", zlib.crc32(context + body))


def _open(data: bytes, context: bytes) -> bytes:
    if len(data) < 7 or _seal(bytes(data[:-4]), context) != bytes(data):
        raise ValueError("the message fails its CRC")
    return bytes(data[:-4])


class PilotPlan:
    def __init__(self, link: Link, data: bytes) -> None:
        body = _open(data, b"")
        self.link, self._data = link, bytes(data)
        _, self.sounding, pilot_type, comb = struct.unpack_from("<BHBH", body)
        self.delay, self.angle = np.frombuffer(body[6:], "<f4").astype(float).reshape(2, -1)
        count = len(self.delay)
        tones = np.flatnonzero(link.downlink_mask)[::comb]
        self.symbols = count if pilot_type == 1 else min(count, 1)
        self.symbol = np.repeat(np.arange(self.symbols), len(tones))
        self.subcarrier = np.tile(tones, self.symbols)
        beam = self.symbol if pilot_type == 1 else np.arange(len(self.symbol)) % max(count, 1)
        atoms = _atoms(link, tones, 0, self.angle)[np.arange(len(beam)) % len(tones), :, beam]
        self.weights = (atoms.conj() / np.sqrt(link.antennas)).astype(np.complex64)
        self.control_weights = np.eye(1, link.antennas, dtype=np.complex64)[0]

    def to_bytes(self) -> bytes:
        return self._data

    @classmethod
    def from_bytes(cls, link: Link, data: bytes) -> "PilotPlan":
        return cls(link, data)


@dataclass
class GainReport:
    plan: PilotPlan
    values: Any

    def to_bytes(self) -> bytes:
        body = struct.pack("<BH", 0, self.plan.sounding) + self.values.astype("<c8").tobytes()
        return _seal(body, self.plan.to_bytes())

    @classmethod
    def from_bytes(cls, plan: PilotPlan, data: bytes) -> "GainReport":
        return cls(plan, np.frombuffer(_open(data, plan.to_bytes())[3:], "<c8"))


class Reconstruction(np.ndarray):
    estimated_nmse_db: float
    model_mismatch: bool


def report_sounding(data: bytes) -> int:
    if len(data) < 7:
        raise ValueError("the report is too short")
    return int(struct.unpack_from("<H", data, 1)[0])


def plan_pilots(
    link: Link,
    paths: Any,
    pilot_type: int = 1,
    comb: int = 4,
    feedback_bits: int | None = None,
    sounding: int = 0,
    method: str = "enhanced",
) -> PilotPlan:
    header = struct.pack("<BHBH", 0, sounding % 65536, pilot_type, comb)
    body = header + np.array([paths.delay, paths.angle], "<f4").tobytes()
    return PilotPlan(link, _seal(body, b""))


def estimate_gains(plan: PilotPlan, received: Any) -> GainReport:
    received, band = np.asarray(received), plan.link.downlink
    if received.shape != plan.symbol.shape or not np.isfinite(received).all():
        raise ValueError(f"received must be {len(plan.symbol)} finite values")
    if not received.any():
        return GainReport(plan, np.zeros(len(plan.delay) + 1, np.complex64))
    tones, index = np.unique(plan.subcarrier, return_inverse=True)
    atoms = _atoms(plan.link, tones, plan.delay, plan.angle)
    basis = np.linalg.svd(np.einsum("pml,pm->pl", atoms[index], plan.weights), False)
    kept = basis[1] > 1e-3 * basis[1][0]
    size = 32 * band.subcarriers
    spread = np.zeros((size, kept.sum()), complex)
    np.add.at(spread, plan.subcarrier, basis[0][:, kept].conj() * received[:, None])
    score = (abs(np.fft.ifft(spread, axis=0)) ** 2).sum(1)
    shift = np.fft.fftfreq(size)
    delay = shift[np.argmax(score * (1 - 1e-2 * abs(shift)))] / band.subcarrier_spacing
    aligned = received * np.exp(2j * np.pi * band.offsets[plan.subcarrier] * delay)
    gains = basis[2][kept].conj().T @ (basis[0][:, kept].conj().T @ aligned / basis[1][kept])
    error = np.sum(abs(received) ** 2) / np.sum(abs(basis[0][:, kept].conj().T @ aligned) ** 2) - 1
    return GainReport(plan, np.append(gains, delay + 1j * error * kept.sum() / len(received)))


def reconstruct(plan: PilotPlan, report: GainReport) -> Reconstruction:
    gains, extra = report.values[:-1], report.values[-1]
    atoms = _atoms(plan.link, slice(None), plan.delay + extra.real, plan.angle)
    channel = (atoms @ gains).astype(np.complex64).view(Reconstruction)
    channel.estimated_nmse_db = float(10 * np.log10(extra.imag)) if extra.imag > 0 else 0.0
    channel.model_mismatch = not gains.any()
    return channel


def infer_downlink(paths: Any) -> Any:
    gap = paths.link.downlink_carrier - paths.link.uplink_carrier
    gains = paths.gain * np.exp(-2j * np.pi * gap * paths.delay)
    return (_atoms(paths.link, slice(None), paths.delay, paths.angle) @ gains).astype(np.complex64)
