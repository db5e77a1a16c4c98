"""The CSI log: a .npy file with one record for each sounding, readable at every moment."""

from __future__ import annotations

import math
import os
import struct
import threading
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..blocks.pdu import DeviceTime, Meta, require
from ..core import limits
from ..core.checks import whole_number
from ..core.link import Link
from ..files import output
from ..files.logged_csi import LOG_VERSION
from ..files.npy import read_npy_header
from ..files.text import FilePath

VERSION = LOG_VERSION
_LINK_FIELDS = ("subcarrier_spacing", "uplink_carrier", "downlink_carrier", "element_spacing")
_QUALITY_FIELDS = ("snr_db", "frequency_offset", "noise_variance", "residual_power")
_OPEN_SOUNDINGS = 4096  # that may wait for their other PDU

Records = NDArray[np.void]


def record_type(link: Link, max_paths: int, with_csi: bool) -> np.dtype[np.void]:
    gains = (max_paths, 2) if link.array.polarisations == 2 else (max_paths,)
    fields: list[tuple[Any, ...]] = [
        ("version", "<i8"),
        ("user", "<i8"),
        ("pdu_num", "<i8"),
        ("rx_seconds", "<i8"),
        ("rx_fraction", "<f8"),
        *((name, "<f8") for name in _LINK_FIELDS + _QUALITY_FIELDS),
        ("positions", "<f8", (link.antennas, 3)),
        ("polarisation", "i1", (link.antennas,)),
        ("clipped", "?"),
        ("calibrating", "?"),
        ("path_count", "<i8"),
        ("delay", "<f8", (max_paths,)),
        ("angle", "<f8", (max_paths,)),
        ("elevation", "<f8", (max_paths,)),
        ("gain", "<c8", gains),
        ("path_id", "<i8", (max_paths,)),
    ]
    if with_csi:
        # `has_csi` comes last so that it is written last.
        fields += [
            ("estimated_nmse_db", "<f8"),
            ("model_mismatch", "?"),
            ("feedback_bytes", "<i8"),
            ("announcement_bytes", "<i8"),
            ("csi", "<c8", link.downlink.shape),
            ("has_csi", "?"),
        ]
    return np.dtype(fields)


def read_csi_log(path: FilePath) -> Records:
    """The log's whole soundings, as a structured array that is mapped from the disk.

    Unlike `numpy.load`, this checks the version and also opens a copy that was cut short. A log
    has the fields of the version that wrote it.
    """
    with open(path, "rb") as file:
        try:
            header = read_npy_header(file)
        except ValueError as error:
            raise ValueError(f"{path} is not a CSI log: {error}") from None
        dtype = header.dtype
        if len(header.shape) != 1 or "version" not in (dtype.names or ()) or dtype.hasobject:
            raise ValueError(f"{path} is not a CSI log")
        present = (os.fstat(file.fileno()).st_size - header.size) // max(dtype.itemsize, 1)
        count = min(header.shape[0], present)
        if not count:
            return np.empty(0, dtype)
        records = np.asarray(np.memmap(file, dtype, "r", header.size, count))
    version = records["version"][0]
    if np.ndim(version) or version not in range(1, VERSION + 1):
        raise ValueError(
            f"{path} is a CSI log of version {version}, and this gr-fddcsi reads up to version "
            f"{VERSION}; upgrade"
        )
    return records


