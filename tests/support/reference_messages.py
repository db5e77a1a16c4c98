"""A reader of version 2 messages, written from docs/loop-messages.md with none of the module."""

import copy
import hashlib
import math
import struct
import zlib
from types import SimpleNamespace

import numpy as np

from .physics import SPEED_OF_LIGHT

NONZERO = dict(zip(range(-6, 5), (1, 2, 3, 5, 9, 16, 25, 35, 44, 50, 54), strict=True))
MORE = dict(zip(range(-6, 5), (12, 10, 8, 8, 8, 9, 12, 17, 25, 33, 41), strict=True))


def log2(value):
    return math.frexp(value)[1] - 1


def squared(value):
    return value.real * value.real + value.imag * value.imag


class Digits:
    def __init__(self, data):
        self.number = int.from_bytes(data, "little")

    def digit(self, radix):
        self.number, value = divmod(self.number, radix)
        return value

    def count(self, most):
        length = self.digit(most.bit_length() + 1)
        least = 1 << length >> 1
        return least + self.digit(min(least, most + 1 - least)) if length else 0


class RangeDecoder:
    def __init__(self, payload):
        self.bytes = iter(payload[7:])
        self.value, self.width = int.from_bytes(payload[:7].ljust(7, b"\0"), "big"), 1 << 56

    def _take(self, slot, start, size):
        self.width = slot * size
        self.value = min(self.value - slot * start, self.width - 1)
        while self.width < 1 << 48:
            self.value, self.width = 256 * self.value + next(self.bytes, 0), 256 * self.width

    def uniform(self, count):
        slot = self.width // count
        symbol = min(self.value // slot, count - 1)
        self._take(slot, symbol, 1)
        return symbol

    def flag(self, chance):
        slot = self.width // 64
        yes = self.value // slot >= 64 - chance
        self._take(slot, *((64 - chance, chance) if yes else (0, 64 - chance)))
        return yes

    def part(self, size_class):
        size_class = min(max(size_class, -6), 44)
        bits = max((size_class - 3) // 2, 0)
        row = size_class - 2 * bits
        if not self.flag(64 - max(12 >> bits, 1) if bits else NONZERO[row]):
            return 0
        least, group = 1, 1
        while least < 1 << 22 and self.flag(32 if group > 3 else MORE[row]):
            least, bits, group = least + (1 << bits), bits + (group >= 3), group + 1
        place = self.uniform(2 << bits)
        return (least + place // 2) * (-1) ** place


class Reader:
    def __init__(self, link):
        self.band = band = link.downlink
        centred = band.array.positions - band.array.positions.mean(axis=0)
        extents = 12**0.5 * centred.std(axis=0) * band.carrier / SPEED_OF_LIGHT
        self.positions, self.steps = (
            centred[:, extents >= 0.01],
            np.ceil(128 * extents[extents >= 0.01]),
        )
        self.radices = [128 * band.subcarriers, *(2 * int(each) + 1 for each in self.steps)]
        self.kinds = band.array.polarisations * (len(self.radices) + 1)
        self.link = zlib.crc32(
            struct.pack("<IIff", *band.shape, band.subcarrier_spacing, band.carrier)
            + bytes(band.mask.tolist())
            + band.array.positions.astype("<f4").tobytes()
            + bytes(band.array.polarisation.tolist())
            + struct.pack(f"<{len(self.radices)}I", *self.radices)
        )
        zeros = dict.fromkeys(("digest", "still", "chains", "symbols", "budget", "averaged"), 0)
        self.states = {
            0: SimpleNamespace(**zeros, comb=1, table=[], beams=[], levels=[0] * 3, memory={})
        }

    def announcement(self, data):
        assert (
            data[0] == 0xA2 and data[-2:] == struct.pack("<I", zlib.crc32(data[:-2], self.link))[:2]
        )
        state = copy.deepcopy(self.states[int.from_bytes(data[2:4], "little")])
        state.context, digits = zlib.crc32(data[:-2], state.digest), Digits(data[4:-2])
        state.still ^= digits.digit(2)
        state.chains = (state.chains + digits.digit(3)) % 3
        if digits.digit(2):
            state.symbols, state.comb, state.budget = (
                digits.digit(33),
                digits.count(32767) + 1,
                digits.count(1000),
            )
        if digits.digit(2):
            state.table = [place for place in state.table if not digits.digit(2)]
        state.memory = {place: state.memory[place] for place in state.table}
        state.table += [
            tuple(map(digits.digit, self.radices)) for _ in range(digits.count(256 // self.kinds))
        ]
        if digits.digit(2):
            state.beams = state.table[: digits.digit(len(state.table) + 1)]
        return state

    def report(self, state, data):
        """Completes the state, and gives the channel."""
        digest = zlib.crc32(data[:-3], state.context)
        assert data[0] == 0xB2 and data[-3:] == struct.pack("<I", digest)[:3]
        coder, state.digest = RangeDecoder(data[2:-3]), digest or 1
        for index in range(min(8, 256 // self.kinds - len(state.table))):
            if not coder.flag(32 if index else 8):
                break
            state.table.append(tuple(map(coder.uniform, self.radices)))
        state.chain_fields = self._chain_fields(coder) if state.chains and coder.flag(4) else []
        for place in state.table:
            state.memory.setdefault(
                place, [SimpleNamespace(v=0j, c=0j, p=0, q=0, n=0) for _ in range(self.kinds)]
            )
        terms = [term for place in state.table for term in state.memory[place]]
        if not terms or not terms[0].n:
            step = coder.uniform(1024) - 512
            state.levels = [step, step - 3 + coder.part(5), step + 6 + coder.part(5)]
        else:
            state.levels = [
                old + coder.part(k) for old, k in zip(state.levels, (0, -1, 2), strict=True)
            ]
        state.averaged ^= coder.flag(4)
        self._gains(
            coder, terms, math.ldexp(4 + state.levels[0] % 4, state.levels[0] // 4), state.averaged
        )
        self.states[state.digest % 65535 + 1] = state

        shapes = np.concatenate([self._terms(place) for place in state.table])
        usable = shapes[:, self.band.mask].reshape(len(terms), -1)
        lower = np.linalg.cholesky(usable.conj() @ usable.T + 1e-4 * np.eye(len(terms)))
        return np.tensordot(np.linalg.solve(lower.conj().T, [term.v for term in terms]), shapes, 1)

    def pilots(self, state):
        """Each pilot's tone and weights."""
        usable, antennas = np.flatnonzero(self.band.mask), self.band.antennas
        count, length = np.bincount(usable % state.comb).max(), min(state.symbols, antennas)
        symbol, pilot = np.indices((state.symbols, count)).reshape(2, -1)
        start, end = pilot * len(usable) // count, (pilot + 1) * len(usable) // count
        tones = usable[
            start + (pilot**3 % 65521 * 40503 % 65521 + symbol // length) % (end - start)
        ]

        def code(name, sources):
            size = math.ceil(state.symbols / length) * count * sources
            data = np.frombuffer(hashlib.shake_128(b"fddcsi pilots 2 " + name).digest(size), "u1")
            quarters = data.reshape(-1, count, sources)[symbol // length, pilot] / 4
            return np.exp(
                2j * np.pi * (quarters + np.outer(symbol % length, range(sources)) / length)
            )

        share = 1 if not state.beams else 0.2 if state.symbols == 1 else 0.4
        weights = code(b"antennas", antennas) * (share / antennas) ** 0.5
        if state.beams:
            beams = np.concatenate([self._beams(place) for place in state.beams])
            weights += (
                code(b"beams", len(beams)) @ beams * (1 - share) ** 0.5 / np.linalg.norm(beams)
            )
        return tones, weights / np.maximum(np.linalg.norm(weights, axis=1, keepdims=True), 0.1)

    def _chain_fields(self, coder):
        count, power, fields = 3 * self.band.antennas + 1, 64, []
        if coder.flag(16):
            count = coder.uniform(count - coder.uniform(count)) + 1
        for _ in range(count):
            fields.append(coder.part(log2(2 * power + 0.5)))
            power += (fields[-1] ** 2 - power) / 4
        return fields

    def _gains(self, coder, terms, step, averaged):
        shift = min(max(coder.part(2), -7), 7)
        x, y, f = 2.0 ** (8 + 2 * shift), 0, 0
        for index, term in enumerate(terms):
            first = index % self.kinds == 0
            guess = x if first else y / 2 + f / 128 + 0.25
            size_class = log2(term.q / step**2 + 1 / 64) + shift if term.n else log2(guess + 1 / 64)
            parts = complex(coder.part(size_class), coder.part(size_class))
            if first:
                f, y, x = squared(parts), 0, squared(parts) / 2 + (16 if term.n else x / 4)
            else:
                y = y / 2 + squared(parts)

            change, bound = step * parts, max(term.p, math.sqrt(squared(term.c)))
            turn = complex(term.c.real / bound, term.c.imag / bound) if bound else 0
            new = (term.v if averaged or term.n < 2 else turn * term.v) + change
            if term.n:
                term.q += (0.5 if term.n < 3 else 0.25) * (squared(change) - term.q)
                term.c += 0.25 * (new * term.v.conjugate() - term.c)
                term.p += 0.25 * (squared(term.v) - term.p)
            else:
                term.q = squared(change) / 4 + step**2 / 4
            term.v, term.n = new, min(term.n + 1, 4)

    def _across(self):
        """For each polarisation, the plane wave's weights and then each axis's, of unit norm."""
        for polarisation in range(self.band.array.polarisations):
            own = self.band.array.polarisation == polarisation
            rows = np.array([own, *(own * (self.positions - self.positions[own].mean(axis=0)).T)])
            yield rows / np.linalg.norm(rows, axis=1, keepdims=True)

    def _lag(self, place):
        return self.positions @ (np.array(place[1:]) / self.steps - 1) / SPEED_OF_LIGHT

    def _beams(self, place):
        scaled = [rows * np.r_[1, [0.7] * (len(rows) - 1)][:, None] for rows in self._across()]
        return np.concatenate(scaled) * np.exp(2j * np.pi * self.band.carrier * self._lag(place))

    def _terms(self, place):
        band, tones = self.band, np.arange(self.band.subcarriers)
        ramp = ((tones - tones[band.mask].mean()) / tones[band.mask].std())[:, None]
        delay = (place[0] - 64 * band.subcarriers) / (
            128 * band.subcarriers * band.subcarrier_spacing
        )
        turns = band.offsets[:, None] * delay + np.outer(
            band.carrier + band.offsets, self._lag(place)
        )
        wave = np.exp(-2j * np.pi * turns) / band.mask.sum() ** 0.5
        factors = [each for rows in self._across() for each in (rows[0], ramp * rows[0], *rows[1:])]
        return np.array([wave * factor for factor in factors])
