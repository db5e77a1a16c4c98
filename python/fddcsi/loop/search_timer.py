"""When an end next searches what its table leaves of a burst."""

_SHORTEST, _LONGEST = 2, 32  # soundings between searches, which double while nothing is found
_STILL = 12  # while a mean grows, weaker paths keep rising out of its noise


class SearchTimer:
    def __init__(self) -> None:
        self._interval, self._left = _SHORTEST, 0

    def due(self, disturbed: bool) -> bool:
        """Call it once for each burst. A burst that fits worse than usual is searched at once."""
        self._left -= 1
        return disturbed or self._left <= 0

    def searched(self, found: bool, still: bool = False) -> None:
        self._interval = (
            _SHORTEST if found else min(2 * self._interval, _STILL if still else _LONGEST)
        )
        self._left = self._interval // 2 if found else self._interval
