"""Version 2 of the announcement and the report: see docs/loop-messages.md.

Both say only what has changed against a base: the state after a report that both ends hold.
"""

from __future__ import annotations

import struct
import zlib
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _loop  # type: ignore[attr-defined]
from ..core import limits
from ..core.link import Link
from ..downlink.announcement import MAX_FEEDBACK_BYTES
from ..downlink.digits import DigitReader, Digits, DigitWriter
from ..downlink.framing import LOOP_ANNOUNCEMENT, LOOP_REPORT
from .basis import Table, TermKinds, Vector, carried_over, power
from .pilots import MAX_SYMBOLS

Memory = NDArray[np.float64]  # a row for each term: the fields of TermMemory in gain_coder.h

MAX_TERMS = 256  # of a table; a path's terms are never split
MAX_FOUND = 8  # paths that one report adds
WORTH_A_PATH = 4  # squared steps of the quantiser; a weaker path would mostly be rounded away
NO_BASE = 0
_HEADER_BYTES = 3  # of a report, on top of its budget, which with the framing makes 8
# How often the user measures the transmit chains.
IGNORE = 0  # never
WATCH = 1  # now and then
MEASURE = 2  # in every burst


class Settings(NamedTuple):
    symbols: int = 0
    comb: int = 1
    budget: int = 0  # bytes; 0 for none


class Request(NamedTuple):
    """All that an announcement tells the user."""

    settings: Settings = Settings()
    table: Table = ()
    beams: Table = ()  # the paths that the pilots are aimed at
    still: bool = False  # the user may average over soundings
    chains: int = IGNORE  # what the user is to do about the transmit chains


class Extras(NamedTuple):
    """What a report carries besides the gains."""

    found: Table = ()  # paths that the user adds
    first_chain_field: int = 0
    chain_fields: Sequence[int] = ()  # a run of a measurement of the transmit chains


class Measured(NamedTuple):
    """What a report is written from, as in report_writer.h."""

    values: Vector
    variances: NDArray[np.float64]
    detectable: float
    for_each_weak_path: float
    unexplained: float
    averaged: bool


class Levels(NamedTuple):
    """A report's header. `variance` turns a level into a power."""

    step: int = 0
    noise: int = 0
    missing: int = 0
    averaged: bool = False


@cache
def variance(level: int) -> float:
    return _loop.amplitude(level) ** 2


class State(NamedTuple):
    """What both ends know after a report. The table includes the paths that it added."""

    request: Request = Request()
    levels: Levels = Levels()
    memory: Memory = np.zeros((0, _loop.TERM_COLUMNS))
    digest: int = 0

    @property
    def name(self) -> int:
        """By which an announcement refers to it."""
        return self.digest % 0xFFFF + 1 if self.digest else NO_BASE

    @property
    def values(self) -> Vector:
        return last_values(self.memory)


def last_values(memory: Memory) -> Vector:
    return memory[:, :2].view(complex)[:, 0]


def past_powers(memory: Memory) -> NDArray[np.float64]:
    return np.maximum(memory[:, 4], power(last_values(memory)))


EMPTY, NO_EXTRAS = State(), Extras()


