"""The controls of a simulation: what is cabled to the array, the SNR and where the user stands."""

import threading
from collections import OrderedDict

from ..core.checks import finite_number, whole_number
from ..core.link import Link
from .impairments import Impairments
from .medium import Conditions
from .scenes import FixedScene, RandomScene, Scene

_SNR_RANGE_DB = 300


class Controls:
    """Fixes each sounding's conditions when it is sent and remembers them for its answer.

    Args:
        memory: How many soundings may await their answer.
    """

    def __init__(
        self,
        link: Link,
        scene: Scene | None,
        snr_db: float,
        impairments: Impairments,
        seed: int,
        memory: int,
    ) -> None:
        if scene is not None and not callable(getattr(scene, "draw", None)):
            raise ValueError(
                f"scene must be a RandomScene, MovingScene or FixedScene, not {scene!r}"
            )
        self._link = link
        self._scene = RandomScene() if scene is None else scene
        self._seed = whole_number("seed", seed, 0, (1 << 64) - 1)
        self._planned_retunes = impairments.retunes
        self._memory = memory
        self._lock = threading.Lock()
        self._cable: Scene | None = None
        self._user_angle = 0.0
        self._retunes = 0
        self._sent: OrderedDict[int, tuple[float, Conditions]] = OrderedDict()
        self.next_sounding = 0
        self.set_snr_db(snr_db)

    def set_snr_db(self, snr_db: float) -> int:
        if abs(finite_number("snr_db", snr_db)) > _SNR_RANGE_DB:
            raise ValueError(f"snr_db must be within ±{_SNR_RANGE_DB}, not {snr_db}")
        with self._lock:
            self._snr_db = float(snr_db)
            return self.next_sounding

    def set_user_angle(self, angle: float) -> int:
        with self._lock:
            self._user_angle = finite_number("user_angle", angle)
            return self.next_sounding

    def connect(self, angle: float | None) -> int:
        """Puts one path from `angle` in place of the scene; None brings the scene back."""
        with self._lock:
            self._cable = None if angle is None else FixedScene(0.0, angle, 1.0)
            return self.next_sounding

    def retune(self) -> int:
        with self._lock:
            self._retunes += 1
            return self.next_sounding

    def begin(self, sounding: int | None, moment: float) -> Conditions:
        """The conditions of a sounding that is sent now. It is the next unless numbered."""
        with self._lock:
            conditions = self._draw(self.next_sounding if sounding is None else sounding)
            self._sent.pop(conditions.sounding, None)
            self._sent[conditions.sounding] = moment, conditions
            if len(self._sent) > self._memory:
                self._sent.popitem(last=False)
            self.next_sounding = (conditions.sounding + 1) % (1 << 32)
            return conditions

    def of(self, sounding: int) -> Conditions:
        with self._lock:
            return self._sent[sounding][1] if sounding in self._sent else self._draw(sounding)

    def latest(self, moment: float) -> Conditions:
        """Those of the last sounding sent up to `moment`."""
        with self._lock:
            earlier = (sent for when, sent in reversed(self._sent.values()) if when <= moment)
            return next(earlier, None) or self._draw(0)

    def _draw(self, sounding: int) -> Conditions:
        paths = (self._cable or self._scene).draw(self._link, self._seed, sounding)
        if self._cable is None:
            paths = paths.turned(self._user_angle)
        retunes = self._retunes + sum(first <= sounding for first in self._planned_retunes)
        return Conditions(sounding, paths, self._snr_db, retunes)
