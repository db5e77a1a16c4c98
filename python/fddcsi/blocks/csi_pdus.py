"""The keys and counts that go with the station's CSI."""

from ..core.link import Link
from ..downlink import Reconstruction
from .message_block import Tally
from .pdu import Meta

_FLAGS_BEFORE_HINT = 8  # in a row; good CSI is flagged too seldom for that


def verdict_meta(csi: Reconstruction) -> Meta:
    return {
        "estimated_nmse_db": float(csi.estimated_nmse_db),
        "model_mismatch": bool(csi.model_mismatch),
        "too_fast": bool(getattr(csi, "too_fast", False)),
    }


def csi_meta(csi: Reconstruction, announcement_bytes: int, report_bytes: int) -> Meta:
    sizes = {"feedback_bytes": report_bytes, "announcement_bytes": announcement_bytes}
    return verdict_meta(csi) | sizes


class FlagCount:
    """Counts CSI and its flags, and says when a run of them points to an uncalibrated array."""

    def __init__(self, tally: Tally, link: Link) -> None:
        self._tally = tally
        self._is_array = link.antennas > 1
        self._run = 0

    def count(self, flagged: bool, calibrated: bool) -> None:
        self._tally.count("completed")
        self._tally.count("model_mismatch", flagged)
        self._run = self._run + 1 if flagged else 0
        if self._run == _FLAGS_BEFORE_HINT and self._is_array and not calibrated:
            self._tally.warn(
                "uncalibrated",
                "the CSI keeps being flagged and the array has no calibration; turn "
                "self-calibration on, or calibrate the station and give it the file",
            )
