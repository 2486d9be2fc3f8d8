"""What threads and a cluster both offer."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol, TypeVar

Item = TypeVar("Item")
State = TypeVar("State")
Answer = TypeVar("Answer")
Kept_co = TypeVar("Kept_co", covariant=True)


class Held(Protocol[Kept_co]):
    """States that stay where they were built.

    A state whose worker dies is built again from its item. So it may remember what makes a call faster, such
    as a basis, but nothing that makes an answer right.
    """

    def call(self, function: Callable[..., Answer], *args: Any) -> list[Answer]:
        """`function(state, *args)` for each state, in order. Only `args` travel."""
        ...


class Pool(Protocol):
    @property
    def size(self) -> int:
        """How many tasks run at once."""
        ...

    def map(
        self, function: Callable[[Any, Item], Answer], items: Iterable[Item], shared: Any = None
    ) -> Iterator[Answer]:
        """`function(shared, item)` for each item, in order. `shared` is sent once, and must not be changed."""
        ...

    def hold(self, factory: Callable[[Item], State], items: Iterable[Item]) -> Held[State]:
        """Keep `factory(item)` for each item, built where it will run."""
        ...

    def close(self) -> None: ...
