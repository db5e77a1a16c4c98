"""An announcement's payload: one number, whose digits each have their own radix, lowest first.

A format is written once for both classes: a writer gives back the value that it is handed, and a
reader ignores it.
"""


class Digits:
    def digit(self, value: int, radix: int, least: int = 0) -> int:
        raise NotImplementedError

    def count(self, value: int, most: int) -> int:
        """A number that is usually small: its length in bits, then all bits but the top one."""
        length = self.digit(value.bit_length(), most.bit_length() + 1)
        if not length:
            return 0
        least = 1 << length - 1
        return self.digit(value, min(least, most + 1 - least), least)


class DigitWriter(Digits):
    def __init__(self) -> None:
        self._number, self._place = 0, 1

    def digit(self, value: int, radix: int, least: int = 0) -> int:
        self._number += (value - least) * self._place
        self._place *= radix
        return value

    def to_bytes(self) -> bytes:
        return self._number.to_bytes(-(-self._number.bit_length() // 8), "little")


class DigitReader(Digits):
    def __init__(self, payload: bytes) -> None:
        self._number = int.from_bytes(payload, "little")

    def digit(self, value: int, radix: int, least: int = 0) -> int:
        self._number, value = divmod(self._number, radix)
        return value + least

    def finish(self) -> None:
        if self._number:
            raise ValueError("the announcement is longer than its paths need")
