"""Plain NumPy channels for bursts, and running the stream blocks on arrays."""

from typing import NamedTuple

import numpy as np
import pmt
from gnuradio import blocks, gr
from gnuradio.fddcsi.blocks.pdu import read_dict, read_pdu, to_pmt
from gnuradio.fddcsi.waveform import pilot_extractor


def gaussian(rng, *shape):
    """Complex noise of unit power."""
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def noise_for(link, direction, snr_db, rng, shape):
    """Noise that leaves a unit-power tone through a unit channel at this SNR."""
    tones = getattr(link, direction).subcarriers
    power = 10 ** (-(link.backoff_db + snr_db) / 10) * link.fft_size / tones
    return np.sqrt(power) * gaussian(rng, *shape)


class Multipath(NamedTuple):
    delays: np.ndarray  # [path], in samples
    gains: np.ndarray  # [path, antenna]

    @classmethod
    def draw(cls, rng, antennas, spread, paths=6):
        """Rayleigh paths, scaled to a mean power of 1."""
        gains = gaussian(rng, paths, antennas)
        gains *= np.sqrt(antennas / np.sum(np.abs(gains) ** 2))
        return cls(rng.uniform(0, spread, paths), gains)

    def at(self, frequencies):
        """[frequency, antenna], for frequencies in cycles a sample."""
        return np.exp(-2j * np.pi * np.outer(frequencies, self.delays)) @ self.gains

    def response(self, link, direction, timing=0):
        """[subcarrier, antenna], with delays counted from `timing`."""
        band = getattr(link.on_air(), direction)
        shifted = self._replace(delays=self.delays - timing)
        return shifted.at(band.offsets / link.sample_rate) * band.mask[:, None]

    def spread_out(self, samples):
        """One antenna's samples as the array hears them. The end wraps round, so pad it."""
        spectrum = self.at(np.fft.fftfreq(len(samples))).T * np.fft.fft(samples)
        return np.fft.ifft(spectrum)

    def gather(self, samples):
        """The array's samples as one antenna hears them."""
        spectra = self.at(np.fft.fftfreq(samples.shape[1])).T * np.fft.fft(samples)
        return np.fft.ifft(spectra.sum(axis=0))


def pad(samples, before, after):
    return np.pad(samples, [(0, 0)] * (samples.ndim - 1) + [(before, after)])


def shift_frequency(link, samples, hertz):
    return samples * np.exp(2j * np.pi * hertz / link.sample_rate * np.arange(samples.shape[-1]))


def resample(samples, ppm, half_width=12):
    """As a receiver whose clock runs this much faster samples them (windowed sinc)."""
    times = np.arange(len(samples)) / (1 + ppm * 1e-6)
    whole = np.floor(times).astype(int)
    padded = pad(samples, half_width, 2 * half_width + int(abs(ppm) * 1e-6 * len(samples)))
    result = np.zeros(len(samples), complex)
    for tap in range(1 - half_width, half_width + 1):
        distance = whole + tap - times
        window = np.cos(np.pi * distance / half_width / 2) ** 4
        result += padded[whole + tap + half_width] * np.sinc(distance) * window
    return result


def error_db(estimate, truth):
    return 10 * np.log10(np.sum(np.abs(estimate - truth) ** 2) / np.sum(np.abs(truth) ** 2))


def start_of(link, meta):
    """The sample at which a burst began, in a stream whose time began at zero."""
    time = meta["rx_time"]
    return round((time.seconds + time.fraction) * link.sample_rate)


def make_tag(offset, key, value):
    tag = gr.tag_t()
    tag.offset, tag.key, tag.value = offset, pmt.intern(key), to_pmt(value)
    return tag


class Heard(NamedTuple):
    pdus: list
    messages: list
    ticks: list
    counters: dict
    losses: list
    levels: tuple | None


def extract(link, direction, streams, tags=(), chunk=None, **options):
    """Runs a pilot extractor over arrays, [antenna, sample] or [sample]."""
    top = gr.top_block()
    extractor = pilot_extractor(link, direction, **options)
    if chunk:
        extractor.set_max_noutput_items(chunk)
    streams = np.atleast_2d(streams).astype(np.complex64)
    sources = [blocks.vector_source_c(stream, False, 1, list(tags)) for stream in streams]
    for antenna, source in enumerate(sources):
        top.connect(source, (extractor, antenna))
    stores = {port: blocks.message_debug() for port in ("pdus", "messages", "clock", "losses")}
    for port, store in stores.items():
        top.msg_connect(extractor, port, store, "store")
    top.run()
    return Heard(
        [read_pdu(pdu) for pdu in _stored(stores["pdus"])],
        [read_pdu(pdu)[1].tobytes() for pdu in _stored(stores["messages"])],
        [read_dict(tick)["rx_time"] for tick in _stored(stores["clock"])],
        extractor.counters(),
        [read_dict(loss) for loss in _stored(stores["losses"])],
        extractor.levels(),
    )


def _stored(store):
    messages = [store.get_message(index) for index in range(store.num_messages())]
    # "Done" can overtake the last messages, which then stay in the queue.
    port = pmt.intern("store")
    return messages + [store.delete_head_nowait(port) for _ in range(store.nmsgs(port))]
