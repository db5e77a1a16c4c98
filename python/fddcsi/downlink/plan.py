"""A sounding's downlink pilots, as both ends know them."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _downlink  # type: ignore[attr-defined]
from ..core import limits
from ..core.link import SPEED_OF_LIGHT, Band, Link
from . import announcement
from .announcement import Announcement
from .comb import regular_tones, scattered_tones
from .framing import report_context

MAX_MIXED_PILOTS = 1 << 14  # unless one symbol has more; the fit's time grows with them
MAX_MIXED_SYMBOLS = 32  # they must fit the turnaround, and the channel must hold still
MAX_PILOT_PRODUCTS = 1 << 24  # pilots × the greater of antennas and paths

_BEAM_FLOOR = (
    0.3  # of one element's gain: a path weaker than this in the control beam pulls no more
)
_BEAM_ROUNDS = 8  # the control beam need only leave no path in a null


class PilotPlan:
    """The pilots that the station sends. Get one from `plan_pilots` or `from_bytes`.

    Everything follows from the announced bytes, so both ends hold the same plan.

    Attributes:
        sounding: The sounding's number, modulo 65536.
        symbols: How many OFDM symbols the pilots take.
        symbol, subcarrier: [pilot], where each is sent.
        weights: [pilot, antenna], each of unit norm.
        control_weights: [antenna], a unit-norm beam that covers all the paths.
        delay, angle: The announced paths as quantised, strongest first. Paths that were not worth
            the feedback are left out; one whose direction is ambiguous is there once for each.
    """

    def __init__(self, link: Link, announced: Announcement, data: bytes) -> None:
        self.link = link
        self.sounding = announced.sounding
        self.symbols = announced.symbols
        self._announced = announced
        self._data = data
        self._crc = report_context(data)
        _check_size(link, announced)

    @classmethod
    def from_bytes(cls, link: Link, data: bytes) -> PilotPlan:
        """Raises ValueError if `data` is corrupt, of a newer version or for another link."""
        check_line(link)
        return cls(link, announcement.from_bytes(link, data), bytes(data))

    def to_bytes(self) -> bytes:
        """The announcement."""
        return self._data

    def __reduce__(self) -> tuple[Any, ...]:
        return PilotPlan.from_bytes, (self.link, self._data)

    def __repr__(self) -> str:
        return (
            f"<PilotPlan of sounding {self.sounding}: {len(self.delay)} paths, "
            f"{len(self.symbol)} pilots in {self.symbols} symbols>"
        )

    @cached_property
    def symbol(self) -> NDArray[np.int64]:
        per_symbol = len(regular_tones(self.link, self._announced.comb))
        return _frozen(np.arange(self.symbols).repeat(per_symbol))

    @cached_property
    def subcarrier(self) -> NDArray[np.int64]:
        tones, repeats = self._grid
        return _frozen(np.concatenate([tones] * repeats, dtype=np.int64))

    @cached_property
    def weights(self) -> NDArray[np.complex64]:
        return _frozen(self._model.pilot_weights(*self._grid))

    @cached_property
    def delay(self) -> NDArray[np.float64]:
        return _frozen(
            np.array([turns for turns, _ in self._places]) / self.link.subcarrier_spacing
        )

    @cached_property
    def angle(self) -> NDArray[np.float64]:
        return _frozen(np.arcsin([sine for _, sine in self._places]))

    @cached_property
    def control_weights(self) -> NDArray[np.complex64]:
        antennas = self.link.antennas
        weights = np.eye(1, antennas, antennas // 2, complex)[0]  # one element reaches everywhere
        if self.symbols:
            turns = np.sin(self.angle) * turns_per_sine(self.link.downlink)
            steering = np.exp(-2j * np.pi * np.outer(turns, np.arange(antennas) - antennas // 2))
            worth = 2 ** (-np.array([path.level for path in self._announced.paths]) / 2)
            weights = covering_beam(steering, worth)
        return _frozen(weights.astype(np.complex64))

    @cached_property
    def _places(self) -> list[tuple[float, float]]:
        """Each path's delay, in turns from tone to tone, and its sine."""
        places = []
        for level, delay, sine, _ in self._announced.paths:
            delay_steps, sine_steps = announcement.steps(
                self.link, self._announced.precision, level
            )
            places.append(
                (delay / (delay_steps * self.link.downlink_subcarriers), sine / (sine_steps or 1))
            )
        return places

    @cached_property
    def _grid(self) -> tuple[NDArray[np.intc], int]:
        """Some tones, and how many times over they are used."""
        announced = self._announced
        if not self.symbols:
            return np.zeros(0, np.intc), 1
        if announced.scattered:
            return scattered_tones(self.link, announced.comb, self.symbols).ravel(), 1
        return regular_tones(self.link, announced.comb), self.symbols

    @cached_property
    def _model(self) -> Any:
        announced, scale = self._announced, turns_per_sine(self.link.downlink)
        aliases = [path.alias for path in announced.paths] + [False]
        paths = [
            (turns, sine * scale, path.level, path.alias or aliases[index + 1])
            for index, (path, (turns, sine)) in enumerate(
                zip(announced.paths, self._places, strict=True)
            )
        ]
        return _downlink.Model(
            self.link.downlink,
            paths,
            announced.published,
            announced.narrowband,
            2.0**announced.snr,
            2.0**-announced.unannounced,
            8 * announced.feedback_bytes,
        )


