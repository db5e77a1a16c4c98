"""Minimal ends for testing the simulated radios, independent of the real waveform."""

import queue
import time

import numpy as np
import pmt
from gnuradio import gr
from gnuradio.fddcsi.blocks.message_block import MessageBlock
from gnuradio.fddcsi.blocks.pdu import DeviceTime, from_pmt, to_pmt

from .flowgraphs import Collector, running, wait_until
from .links import make_link

PADDING = 64
TURN = 2800  # samples for each of several users


def pilot_tones(link):
    return np.exp(2j * np.pi * np.random.default_rng(1).random(link.subcarriers))


def tone_bins(link):
    return np.arange(link.subcarriers) - link.subcarriers // 2


def tone_scale(link):
    return 10 ** (-link.backoff_db / 20) * link.fft_size / np.sqrt(link.subcarriers)


def ofdm_burst(link, weights=(1,), symbols=3):
    """[channel, sample]: padding, then equal symbols of unit-power tones, then padding."""
    spectrum = np.zeros(link.fft_size, complex)
    spectrum[tone_bins(link)] = pilot_tones(link) * tone_scale(link)
    symbol = np.fft.ifft(spectrum)
    symbol = np.concatenate([symbol[link.fft_size - link.cyclic_prefix :], symbol])
    return np.outer(weights, np.pad(np.tile(symbol, symbols), PADDING)).astype(np.complex64)


def demodulate(link, samples, start, symbol=1):
    """The [subcarrier, channel] response to an `ofdm_burst` that begins at `start`."""
    early = link.cyclic_prefix // 4
    first = start + PADDING + symbol * (link.fft_size + link.cyclic_prefix) + link.cyclic_prefix
    spectrum = np.fft.fft(samples[:, first - early : first - early + link.fft_size])
    bins = tone_bins(link)
    sent = pilot_tones(link) * tone_scale(link) * np.exp(-2j * np.pi * bins * early / link.fft_size)
    return (spectrum[:, bins] / sent).T


class Talker(gr.sync_block):
    """Streams the bursts that it is given, with their tags on channel 0."""

    def __init__(self, channels):
        gr.sync_block.__init__(self, "talker", None, [np.complex64] * channels)
        self.set_blkd_input_timer_value(0)
        self.message_port_register_in(pmt.intern("async_msgs"))  # its "done" ends this block
        self.set_msg_handler(pmt.intern("async_msgs"), self.ignore)
        self._bursts = queue.Queue()
        self._rest = np.zeros((channels, 0))

    def ignore(self, message):
        pass

    def send(self, samples, **tags):
        tags = {"packet_len": samples.shape[1]} | tags
        self._bursts.put((samples, {key: tag for key, tag in tags.items() if tag is not None}))

    def work(self, input_items, output_items):
        if not self._rest.size:
            try:
                self._rest, tags = self._bursts.get(timeout=0.02)
            except queue.Empty:
                return 0
            for key, value in tags.items():
                self.add_item_tag(0, self.nitems_written(0), pmt.intern(key), to_pmt(value))
        count = min(len(output_items[0]), self._rest.shape[1])
        for output, row in zip(output_items, self._rest, strict=True):
            output[:count] = row[:count]
        self._rest = self._rest[:, count:]
        return count


class Reports(MessageBlock):
    def __init__(self):
        super().__init__("reports")
        self.messages = []
        self.on_message("in", self.messages.append, backlog=None)

    def values(self, key):
        entries = (
            pmt.dict_ref(pmt.cdr(one), pmt.intern(key), pmt.PMT_NIL) for one in self.messages
        )
        return [entry for entry in entries if not pmt.is_null(entry)]

    def events(self):
        return [pmt.symbol_to_string(pmt.car(codes)) for codes in self.values("event_code")]


class StandIn(gr.sync_block):
    """Records what a radio receives, and responds through its `talker`."""

    def __init__(self, link, channels, grid=1, keep=True, dawdle=0.0):
        gr.sync_block.__init__(self, "stand_in", [np.complex64] * channels, None)
        self.link, self.talker, self.reports = link, Talker(channels), Reports()
        self.tags = [[] for _ in range(channels)]
        self.position = 0  # ticks since the first sample, gaps included
        self.silent = False
        self.heard = []  # the positions at which bursts began
        self._pieces, self.grid, self._keep, self.dawdle = [], grid, keep, dawdle
        self._first_tick = None
        self._deaf_until = 0

    def samples(self):
        """[channel, position], with NaN where samples were lost."""
        pieces = list(self._pieces)
        whole = np.full((len(self.tags), pieces[-1][0] + pieces[-1][1].shape[1]), np.nan, "c8")
        for position, piece in pieces:
            whole[:, position : position + piece.shape[1]] = piece
        return whole

    def time_at(self, position):
        rate = round(self.link.sample_rate)
        seconds, ticks = divmod(self._first_tick + position, rate)
        return DeviceTime(seconds, ticks / rate)

    def respond(self, samples, cause, number):
        time.sleep(self.dawdle)
        position = cause + round(self.link.turnaround * self.link.sample_rate)
        position += -(self._first_tick + position) % self.grid
        if not self.silent:
            self.talker.send(samples, tx_time=self.time_at(position), pdu_num=number)

    def work(self, input_items, output_items):
        first, count = self.nitems_read(0), len(input_items[0])
        later = self.get_tags_in_range(0, first + 1, first + count)
        count = min([count, *(tag.offset - first for tag in later)])
        for channel, kept in enumerate(self.tags):
            tags = self.get_tags_in_range(channel, first, first + 1)
            if tags:
                kept.append({pmt.symbol_to_string(tag.key): tag.value for tag in tags})
        if self.get_tags_in_range(0, first, first + 1):
            now, rate = from_pmt(self.tags[0][-1]["rx_time"]), round(self.link.sample_rate)
            tick = now.seconds * rate + round(now.fraction * rate)
            self._first_tick = tick if self._first_tick is None else self._first_tick
            self.position = tick - self._first_tick
        piece = np.array([items[:count] for items in input_items])
        if self._keep:
            self._pieces.append((self.position, piece))
        self._listen(piece)
        self.react(self.position + count)
        self.position += count
        return count

    def _listen(self, piece):
        loud = self.position + np.flatnonzero(np.abs(piece).max(axis=0) > 0.02)
        while (loud := loud[loud >= self._deaf_until]).size:
            self.heard.append(int(loud[0]) - PADDING)
            self._deaf_until = loud[0] + 5 * self.link.fft_size


