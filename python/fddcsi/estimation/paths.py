"""The paths of one sounding."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.checks import non_negative_number
from ..core.link import Link
from ..core.model import channel_response, checked_paths, direction


class Path(NamedTuple):
    """One row of `Paths`."""

    delay: float
    angle: float
    elevation: float
    gain: complex | NDArray[np.complex128]
    power: float
    id: int | None


@dataclass(frozen=True, eq=False, init=False)
class Paths:
    """Propagation paths on a link's uplink. An estimator lists the strongest first.

    `paths[0]` is one `Path`; a slice, a mask or a list of indices gives `Paths`. Printing gives a
    table.

    Attributes:
        delay: Seconds, signed.
        angle: Radians from broadside.
        elevation: Radians, positive from above. Zero unless given.
        gain: Complex, in the units of the channel that was measured. It is [path] on one
            polarisation and [path, 2] on two.
        noise_variance: Of one usable [subcarrier, antenna] entry.
        residual_power: What the fit leaves in one such entry, noise included.
        narrowband: Whether the paths were fitted without beam squint.
        ids: From a tracker, a number that stays with each path; otherwise None.
    """

    link: Link
    delay: NDArray[np.float64]
    angle: NDArray[np.float64]
    elevation: NDArray[np.float64]
    gain: NDArray[np.complex128]
    noise_variance: float
    residual_power: float
    narrowband: bool
    ids: NDArray[np.int64] | None

    def __init__(
        self,
        *,
        link: Link,
        delay: ArrayLike,
        angle: ArrayLike,
        gain: ArrayLike,
        elevation: ArrayLike | None = None,
        noise_variance: float = 0.0,
        residual_power: float = 0.0,
        narrowband: bool = False,
        ids: ArrayLike | None = None,
    ) -> None:
        if not isinstance(link, Link):
            raise ValueError(f"link must be a Link, not {type(link).__name__}")
        if isinstance(elevation, np.ndarray) and not elevation.any():
            elevation = None  # so that `replace` can give level paths another length
        delay, angle, elevation, gain = checked_paths(
            delay, angle, elevation, gain, link.array.polarisations
        )
        if ids is not None:
            ids = np.array(ids, np.int64)
            if ids.shape != delay.shape:
                raise ValueError(f"ids must have one entry for each of the {len(gain)} paths")
        vars(self).update(
            link=link,
            delay=delay,
            angle=angle,
            elevation=elevation,
            gain=gain,
            noise_variance=non_negative_number("noise_variance", noise_variance),
            residual_power=non_negative_number("residual_power", residual_power),
            narrowband=bool(narrowband),
            ids=ids,
        )

    @property
    def power(self) -> NDArray[np.float64]:
        """[path]: the squared gain, as a mean over the antennas."""
        power: NDArray = abs(self.gain) ** 2
        return power if power.ndim == 1 else power[:, self.link.array.polarisation].mean(axis=1)

    @property
    def direction(self) -> NDArray[np.float64]:
        """[path, 3]: the unit vector along which each wave travels, in the array's axes."""
        return direction(self.angle, self.elevation)

    def __len__(self) -> int:
        return len(self.gain)

    @overload
    def __getitem__(self, index: int) -> Path: ...
    @overload
    def __getitem__(self, index: slice | list[int] | NDArray) -> Paths: ...
    def __getitem__(self, index: int | slice | list[int] | NDArray) -> Path | Paths:
        if isinstance(index, int | np.integer):
            return list(self)[index]
        return replace(
            self,
            delay=self.delay[index],
            angle=self.angle[index],
            elevation=self.elevation[index],
            gain=self.gain[index],
            ids=None if self.ids is None else self.ids[index],
        )

    def __iter__(self) -> Iterator[Path]:
        gain = self.gain.tolist() if self.gain.ndim == 1 else self.gain
        ids = [None] * len(self) if self.ids is None else self.ids.tolist()
        geometry = self.delay.tolist(), self.angle.tolist(), self.elevation.tolist()
        return map(Path, *geometry, gain, self.power.tolist(), ids)

    def __repr__(self) -> str:
        """A table, with a row for each path."""
        if not len(self):
            return "<Paths: none>"
        columns: dict[str, NDArray] = {"path": np.arange(len(self))}
        if self.ids is not None:
            columns["id"] = self.ids
        columns |= {"delay (ns)": self.delay * 1e9, "angle (°)": np.degrees(self.angle)}
        if self.elevation.any():
            columns["elevation (°)"] = np.degrees(self.elevation)
        gains = self.gain.reshape(len(self), -1).T
        for label, gain in zip([""] if len(gains) == 1 else [" 0", " 1"], gains, strict=True):
            with np.errstate(divide="ignore"):
                columns[f"power{label} (dB)"] = 20 * np.log10(abs(gain))
            columns[f"phase{label} (°)"] = np.angle(gain, deg=True)
        cells = [
            [name, *(format(value, "d" if values.dtype.kind == "i" else ".1f") for value in values)]
            for name, values in columns.items()
        ]
        aligned = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
        return "\n".join("  ".join(row) for row in zip(*aligned, strict=True))

    def uplink_channel(self) -> NDArray[np.complex64]:
        """The [subcarrier, antenna] uplink channel that these paths make, masked tones included."""
        return channel_response(
            self.link.uplink,
            self.delay,
            self.angle,
            self.gain,
            self.narrowband,
            elevation=self.elevation,
        )
