"""Hands independent pieces of work to a cluster if there is one, and otherwise does them here."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol, TypeVar

Piece = TypeVar("Piece")
Result = TypeVar("Result")


class Cluster(Protocol):
    def map(self, name: str, work: Callable[[Piece], Result], pieces: Iterable[Piece]) -> Iterator[Result]:
        """The results in order. Work may be done twice, so it must have no effect but its result."""


_cluster: ContextVar[Cluster | None] = ContextVar("cluster", default=None)
_cores: ContextVar[int | None] = ContextVar("cores", default=None)


@contextmanager
def spreading_over(cluster: Cluster | None) -> Iterator[None]:
    token = _cluster.set(cluster)
    try:
        yield
    finally:
        _cluster.reset(token)


def spread(
    name: str,
    work: Callable[[Piece], Result],
    pieces: Iterable[Piece],
    locally: Callable[[Callable[[Piece], Result], Iterable[Piece]], Iterable[Result]] = map,
) -> Iterator[Result]:
    """Maps ``work`` over the pieces, in order, on a cluster or else ``locally``. All that travels must pickle."""
    cluster = _cluster.get()
    return cluster.map(name, work, pieces) if cluster else iter(locally(work, pieces))


def on_one_core(work: Callable[[Piece], Result], piece: Piece) -> Result:
    """How a cluster's worker does a piece, since it shares its machine with other workers."""
    token = _cores.set(1)
    try:
        return work(piece)
    finally:
        _cores.reset(token)


def cores() -> int:
    return _cores.get() or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)


def in_order(
    submit: Callable[[Piece], Callable[[], Result]], pieces: Iterable[Piece], ahead: Callable[[], int]
) -> Iterator[Result]:
    """The results of ``submit``, in order. Only ``ahead()`` pieces are under way, to bound memory."""
    waiting: list[Callable[[], Result]] = []
    for piece in pieces:
        waiting.append(submit(piece))
        while len(waiting) >= ahead():
            yield waiting.pop(0)()
    while waiting:
        yield waiting.pop(0)()
