"""Takes the station out of the loop for as long as its chains are being measured."""

import threading
from typing import Any

import pmt
from numpy.typing import NDArray

from ..calibration import Calibration
from ..calibration.measurement import ChainMeasurement
from ..core.checks import positive_number
from ..core.link import Link
from .envelope import Kind, seal, unseal
from .loop_pdus import message_bytes, reply_meta
from .message_block import MessageBlock
from .pdu import Meta, read_pdu, require

SOUNDINGS = pmt.intern("soundings")


class Calibrator(MessageBlock):
    """Passes `soundings` on, except during `measure`, when it answers them with probe `bursts`."""

    def __init__(self, link: Link, transmits: bool) -> None:
        super().__init__("calibrator", outputs=("soundings", "bursts"))
        self._link = link
        self._transmits = transmits
        self._measurement: ChainMeasurement | None = None
        self._changed = threading.Condition()
        self.on_message("soundings", self._take_sounding)
        self.on_pdu("messages", self._take_message)

    def measure(self, reference_angle: float, soundings: int, timeout: float) -> Calibration:
        """Waits for the result, or until `timeout` seconds have brought no progress."""
        timeout = positive_number("timeout", timeout)
        measurement = ChainMeasurement(self._link, reference_angle, soundings, self._transmits)
        with self._changed:
            if self._measurement:
                raise ValueError("the chains are being measured already")
            self._measurement = measurement
            try:
                while (progress := measurement.progress) < 1:
                    if not self._wait_beyond(measurement, progress, timeout):
                        raise TimeoutError(f"calibration stalled, {measurement.waiting_for}")
            finally:
                self._measurement = None
        return measurement.result()

    def _wait_beyond(self, measurement: ChainMeasurement, progress: float, timeout: float) -> bool:
        return self._changed.wait_for(lambda: measurement.progress > progress, timeout)

    def _take_sounding(self, message: Any) -> None:
        with self._changed:
            if self._measurement is None:
                self.message_port_pub(SOUNDINGS, message)
                return
            meta, channel = read_pdu(message)
            self._measurement.add_sounding(channel, require(meta, "noise_variance", float))
            self._changed.notify()
            if self._transmits:
                burst = reply_meta(self._link, meta)
                weights, control = self._measurement.next_probe(burst["pdu_num"])
                burst |= {"message": seal(Kind.PROBE), "control_weights": control}
                self.publish("bursts", burst, weights)

    def _take_message(self, _: Meta, data: NDArray[Any]) -> None:
        with self._changed:
            if self._measurement:
                kind, body = unseal(message_bytes(data))
                if kind == Kind.PROBE_ANSWER:
                    self._measurement.add_answer(body)
                    self._changed.notify()
