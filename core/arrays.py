"""Names for the kinds of array that cross the folders, and their rows in blocks."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Numbers: TypeAlias = NDArray[Any]  # of whichever numeric type the file or the caller has
Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]


def slices(count: int, step: int) -> list[slice]:
    """So many rows, `step` at a time."""
    step = max(1, step)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]
