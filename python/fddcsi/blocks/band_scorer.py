"""The paper's receive-only experiment: one part of a wide sounding predicts another."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..calibration.calibration import inverse
from ..core.checks import one_of, whole_number
from ..core.link import Link
from ..evaluation.split_band import NO_FEEDBACK, evaluate, split_bands
from ..files.measurement import Measurement
from .message_block import MessageBlock
from .pdu import Meta

# The paper takes 45 MHz and 15 MHz from the two edges of 90 MHz.
_IN_BAND_SHARE, _OUT_OF_BAND_SHARE = 1 / 2, 1 / 6


class band_scorer(MessageBlock):
    """Finds paths at the low edge of each sounding's band, and rebuilds the high edge from them.

    Input: `soundings`. When they come faster than they are scored, the newest wins.
    Output: `scores`, three floats that are also keys: `uplink_nmse_db` (the in-band fit),
    `inferred_nmse_db` (out of band, without feedback) and `downlink_nmse_db` (reconstructed).
    docs/counters.md lists the counters.

    Args:
        station: The `uplink_receiver` whose calibration corrects the soundings, if any.
        uplink_width, downlink_width: In Hz; a half and a sixth of the band unless given.
    """

    def __init__(
        self,
        link: Link,
        *,
        station: Any = None,
        uplink_width: float | None = None,
        downlink_width: float | None = None,
        pilot_type: int = 1,
        comb: int = 4,
        method: str = "enhanced",
    ) -> None:
        super().__init__("band_scorer", outputs=("scores",))
        self._band, self._station = link.on_air().uplink, station
        width = link.subcarriers * link.subcarrier_spacing
        self._bands = split_bands(
            self._measurement(np.ones(self._band.shape)),
            uplink_width=_IN_BAND_SHARE * width if uplink_width is None else uplink_width,
            downlink_width=_OUT_OF_BAND_SHARE * width if downlink_width is None else downlink_width,
        )
        self._options: dict[str, Any] = {
            "methods": (one_of("method", method, ("enhanced", "published")), NO_FEEDBACK),
            "pilot_type": whole_number("pilot_type", pilot_type, 1, 2),
            "comb": whole_number("comb", comb, 1, link.subcarriers),
        }
        self._newest: tuple[Meta, NDArray[Any]] | None = None
        self.on_pdu("soundings", self._keep)

    def _keep(self, meta: Meta, channel: NDArray[Any]) -> None:
        if channel.shape != self._band.shape or channel.dtype != np.complex64:
            raise ValueError(f"a sounding is complex and of shape {self._band.shape}")
        self.tally.count("skipped", self._newest is not None)
        self._newest = meta, channel

    def on_idle(self) -> None:
        newest, self._newest = self._newest, None
        try:
            if newest:
                self._score(*newest)
        except Exception as error:  # one that escaped would end the thread
            self.tally.warn("invalid", f"cannot score a sounding: {error}")

    def _score(self, meta: Meta, channel: NDArray[Any]) -> None:
        if self._station is not None and (calibration := self._station.calibration):
            channel = channel * inverse(calibration.rx)
        scores = list(evaluate(self._measurement(channel), self._bands, **self._options))
        if not scores:
            raise ValueError("too few of its tones are in use")
        rebuilt, inferred = scores
        errors = {
            "uplink_nmse_db": rebuilt.uplink_nmse_db,
            "inferred_nmse_db": inferred.downlink_nmse_db,
            "downlink_nmse_db": rebuilt.downlink_nmse_db,
        }
        self.publish("scores", meta | errors, np.array(list(errors.values())))
        self.tally.count("scored")

    def _measurement(self, channel: NDArray[Any]) -> Measurement:
        band = self._band
        return Measurement(
            h=np.where(band.mask[:, None], channel, 0).astype(np.complex64)[None],
            subcarrier_spacing=band.subcarrier_spacing,
            carrier=band.carrier,
            element_spacing=band.element_spacing,
        )
