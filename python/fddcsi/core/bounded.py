"""A store for things that wait for their counterpart, which may never come."""

from typing import TypeVar

Key = TypeVar("Key")
Value = TypeVar("Value")


class BoundedDict(dict[Key, Value]):
    def __init__(self, capacity: int) -> None:
        super().__init__()
        self.capacity = capacity

    def put(self, key: Key, value: Value) -> bool:
        """Stores `value` as the newest entry. True if the oldest had to go to make room."""
        self.pop(key, None)
        self[key] = value
        full = len(self) > self.capacity
        if full:
            del self[next(iter(self))]
        return full
