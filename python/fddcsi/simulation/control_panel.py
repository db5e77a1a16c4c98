"""What can be changed while a simulation runs."""

import cmath
import functools
from collections.abc import Callable, Sequence
from numbers import Complex
from typing import Any

import numpy as np

from ..blocks.message_block import Tally
from ..core.checks import finite_number, one_of, whole_number
from .hardware import STATION
from .mobile_scenes import checked_speed
from .world import World

_SNR_RANGE_DB = 300
_GAIN_RANGE_DB = 150  # so that no product of them overflows single precision


def _setter(method: Callable[..., int]) -> Callable[..., int]:
    """An exception in a slider's callback would abort the flowgraph."""

    @functools.wraps(method)
    def guarded(self: "ControlPanel", *arguments: Any, **keywords: Any) -> int:
        try:
            return method(self, *arguments, **keywords)
        except ValueError as error:
            self._tally.warn("bad_settings", f"ignored {method.__name__}: {error}")
            return self._world.controls.next_round

    return guarded


class ControlPanel:
    """A change acts from the next sounding, whose number each method returns.

    With several users that is the number of the station's next burst. A bad value changes nothing:
    it is logged and counted as `bad_settings`. `user=None` means every user.
    """

    def __init__(self, world: World, tally: Tally) -> None:
        self._world, self._tally = world, tally
        self._change = world.controls.change

    def connect_antennas(self) -> int:
        """Puts the scene between the radios, as at the start."""
        return self._change(splitter=False, reference_angle=None)

    def connect_splitter(self) -> int:
        """Cables the user to all of the station's ports, past the antennas: a flat channel."""
        return self._change(splitter=True, reference_angle=None)

    @_setter
    def connect_reference(self, angle: float) -> int:
        """Leaves a single path into the antennas, from `angle` radians off broadside."""
        return self._change(splitter=False, reference_angle=finite_number("angle", angle))

    @_setter
    def set_snr_db(self, snr_db: float) -> int:
        """The noise at every receiver, as the argument `snr_db`."""
        return self._change(snr_db=checked_snr_db(snr_db))

    @_setter
    def set_user_angle(self, angle: float) -> int:
        """Turns the whole scene by `angle` radians about the array."""
        return self._change(user_angle=finite_number("user_angle", angle))

    @_setter
    def set_speed(self, speed: float, user: int | None = None) -> int:
        """In m/s. The user goes on from where it is, once the bursts under way have been sent."""
        speed = checked_speed(speed)
        sceneries = [self._world.media[each].scenery for each in _chosen(self._world, user)]
        mobile = [scenery for scenery in sceneries if scenery.is_mobile]
        if not mobile:
            raise ValueError("this scene has no speed; use ClusterScene, MovingScene or RayScene")
        for scenery in mobile:
            scenery.odometer.set_speed(speed)
        return self._world.controls.next_round

    @_setter
    def set_path_loss_db(
        self, path_loss_db: float | Sequence[float], user: int | None = None
    ) -> int:
        """Weakens the signals in both directions, and leaves the noise."""
        return self._change(path_loss_db=_path_losses(self._world, path_loss_db, user))

    @_setter
    def set_user_on(self, on: bool, user: int | None = None) -> int:
        """A radio that is off hears only noise, and nobody hears it. Its clock runs on."""
        return self._change(switched_on=dict.fromkeys(_chosen(self._world, user), bool(on)))

    @_setter
    def set_gains(
        self, end: str, rx_db: float = 0.0, tx_db: float = 0.0, user: int | None = None
    ) -> int:
        """The gains of the "station" or the "user", against those at the start.

        `rx_db` acts at once, on signal and noise alike, before the converter.
        """
        radios = [STATION]
        if one_of("end", end, ("station", "user")) == "user":
            radios = [1 + each for each in _chosen(self._world, user)]
        rx_db, tx_db = checked_gains(rx_db, tx_db)
        return self._change(
            rx_gain_db=dict.fromkeys(radios, rx_db), tx_gain_db=dict.fromkeys(radios, tx_db)
        )

    @_setter
    def set_chain_gain(self, direction: str, antenna: int, gain: complex) -> int:
        """Scales one "rx" or "tx" chain of the station: 1j turns it by 90 degrees, 0 kills it."""
        chain = (
            one_of("direction", direction, ("rx", "tx")),
            whole_number("antenna", antenna, 0, self._world.link.antennas - 1),
        )
        if not isinstance(gain, Complex) or not cmath.isfinite(gain) or abs(gain) > 1000:
            raise ValueError(f"gain must be a complex number of at most 1000, not {gain!r}")
        return self._change(chain_gains={chain: complex(gain)})

    def retune(self) -> int:
        """Gives the station's chains new phases, as tuning a device again does."""
        return self._world.controls.retune()


def checked_gains(rx_db: float, tx_db: float) -> tuple[float, float]:
    return _decibels("rx_db", rx_db, _GAIN_RANGE_DB), _decibels("tx_db", tx_db, _GAIN_RANGE_DB)


def checked_snr_db(snr_db: float) -> float:
    return _decibels("snr_db", snr_db, _SNR_RANGE_DB)


def place_users(world: World, path_loss_db: float | Sequence[float], user_angle: float) -> None:
    """For a constructor, where a bad value raises."""
    world.controls.change(
        path_loss_db=_path_losses(world, path_loss_db, None),
        user_angle=finite_number("user_angle", user_angle),
    )


def _chosen(world: World, user: int | None) -> Sequence[int]:
    users = len(world.users)
    return range(users) if user is None else [whole_number("user", user, 0, users - 1)]


def _path_losses(world: World, losses: Any, user: int | None) -> dict[int, float]:
    users = _chosen(world, user)
    losses = list(losses) if np.ndim(losses) else [losses] * len(users)
    if len(losses) != len(users):
        raise ValueError(f"give one path_loss_db, or one for each of the {len(users)} users")
    return {
        each: _decibels("path_loss_db", loss, _GAIN_RANGE_DB)
        for each, loss in zip(users, losses, strict=True)
    }


def _decibels(name: str, value: float, most: float) -> float:
    if abs(finite_number(name, value)) > most:
        raise ValueError(f"{name} must be within ±{most}, not {value}")
    return float(value)
