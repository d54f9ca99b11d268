"""A small cache for things that are slow to build."""

import threading
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Recent(Generic[Value]):
    """Keeps the values that were used last. Threads may share it.

    A key must hold, or be a digest of, all that its value is built from. Then the cache can only
    save time, and never changes an answer.

    Args:
        capacity: how many values it keeps.
        frees_first: whether to drop the oldest before a new one is built, as suits large values.
    """

    def __init__(self, capacity: int, *, frees_first: bool = False) -> None:
        self._frees_first = frees_first
        self._capacity = capacity
        self._values: dict[Hashable, Value] = {}
        self._guard = threading.Lock()

    def get(self, key: Hashable, build: Callable[[], Value]) -> Value:
        with self._guard:
            if key in self._values:
                self._values[key] = self._values.pop(key)
                return self._values[key]
            if self._frees_first and len(self._values) == self._capacity:
                del self._values[next(iter(self._values))]
        value = build()
        with self._guard:
            self._values[key] = value
            while len(self._values) > self._capacity:
                del self._values[next(iter(self._values))]
        return value

    def clear(self) -> None:
        with self._guard:
            self._values.clear()
