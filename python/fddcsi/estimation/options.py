"""The options that the estimator and the tracker share."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

from ..core import limits
from ..core.checks import finite_number, one_of, whole_number
from ..core.link import Link

MAX_OVERSAMPLING = 16
MAX_ROUNDS = 100
MAX_GRID_VALUES = 4 * limits.MAX_CHANNEL_VALUES


@dataclass(frozen=True, kw_only=True)
class EstimatorOptions:
    """How paths are found. `PathEstimator` and `PathTracker` take these as keywords.

    Attributes:
        method: "enhanced", or "published" for the paper's grid, threshold and cyclic schedule,
            which need a uniform line.
        narrowband: Leave out beam squint. By default only the published method does.
        noise_variance: Of one [subcarrier, antenna] entry. Estimated from each sounding if None.
        stopping_rule: "false_alarm", or "residual_power", which needs `noise_variance`.
        false_alarm_rate: The chance that noise alone gives a path.
        dynamic_range_db: Paths further than this below the channel's power are not sought.
        max_paths: The most paths that are returned.
        oversampling: Least points of the coarse grid in a resolution cell, as two whole numbers
            (delay, angle). The published method's are (2, 4).
        single_rounds: Newton steps on each new path.
        cyclic_rounds: Refinements of all paths after each detection.
    """

    method: str = "enhanced"
    narrowband: bool | None = None
    noise_variance: float | None = None
    stopping_rule: str = "false_alarm"
    false_alarm_rate: float = 0.01
    dynamic_range_db: float = 50.0
    max_paths: int = 64
    oversampling: tuple[int, int] | None = None
    single_rounds: int = 1
    cyclic_rounds: int = 3

    def __post_init__(self) -> None:
        one_of("method", self.method, ("enhanced", "published"))
        one_of("stopping_rule", self.stopping_rule, ("false_alarm", "residual_power"))
        if self.narrowband not in (None, False, True):
            raise ValueError(f"narrowband must be True or False, not {self.narrowband!r}")
        narrowband = self.method == "published" if self.narrowband is None else self.narrowband
        noise = self.noise_variance
        vars(self).update(
            narrowband=bool(narrowband),
            noise_variance=None if noise is None else finite_number("noise_variance", noise),
            false_alarm_rate=finite_number("false_alarm_rate", self.false_alarm_rate),
            dynamic_range_db=finite_number("dynamic_range_db", self.dynamic_range_db),
            max_paths=whole_number("max_paths", self.max_paths, 1, limits.MAX_PATHS),
            oversampling=None if self.oversampling is None else _oversampling(self.oversampling),
            single_rounds=whole_number("single_rounds", self.single_rounds, 0, MAX_ROUNDS),
            cyclic_rounds=whole_number("cyclic_rounds", self.cyclic_rounds, 0, MAX_ROUNDS),
        )


def checked_options(link: Link, keywords: dict[str, Any]) -> EstimatorOptions:
    if not isinstance(link, Link):
        raise ValueError(f"link must be a Link, not {type(link).__name__}")
    for name in keywords:
        one_of("option", name, (field.name for field in fields(EstimatorOptions)))
    options = EstimatorOptions(**keywords)
    if options.oversampling:
        factor = options.oversampling[0]
        if factor * link.subcarriers * link.antennas > MAX_GRID_VALUES:
            raise ValueError(
                f"delay oversampling of {factor} takes this link over the limit of "
                f"{MAX_GRID_VALUES} grid values"
            )
    return options


def _oversampling(value: Any) -> tuple[int, ...]:
    try:
        delay, angle = value
    except (TypeError, ValueError):
        raise ValueError(f"oversampling must be a pair (delay, angle), not {value!r}") from None
    return tuple(whole_number("oversampling", each, 1, MAX_OVERSAMPLING) for each in (delay, angle))
