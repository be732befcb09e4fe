"""Work spread over the cores. The kernels and NumPy release the interpreter's lock."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from riskbeam.arrays import slices

A = TypeVar("A")
B = TypeVar("B")

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
CHUNK_VALUES = 1 << 19


def chunks(count: int, values_a_row: int) -> list[slice]:
    return slices(count, CHUNK_VALUES // values_a_row)


def in_threads(work: Callable[[A], B], items: Iterable[A]) -> Iterator[B]:
    """As `map`, in order, with few results waiting at a time."""
    items = list(items)
    if len(items) < 2:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(CORES) as pool:
        waiting: deque[Future[B]] = deque()
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) > 2 * CORES:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
