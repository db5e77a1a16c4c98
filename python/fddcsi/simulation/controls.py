"""The controls of a simulation, and the rounds from which a change of them acts.

A round is one burst of the leading end with the answers to it: a sounding and the station's pilots
for one user, and a burst of the station's and everybody's soundings for several.
"""

import cmath
import math
import threading
from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from .impairments import Impairments
from .randomness import Draw, generator

_LOOSE_PHASE = math.radians(20)  # rms

Chain = tuple[str, int]  # "rx" or "tx", and the station's antenna


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The mappings hold what differs from the start. Radio 0 is the station, 1 + u is user u."""

    snr_db: float = 0.0
    user_angle: float = 0.0
    splitter: bool = False
    reference_angle: float | None = None
    retunes: int = 0
    chain_gains: Mapping[Chain, complex] = field(default_factory=dict)
    path_loss_db: Mapping[int, float] = field(default_factory=dict)  # by user
    switched_on: Mapping[int, bool] = field(default_factory=dict)  # by user
    rx_gain_db: Mapping[int, float] = field(default_factory=dict)  # by radio
    tx_gain_db: Mapping[int, float] = field(default_factory=dict)  # by radio

    def rx_gain(self, radio: int) -> float:
        return 10 ** (self.rx_gain_db.get(radio, 0.0) / 20)

    def tx_gain(self, radio: int) -> float:
        return 10 ** (self.tx_gain_db.get(radio, 0.0) / 20)

    def path_gain(self, user: int) -> float:
        return 10 ** (-self.path_loss_db.get(user, 0.0) / 20)


class Round(NamedTuple):
    number: int
    settings: Settings


class Controls:
    """Fixes each round's settings when it begins and remembers them for its answers.

    Args:
        memory: How many rounds may await their answers.
    """

    def __init__(self, impairments: Impairments, seed: int, memory: int) -> None:
        self.settings = Settings()
        self.next_round = 0
        self._impairments, self._seed, self._memory = impairments, seed, memory
        self._lock = threading.Lock()
        self._begun: OrderedDict[int, tuple[float, Round]] = OrderedDict()

    def change(self, **changes: Any) -> int:
        """A dict adds to the setting's entries. Returns the first round that has the change."""
        with self._lock:
            for name, value in changes.items():
                if isinstance(value, dict):
                    changes[name] = getattr(self.settings, name) | value
            self.settings = replace(self.settings, **changes)
            return self.next_round

    def retune(self) -> int:
        with self._lock:
            self.settings = replace(self.settings, retunes=self.settings.retunes + 1)
            return self.next_round

    def begin(self, number: int | None, moment: float) -> Round:
        """The round that begins now. It is the next unless numbered."""
        with self._lock:
            begun = self._round(self.next_round if number is None else number)
            self._begun.pop(begun.number, None)
            self._begun[begun.number] = moment, begun
            if len(self._begun) > self._memory:
                self._begun.popitem(last=False)
            self.next_round = (begun.number + 1) % (1 << 32)
            return begun

    def numbered(self, number: int) -> Round:
        with self._lock:
            return self._begun[number][1] if number in self._begun else self._round(number)

    def latest(self, moment: float) -> Round:
        """The last round that began up to `moment`."""
        with self._lock:
            earlier = (begun for when, begun in reversed(self._begun.values()) if when <= moment)
            return next(earlier, None) or self._round(0)

    def _round(self, number: int) -> Round:
        """Adds the retunes, jumps and loose cables that the impairments plan for this round."""
        planned, gains = self._impairments, dict(self.settings.chain_gains)
        for direction, jumps in ("rx", planned.rx_jumps), ("tx", planned.tx_jumps):
            for first, antenna in jumps.items():
                if first <= number:
                    gains[direction, antenna] = 1j * gains.get((direction, antenna), 1)
        loose = [("rx", one) for one in planned.loose_rx] + [
            ("tx", one) for one in planned.loose_tx
        ]
        if loose:
            rng = generator(self._seed, Draw.LOOSE_CABLE, number)
            for chain in loose:
                gains[chain] = gains.get(chain, 1) * cmath.exp(1j * rng.normal(0, _LOOSE_PHASE))
        retunes = self.settings.retunes + sum(first <= number for first in planned.retunes)
        return Round(number, replace(self.settings, retunes=retunes, chain_gains=gains))