class Codec:
    def __init__(self, link: Link, kinds: TermKinds) -> None:
        self._kinds, self._radices = kinds, kinds.grid.radices
        self.most_paths = MAX_TERMS // kinds.count
        band = link.downlink
        self._link_digest = zlib.crc32(
            struct.pack("<IIff", *band.shape, band.subcarrier_spacing, band.carrier)
            + band.mask.tobytes()
            + band.array.positions.astype("<f4").tobytes()
            + band.array.polarisation.astype("u1").tobytes()
            + np.array(self._radices, "<u4").tobytes()
        )

    def announcement(self, number: int, base: State, request: Request) -> bytes:
        """`request.table` must be what it keeps of the base's, in that order, and then the rest."""
        payload = base.name.to_bytes(2, "little")
        if request != base.request:
            digits = DigitWriter()
            self._code_request(digits, base.request, request)
            payload += digits.to_bytes()
        return LOOP_ANNOUNCEMENT.seal(number, payload, self._link_digest)

    def open_announcement(self, data: bytes) -> tuple[int, int, bytes]:
        """Its number, the name of its base, and the changes."""
        number, payload = LOOP_ANNOUNCEMENT.open(data, self._link_digest)
        return number, int.from_bytes(payload[:2], "little"), payload[2:]

    def request(self, base: State, changes: bytes) -> Request:
        if not changes:
            return base.request
        digits = DigitReader(changes)
        request = self._code_request(digits, base.request, base.request)
        digits.finish()
        if len(set(request.table)) < len(request.table) or len(request.table) > self.most_paths:
            raise ValueError("the announcement's table of paths is impossible")
        return request

    def _code_request(self, digits: Digits, old: Request, new: Request) -> Request:
        """Writes `new`, or reads it: each call takes a value to write and gives what was coded."""
        still = old.still != digits.digit(new.still != old.still, 2)
        chains = (old.chains + digits.digit((new.chains - old.chains) % 3, 3)) % 3
        settings = old.settings
        if digits.digit(new.settings != old.settings, 2):
            settings = Settings(
                digits.digit(new.settings.symbols, MAX_SYMBOLS + 1),
                digits.count(new.settings.comb - 1, limits.MAX_SUBCARRIERS - 1) + 1,
                digits.count(new.settings.budget, MAX_FEEDBACK_BYTES),
            )
        table, wanted = old.table, set(new.table)
        if digits.digit(not wanted.issuperset(table), 2):
            table = tuple(place for place in table if not digits.digit(place not in wanted, 2))
        added = new.table[len(table) :]
        for index in range(digits.count(len(added), self.most_paths)):
            fields = added[index] if index < len(added) else [0] * len(self._radices)
            table += (tuple(map(digits.digit, fields, self._radices)),)
        beams = old.beams
        if digits.digit(new.beams != old.beams, 2):
            beams = table[: digits.digit(len(new.beams), len(table) + 1)]
        return Request(settings, table, beams, still, chains)

    def memory(self, base: State, table: Table) -> Memory:
        """The base's memory of each term of `table`, which is zeros for a new path."""
        if table == base.request.table:
            return base.memory
        rows = base.memory.reshape(-1, self._kinds.count, _loop.TERM_COLUMNS)
        return carried_over(rows, base.request.table, table).reshape(-1, _loop.TERM_COLUMNS)

    def report(
        self,
        number: int,
        announcement: bytes,
        base: State,
        request: Request,
        extras: Extras,
        measured: Measured,
    ) -> tuple[bytes, State] | None:
        """The report and the state after it, or None if nothing fits the budget."""
        table, budget = request.table + extras.found, request.settings.budget
        fields = sum(extras.found, ()), *extras[1:]
        most = budget and budget + _HEADER_BYTES
        memory = self.memory(base, table)
        written = _loop.write_report(
            self._shape(request), fields, *measured, most, base.levels, memory
        )
        if written is None:
            return None
        payload, header, memory = written
        context = _context(announcement, base)
        report = LOOP_REPORT.seal(number, payload, context)
        return report, State(
            _with_table(request, table), Levels(*header), memory, _digest(report, context)
        )

    def lost_report(self, number: int, announcement: bytes) -> bytes:
        """Says that the user does not hold the announcement's base."""
        return LOOP_REPORT.seal(number, b"", _context(announcement, EMPTY) ^ 0xFFFFFFFF)

    def open_report(self, report: bytes, announcement: bytes, base: State) -> tuple[bytes, int]:
        """Its payload, and the digest of the state after it."""
        context = _context(announcement, base)
        return LOOP_REPORT.open(report, context)[1], _digest(report, context)

    def read_report(
        self, payload: bytes, digest: int, base: State, request: Request
    ) -> tuple[State, Extras]:
        (fields, *chains), header, memory = _loop.decode_report(
            self._shape(request), base.levels, payload, self.memory(base, request.table)
        )
        found = tuple(zip(*[iter(fields)] * len(self._radices), strict=True)) if fields else ()
        table = request.table + found
        if found and len(set(table)) < len(table):
            raise ValueError("the gain report repeats a path")
        state = State(_with_table(request, table), Levels(*header), memory, digest)
        return state, Extras(found, *chains)

    def _shape(self, request: Request) -> tuple[int, list[int], int, int]:
        room = min(MAX_FOUND, self.most_paths - len(request.table))
        chain_fields = 3 * self._kinds.band.antennas + 1 if request.chains else 0
        return self._kinds.count, self._radices, room, chain_fields


def _with_table(request: Request, table: Table) -> Request:
    return request if len(table) == len(request.table) else request._replace(table=table)


def _context(announcement: bytes, base: State) -> int:
    return zlib.crc32(announcement[: -LOOP_ANNOUNCEMENT.crc_bytes], base.digest)


def _digest(report: bytes, context: int) -> int:
    return zlib.crc32(report[: -LOOP_REPORT.crc_bytes], context) or 1
