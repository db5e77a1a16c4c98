"""Which tones carry pilots."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..core.link import Link


@lru_cache(maxsize=8)
def regular_tones(link: Link, comb: int) -> NDArray[np.intc]:
    """Every `comb`-th tone that is usable, from the first offset that gives the most."""
    usable = np.flatnonzero(link.downlink_mask).astype(np.intc)
    tones = usable[usable % comb == np.bincount(usable % comb).argmax()]
    tones.flags.writeable = False
    return tones


def scattered_tones(link: Link, comb: int, symbols: int) -> NDArray[np.intc]:
    """[symbol, pilot]: as many tones as the comb has, spread as evenly but with no period."""
    usable = np.flatnonzero(link.downlink_mask).astype(np.intc)
    count = len(regular_tones(link, comb))
    edges = np.arange(count + 1) * len(usable) // count
    jitter = np.arange(count, dtype=np.int64) ** 3 % 65521 * 40503 % 65521
    return usable[edges[:-1] + (jitter + np.arange(symbols)[:, None]) % np.diff(edges)]


def confuses(link: Link, comb: int, cells: NDArray[np.float64]) -> bool:
    """Whether any two delays, in resolution cells, look alike on the comb but not on the band."""
    tones = link.downlink_subcarriers
    period, margin = tones / comb, 2
    if comb == 1 or not len(cells) or cells.max() - cells.min() < max(period - margin, 0.5):
        return False
    apart = cells[:, None] - cells
    turns = np.rint(apart / period)
    return bool(np.any((turns % comb != 0) & (abs(apart - turns * period) < margin)))