class CsiLogWriter:
    """Joins each sounding's `paths` and `csi` PDUs, in either order and from any thread.

    The first of the two appends a record, and only then is it counted in the file's header. The
    second completes that record in place.
    """

    def __init__(
        self, link: Link, path: FilePath, max_paths: int, with_csi: bool, overwrite: bool
    ) -> None:
        self._max_paths = whole_number("max_paths", max_paths, 1, limits.MAX_PATHS)
        self._dtype = record_type(link, max_paths, with_csi)
        self._blank = _blank_record(link, self._dtype)
        self._lock = threading.Lock()
        self._open: dict[tuple[object, ...], int] = {}
        self.soundings = 0
        self.paths_left_out = 0
        self._file = output.create(path, overwrite)
        if not self._file.seekable():
            raise ValueError(f"{path} is a pipe or a terminal; a CSI log needs a file")
        self._header_size = len(self._header(0))
        self._write(0, self._header(0))

    def __del__(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()

    def add_paths(self, meta: Meta, gain: NDArray[Any]) -> None:
        record = self._record(meta, gain)
        self._store("paths", meta, record, slice(0, self._offset("estimated_nmse_db")))

    def add_csi(self, meta: Meta, channel: NDArray[Any]) -> None:
        if "csi" not in (self._dtype.names or ()):
            raise ValueError("this log was made without room for CSI")
        shape = self._dtype["csi"].shape
        if channel.shape != shape or channel.dtype != np.complex64:
            raise ValueError(f"CSI must be complex and of shape {shape}, not {channel.shape}")
        record = self._record(meta, meta.get("path_gain", np.empty(0, np.complex64)))
        _copy_scalars(meta, record, ("estimated_nmse_db", "model_mismatch"))
        _copy_scalars(meta, record, ("feedback_bytes", "announcement_bytes"))
        record["csi"], record["has_csi"] = channel, True
        self._store("csi", meta, record, slice(self._offset("estimated_nmse_db"), None))

    def _record(self, meta: Meta, gain: object) -> Records:
        gain = self._path_gains(gain)
        record = self._blank.copy()
        record["pdu_num"] = require(meta, "pdu_num", int)
        record["user"] = require(meta, "user", int) if "user" in meta else 0
        if "rx_time" in meta:
            record["rx_seconds"], record["rx_fraction"] = require(meta, "rx_time", DeviceTime)
        _copy_scalars(meta, record, (*_QUALITY_FIELDS, "clipped", "calibrating"))
        record["path_count"] = kept = min(len(gain), self._max_paths)
        record["gain"][0, :kept] = gain[:kept]
        record["elevation"][0, :kept] = 0
        for name in ("delay", "angle", "elevation", "path_id") if kept else ():
            if name in meta or name in ("delay", "angle"):
                values = require(meta, name, np.ndarray)
                if values.shape != (len(gain),) or values.dtype != self._dtype[name].base:
                    raise ValueError(f"{name!r} must hold one number for each path")
                record[name][0, :kept] = values[:kept]
        return record

    def _path_gains(self, gain: object) -> NDArray[np.complex64]:
        """[path], or on two polarisations [path, 2], which may come flattened."""
        each = self._dtype["gain"].shape[1:]
        if not isinstance(gain, np.ndarray) or gain.dtype != np.complex64:
            raise ValueError("the paths' gains must be a c32 vector")
        if gain.shape[1:] not in ((), each) or gain.size % math.prod(each):
            raise ValueError(f"each path needs {math.prod(each)} gain(s), one a polarisation")
        return gain.reshape(-1, *each)

    def _store(self, kind: str, meta: Meta, record: Records, own_bytes: slice) -> None:
        sounding = meta.get("user", 0), meta["pdu_num"], meta.get("rx_time")
        other = "csi" if kind == "paths" else "paths"
        with self._lock:
            row = self._open.pop((other, *sounding), None)
            if row is not None:
                self._write(self._position(row) + own_bytes.start, record.tobytes()[own_bytes])
                return
            self._write(self._position(self.soundings), record.tobytes())
            self._write(0, self._header(self.soundings + 1))
            self._open[(kind, *sounding)] = self.soundings
            if len(self._open) > _OPEN_SOUNDINGS:
                del self._open[next(iter(self._open))]
            self.soundings += 1
            self.paths_left_out += max(np.size(meta.get("delay", ())) - self._max_paths, 0)

    def _offset(self, field: str) -> int:
        """Where a field starts; the record's end if it has no such field."""
        fields: Any = self._dtype.fields
        return fields[field][1] if field in fields else self._dtype.itemsize

    def _position(self, row: int) -> int:
        return self._header_size + row * self._dtype.itemsize

    def _header(self, count: int) -> bytes:
        """A .npy header whose length does not depend on the count."""
        text = f"{{'descr': {self._description}, 'fortran_order': False, 'shape': ({count:20},)}}"
        text += " " * (-(len(text) + 11) % 64) + "\n"
        return b"\x93NUMPY\x01\x00" + struct.pack("<H", len(text)) + text.encode()

    @cached_property
    def _description(self) -> str:
        return repr(self._dtype.descr)

    def _write(self, position: int, data: bytes) -> None:
        self._file.seek(position)
        output.write_all(self._file, data)


def _blank_record(link: Link, dtype: np.dtype[np.void]) -> Records:
    """What is not known is NaN, -1 or False, and a missing path has no gain."""
    record = np.zeros(1, dtype)
    for name in dtype.names or ():
        record[name] = {"f": np.nan, "c": np.nan, "i": -1, "b": False}[dtype[name].base.kind]
    record["version"], record["gain"] = VERSION, 0
    record["positions"], record["polarisation"] = link.array.positions, link.array.polarisation
    for name in _LINK_FIELDS:
        record[name] = getattr(link, name)
    return record


def _copy_scalars(meta: Meta, record: Records, names: tuple[str, ...]) -> None:
    for name in names:
        if name in meta:
            if not isinstance(meta[name], int | float):
                raise ValueError(f"{name!r} must be a number")
            record[name] = meta[name]
