"""Names for the kinds of array that cross the folders, and their rows in blocks."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Numbers: TypeAlias = NDArray[Any]  # of whichever numeric type the file or the caller has
Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Complexes: TypeAlias = NDArray[np.complex64]


def slices(count: int, step: int) -> list[slice]:
    """So many rows, `step` at a time."""
    step = max(1, step)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def ranges(start: Indices, stop: Indices) -> tuple[Indices, Indices]:
    """For all the ranges in one: the row of each number, and the number."""
    row = np.repeat(np.arange(len(start)), stop - start)
    return row, np.arange(len(row)) + (stop - np.cumsum(stop - start))[row]


def joined(parts: Iterable[Sequence[Numbers]], axis: int = 0) -> list[Numbers]:
    """Each part holds the same arrays, for other rows."""
    return [np.concatenate(each, axis) for each in zip(*parts, strict=True)]
