"""Small pieces that the kernels share. Values enter kernels as data, never as constants:
Dr.Jit would compile again for each new constant."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from riskbeam.arrays import Numbers, Singles
from riskbeam.scenes.backend import DeviceArray, dr, mi
from riskbeam.scenes.geometry import aligned

NONE = 0xFFFFFFFF  # no plane, no voxel, no path
Row = sys.modules[mi.Float.__module__].ArrayXf  # of any length, on the back end in use


@contextmanager
def one_thread() -> Iterator[None]:
    """For thousands of tiny kernels, between which the other threads would only spin."""
    count = dr.thread_count()
    dr.set_thread_count(1)
    try:
        yield
    finally:
        dr.set_thread_count(count)


def floats(values: ArrayLike) -> DeviceArray:
    """A flat table. Padded, because Dr.Jit treats arrays of no or one entry differently."""
    return mi.Float(aligned(values, np.float32, 16))


def uints(values: ArrayLike) -> DeviceArray:
    return mi.UInt32(aligned(values, np.uint32, 16))


def vectors(values: Numbers) -> DeviceArray:
    """(n, 3) as a table with four columns."""
    table = np.zeros((len(values), 4), np.float32)
    table[:, :3] = values
    return floats(table)


def lanes(values: ArrayLike) -> DeviceArray:
    """A whole number for each lane."""
    return mi.UInt32(aligned(values, np.uint32))


def opaque(kind: type, value: ArrayLike) -> DeviceArray:
    result = kind(np.asarray(value).tolist())
    dr.make_opaque(result)
    return result


def row(table: DeviceArray, index: DeviceArray, active: DeviceArray = True) -> DeviceArray:
    """Row `index` of a table with four columns, in one wide load."""
    return dr.gather(mi.Vector4f, table, index, active)


def put(
    table: DeviceArray, value: DeviceArray, index: DeviceArray, active: DeviceArray = True
) -> None:
    """Writes where nothing else does. A plain scatter would run the kernel anew for each call."""
    dr.scatter(table, value, index, active, dr.ReduceMode.Permute)


def rows_of(table: DeviceArray, count: int) -> Numbers:
    """The first rows of a table with four columns, in NumPy."""
    return table.numpy()[: 4 * count].reshape(count, 4)


def xyz(vector: DeviceArray) -> DeviceArray:
    return mi.Vector3f(vector.x, vector.y, vector.z)


def bits(value: DeviceArray) -> DeviceArray:
    """The integer that `with_integers` or `tagged` stored in a float column."""
    return dr.reinterpret_array(mi.UInt32, value)


def tagged(vector: DeviceArray, integer: DeviceArray) -> DeviceArray:
    return mi.Vector4f(*vector, dr.reinterpret_array(mi.Float, integer))


def with_integers(vectors: Numbers, integers: Numbers) -> Singles:
    """(..., 3) and (...) as four float columns; the last holds the integer's bits."""
    last = np.asarray(integers, np.uint32).view(np.float32)
    return np.concatenate([vectors.astype(np.float32), last[..., None]], axis=-1)