def check_link(link: Link) -> None:
    if not isinstance(link, Link):
        raise ValueError(f"link must be a Link, not {type(link).__name__}")


def check_line(link: Link) -> None:
    check_link(link)
    if not link.array.is_line:
        raise ValueError(
            "plan_pilots and PilotPlan need a uniform line of antennas with one polarisation; "
            "for this array, use StationLoop and UserLoop"
        )


def check_plan(plan: PilotPlan) -> None:
    if not isinstance(plan, PilotPlan):
        raise ValueError(f"plan must be a PilotPlan, not {type(plan).__name__}")


def turns_per_sine(band: Band) -> float:
    """Turns of phase from antenna to antenna for a path from endfire."""
    return band.carrier * band.element_spacing / SPEED_OF_LIGHT


def most_mixed_symbols(link: Link, comb: int) -> int:
    pilots = min(MAX_MIXED_PILOTS, limits.MAX_CHANNEL_VALUES // link.antennas)
    return min(max(pilots // len(regular_tones(link, comb)), 1), MAX_MIXED_SYMBOLS)


def _check_size(link: Link, announced: Announcement) -> None:
    if not announced.published and announced.symbols > most_mixed_symbols(link, announced.comb):
        raise ValueError(f"the announcement's {announced.symbols} pilot symbols are too many")
    pilots = announced.symbols * len(regular_tones(link, announced.comb))
    if pilots * max(link.antennas, len(announced.paths)) > MAX_PILOT_PRODUCTS:
        raise ValueError(
            f"{pilots} pilots for {len(announced.paths)} paths on {link.antennas} antennas are "
            "too many; use a wider comb, fewer paths or pilot type 2"
        )


def covering_beam(
    steering: NDArray[np.complex128], worth: NDArray[np.float64]
) -> NDArray[np.complex128]:
    """Climbs Σ worth · log(floor + gain towards each path), which leaves no path in a null."""
    # Golden-ratio phases start it off any symmetry. einsum keeps a threaded BLAS out of it.
    pull = np.sqrt(worth) * np.exp(2j * np.pi * 0.618 * np.arange(len(worth)) ** 2)
    weights = np.zeros(steering.shape[1], complex)
    for _ in range(_BEAM_ROUNDS):
        step = np.einsum("p,pm->m", pull, steering.conj())
        weights += step / np.sqrt(np.sum(abs(step) ** 2))
        weights /= np.sqrt(np.sum(abs(weights) ** 2))
        response = np.einsum("pm,m->p", steering, weights)
        pull = worth * response / (_BEAM_FLOOR + abs(response) ** 2)
    return weights


def _frozen(values: NDArray[Any]) -> NDArray[Any]:
    values.flags.writeable = False
    return values
