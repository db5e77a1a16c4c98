"""The keys and counts that go with the station's CSI."""

from collections import deque

from ..core.link import Link
from ..downlink import Reconstruction
from .message_block import Tally
from .pdu import Meta

# Good CSI is flagged about once in a hundred, and so next to never this often.
_FLAGS_BEFORE_HINT, _RECENT = 5, 20


def verdict_meta(csi: Reconstruction) -> Meta:
    return {
        "estimated_nmse_db": float(csi.estimated_nmse_db),
        "model_mismatch": bool(csi.model_mismatch),
        "too_fast": bool(getattr(csi, "too_fast", False)),
    }


class FlagCount:
    """Counts CSI and its flags, and says when many of them point to an uncalibrated array."""

    def __init__(self, tally: Tally, link: Link) -> None:
        self._tally = tally
        self._is_array = link.antennas > 1
        self._recent: deque[bool] = deque(maxlen=_RECENT)

    def count(self, flagged: bool, calibrated: bool) -> None:
        self._tally.count("completed")
        self._tally.count("model_mismatch", flagged)
        self._recent.append(flagged and self._is_array and not calibrated)
        if sum(self._recent) >= _FLAGS_BEFORE_HINT:
            self._recent.clear()
            self._tally.warn(
                "uncalibrated",
                "the CSI keeps being flagged and the array has no calibration; turn "
                "self-calibration on, or calibrate the station and give it the file",
            )
