"""An iterator that reads ahead only when it is asked to, so that an intact stream never waits."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")


class ReadAhead(Iterator[T]):
    def __init__(self, items: Iterable[T]) -> None:
        self._items = iter(items)
        self._ahead: deque[T] = deque()

    def __next__(self) -> T:
        return self._ahead.popleft() if self._ahead else next(self._items)

    def upcoming(self) -> Iterator[T]:
        """The items still to come, which stay so."""
        yield from tuple(self._ahead)
        for item in self._items:
            self._ahead.append(item)
            yield item