class User(StandIn):
    """Sounds at every multiple of the period."""

    def __init__(self, link, **options):
        super().__init__(link, 1, **options)
        self.soundings = 0
        self._burst = ofdm_burst(link)

    def react(self, until):
        period = round(self.link.sounding_period * self.link.sample_rate)
        while self.soundings * period < until:
            if (self.soundings + 1) * period > self.position:
                self.respond(self._burst, self.soundings * period, self.soundings)
            self.soundings += 1


class Station(StandIn):
    """Answers each burst that it hears, on the beam `weights`."""

    def __init__(self, link, **options):
        super().__init__(link, link.antennas, **options)
        self.steer(np.exp(1j * np.arange(link.antennas) ** 2) / np.sqrt(link.antennas))
        self.numbered = True  # by the time at which it hears them
        self._answered = 0

    def steer(self, weights):
        self.weights, self._burst = weights, ofdm_burst(self.link, weights)

    def react(self, until):
        link = self.link
        for start in self.heard[self._answered :]:
            number = round((start / link.sample_rate - link.turnaround) / link.sounding_period)
            self.respond(self._burst, start, number if self.numbered else None)
            self._answered += 1


class LeadingStation(User):
    """The station of several users: it sends at every multiple of the period."""

    def __init__(self, link, **options):
        StandIn.__init__(self, link, link.antennas, **options)
        self.soundings = 0
        self.weights = np.exp(1j * np.arange(link.antennas) ** 2) / np.sqrt(link.antennas)
        self._burst = ofdm_burst(link, self.weights)


class TurnTaker(StandIn):
    """One of several users: it answers each burst that it hears, in its turn."""

    def __init__(self, link, turn, **options):
        super().__init__(link, 1, **options)
        self.turn, self._answered = turn, 0

    def react(self, until):
        for start in self.heard[self._answered :]:
            self.respond(ofdm_burst(self.link), start + self.turn * TURN, 1000 + self._answered)
            self._answered += 1


def attach(top, radio, end, first_port=0, async_port="async_msgs"):
    for channel in range(len(end.tags)):
        top.connect((end.talker, channel), (radio, first_port + channel))
        top.connect((radio, first_port + channel), (end, channel))
    top.msg_connect(radio, async_port, end.reports, "in")
    top.msg_connect(radio, async_port, end.talker, "async_msgs")


class Bench(gr.top_block):
    """An `fdd_channel` between two stand-ins."""

    def __init__(self, link, channel, **options):
        gr.top_block.__init__(self)
        self.channel, self.truth = channel, Collector()
        self.user = User(link, grid=channel.time_grid, **options)
        self.station = Station(link, grid=channel.time_grid, **options)
        attach(self, channel, self.user, 0, "user_async_msgs")
        attach(self, channel, self.station, 1, "station_async_msgs")
        self.msg_connect(channel, "truth", self.truth, "pdus")

    def run_for(self, soundings):
        """Runs until the user is past the answer to the last of these soundings."""
        link = self.user.link
        end = (soundings * link.sounding_period + 2 * link.turnaround) * link.sample_rate
        with running(self):
            wait_until(lambda: min(self.user.position, self.station.position) >= end)
        return self


class CellBench(gr.top_block):
    """An `fdd_channel` between a leading station and users who take these turns."""

    def __init__(self, link, channel, turns, **options):
        gr.top_block.__init__(self)
        self.channel, self.truth = channel, Collector()
        self.station = LeadingStation(link, grid=channel.time_grid, **options)
        self.users = [TurnTaker(link, turn, grid=channel.time_grid, **options) for turn in turns]
        for number, user in enumerate(self.users):
            attach(self, channel, user, number, f"user_async_msgs{number}")
        attach(self, channel, self.station, len(turns), "station_async_msgs")
        self.msg_connect(channel, "truth", self.truth, "pdus")

    def wait_until_round(self, number):
        """Until the answers to the rounds before this one have been heard."""
        end = sent_at(self.station.link, number) + sent_at(self.station.link, 0)
        wait_until(lambda: min(one.position for one in (self.station, *self.users)) >= end)

    def run_for(self, rounds):
        with running(self):
            self.wait_until_round(rounds)
        return self


def short_link(**changes):
    """A link on which a period is a few bursts long, so that tests are quick."""
    return make_link(**{"sounding_period": 250e-6, "turnaround": 200e-6} | changes)


def sent_at(link, sounding):
    """The user's sample at which it sends a sounding."""
    return round((sounding * link.sounding_period + link.turnaround) * link.sample_rate)
