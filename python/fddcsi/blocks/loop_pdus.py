"""The PDUs that pass between the loop's blocks, read with their checks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core import limits
from ..core.checks import whole_number
from ..core.link import Link
from ..estimation import Paths
from .pdu import DeviceTime, Meta, require

FEEDBACK_ROUTES = ("air", "wired")


def sounding_number(meta: Meta, key: str = "pdu_num") -> int:
    return whole_number(key, require(meta, key, int), 0, 2**32 - 1)


def user_number(meta: Meta, users: int) -> int:
    """A PDU without the key, as earlier releases made them, is user 0's."""
    return whole_number("user", meta.get("user", 0), 0, users - 1)


def message_bytes(data: NDArray[Any]) -> bytes:
    if data.dtype != np.uint8 or data.size > limits.MAX_MESSAGE_BYTES:
        raise ValueError(f"a message is a u8 vector of at most {limits.MAX_MESSAGE_BYTES} bytes")
    return data.tobytes()


def checked_grid(data: NDArray[Any], *shape: int) -> NDArray[np.complex64]:
    """`data`, which must be finite OFDM symbols, each of this shape."""
    if data.dtype != np.complex64 or data.shape[1:] != shape:
        raise ValueError(f"expected c32 symbols of shape {shape}, not {data.dtype} {data.shape}")
    if not np.isfinite(data).all():
        raise ValueError("the symbols hold NaN or infinity")
    return data


def reply_meta(link: Link, sounding: Meta) -> Meta:
    """The number and time of the downlink burst that answers a sounding."""
    meta: Meta = {"pdu_num": sounding_number(sounding)}
    if "rx_time" in sounding:
        meta["tx_time"] = require(sounding, "rx_time", DeviceTime).after(link.turnaround)
    return meta


def checked_sounding(link: Link, channel: NDArray[Any]) -> NDArray[np.complex64]:
    shape = link.uplink.shape
    if channel.dtype != np.complex64 or channel.shape != shape:
        raise ValueError(f"a sounding is c32 {shape}, not {channel.dtype} {channel.shape}")
    return channel


def paths_meta(paths: Paths) -> Meta:
    """The keys of a paths PDU, whose data is `paths.gain`."""
    return {
        "delay": paths.delay,
        "angle": paths.angle,
        "elevation": paths.elevation,
        "path_id": np.arange(len(paths)) if paths.ids is None else paths.ids.astype(np.int64),
        "noise_variance": float(paths.noise_variance),
        "residual_power": float(paths.residual_power),
        "narrowband": paths.narrowband,
    }


def path_gains(link: Link, gain: NDArray[Any]) -> NDArray[Any]:
    """Gives gains their axis of polarisations back, which a PDU's key does not keep."""
    return gain.reshape(-1, 2) if link.array.polarisations == 2 else gain


def read_paths(link: Link, meta: Meta, gain: NDArray[Any]) -> Paths:
    if gain.dtype != np.complex64:
        raise ValueError("the gains of a paths PDU must be a c32 vector")
    return Paths(
        link=link,
        delay=require(meta, "delay", np.ndarray),
        angle=require(meta, "angle", np.ndarray),
        elevation=meta.get("elevation"),
        gain=path_gains(link, gain),
        noise_variance=meta.get("noise_variance", 0.0),
        residual_power=meta.get("residual_power", 0.0),
        narrowband=meta.get("narrowband") is True,
    )
