"""The burst format in plain NumPy, written from docs/waveform.md and sharing no code with ours."""

import math
import struct
import zlib

import numpy as np


def _words(seed, count):
    return np.random.RandomState(seed).randint(0, 2**32, count, np.uint32).astype(np.int64)


def _qpsk(words):
    return np.array([1, 1j, -1, -1j])[words >> 30]


def _with_crc(data):
    return data + struct.pack(">I", zlib.crc32(data))


def _cells(data, count):
    bits = np.append(np.unpackbits(np.frombuffer(data, np.uint8)), [0] * 6)
    taps = [[int(tap) for tap in f"{polynomial:07b}"] for polynomial in (0o133, 0o171, 0o165)]
    coded = np.array([np.convolve(bits, tap)[: len(bits)] % 2 for tap in taps]).T.ravel()
    levels = np.resize(1 - 2 * coded, 2 * count) / np.sqrt(2)
    return levels[:count] + 1j * levels[count:]


def _samples(tones, lowest, size, prefix, periods=1, delay=0):
    """Of one symbol, from its tones."""
    spectrum = np.zeros(size, complex)
    spectrum[(lowest + np.arange(len(tones))) % size] = tones
    return size * np.fft.ifft(spectrum)[(np.arange(-prefix, periods * size) - delay) % size]


def _everywhere(antennas, size, tones, prefix):
    """The weight and the cyclic delay of each antenna."""
    step = math.ceil(size / tones)
    used = min(antennas, 4, 1 + prefix // (8 * step))
    beam = [(0, 0)] * antennas
    for i in range(used):
        beam[(2 * i + 1) * antennas // (2 * used)] = (used**-0.5, i * step)
    return beam


def reference_burst(
    link, number, messages=(), *, weights=None, control_weights=None, version=2, who=0, sender=0
):
    """[antenna, sample], with no extra back-off. It is a downlink burst if it has `weights`.

    `who` is the header's user, or its number of users. The messages bring their own addresses.
    """
    down = weights is not None
    mask = link.on_air().downlink_mask if down else link.on_air().uplink_mask
    size, prefix, tones, usable = link.fft_size, link.cyclic_prefix, len(mask), int(mask.sum())
    factor = math.ceil(min(max(256 * size // usable, 400), 2048) / usable)
    period, lowest = factor * size, -(tones // 2)

    words = _words(2 if down else 1, 4093 + tones * factor + usable - 1)
    scrambler, preamble, shuffle = np.split(words, [4093, 4093 + tones * factor])
    preamble = _qpsk(preamble) * np.repeat(mask, factor) / np.sqrt(factor)
    order = np.flatnonzero(mask)
    for i, word in zip(range(usable - 1, 0, -1), shuffle, strict=True):
        order[[i, word % (i + 1)]] = order[[word % (i + 1), i]]
    chirp = np.exp(-1j * np.pi * np.arange(tones) ** 2 / tones)
    cover = mask * (chirp if version == 1 else _qpsk(_words(3 if down else 4 + sender, tones)))

    payload = b"".join(_with_crc(struct.pack(">H", len(one)) + one) for one in messages)
    pilots = len(weights) if down else 1
    fourth = pilots if down or version == 1 else sender
    header = struct.pack(">BBIHHB", version, 2 * who + down, number, fourth, len(payload), 0)
    known = math.ceil(usable / 8)
    header_cells = 126 * (6 if down else 4)
    steps = 8 * len(payload) + 6 if payload else 0
    count = math.ceil((header_cells + (4 * steps if down else 3 * steps // 2)) / (usable - known))
    data = np.append(
        _cells(_with_crc(header), header_cells),
        _cells(payload, count * (usable - known) - header_cells),
    )
    control, cell = np.zeros((count, tones), complex), np.arange(usable)
    for s, row in enumerate(data.reshape(count, -1)):
        chips = _qpsk(scrambler)[(s * usable + cell) % 4093]
        control[s, order[(s * known + cell) % usable]] = np.append(np.ones(known), row) * chips
    opening = math.ceil(header_cells / (usable - known)) if down and version == 2 else count

    def one_antenna(antenna, weight, delay):
        def on_beam(symbols):
            return [weight * _samples(one, lowest, size, prefix, 1, delay) for one in symbols]

        first = lowest * factor - factor // 2
        parts = [weight * _samples(preamble, first, period, prefix, 2, delay)]
        parts += on_beam(control[:opening])
        for s in range(pilots):
            if down:
                parts.append(_samples(weights[s, :, antenna] * cover, lowest, size, prefix))
            if s % 16 == 15 or s == pilots - 1:
                parts += on_beam([cover])
        return np.concatenate(parts + on_beam(control[opening:]))

    if down and control_weights is None:
        beam = _everywhere(link.antennas, size, tones, prefix)
    else:
        beam = [(weight, 0) for weight in (control_weights if down else [1])]
    burst = np.array([one_antenna(antenna, *element) for antenna, element in enumerate(beam)])
    lead_in = period // 8 + round(link.settling_time * link.sample_rate)
    amplitude = 10 ** (-link.backoff_db / 20) / np.sqrt(tones)
    return amplitude * np.pad(burst, [(0, 0), (lead_in, period // 8)])
