"""Small pieces that the kernels share. Values enter kernels as data, never as constants:
Dr.Jit would compile again for each new constant."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from riskbeam.scenes.backend import dr, mi


def floats(values: ArrayLike) -> Any:
    """A flat table. Padded, because Dr.Jit treats arrays of no or one entry differently."""
    return mi.Float(_padded(values, np.float32))


def uints(values: ArrayLike) -> Any:
    return mi.UInt32(_padded(values, np.uint32))


def _padded(values: ArrayLike, dtype: type) -> np.ndarray:
    flat: np.ndarray = np.ascontiguousarray(values, dtype).ravel()
    return flat if flat.size >= 16 else np.pad(flat, (0, 16 - flat.size))


def opaque(kind: Any, value: Any) -> Any:
    result = kind(np.asarray(value).tolist())
    dr.make_opaque(result)
    return result


def row(table: Any, index: Any, active: Any = True) -> Any:
    """Row `index` of a table with four columns, in one wide load."""
    return dr.gather(mi.Vector4f, table, index, active)


def xyz(vector: Any) -> Any:
    return mi.Vector3f(vector.x, vector.y, vector.z)


def bits(value: Any) -> Any:
    """The integer that `with_integers` stored in a float column."""
    return dr.reinterpret_array(mi.UInt32, value)


def with_integers(vectors: np.ndarray, integers: np.ndarray) -> np.ndarray:
    """(..., 3) and (...) as four float columns; the last holds the integer's bits."""
    last = np.asarray(integers, np.uint32).view(np.float32)
    return np.concatenate([vectors.astype(np.float32), last[..., None]], axis=-1)
