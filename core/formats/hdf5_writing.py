"""Writing HDF5 files: a frame with room for every array, and a full disk as a plain error."""

import io
import json
import math
import os
import posixpath
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from riskbeam.arrays import Numbers
from riskbeam.formats.records import Format, Json


class Array(NamedTuple):
    shape: tuple[int, ...]
    dtype: str
    units: str

    @property
    def row_bytes(self) -> int:
        return math.prod(self.shape[1:]) * np.dtype(self.dtype).itemsize


Layout = dict[str, dict[str, Array]]  # by group, then by name; a group's arrays have the same rows
Tables = dict[str, tuple[Numbers, str]]  # by path in the file: values and units


class _PatientFile(io.FileIO):
    """Keeps a failed write to itself: HDF5 does not recover from one, and may crash."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        left = memoryview(data).cast("B")
        try:
            while left and not self.failure:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error
        return memoryview(data).nbytes

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return 0


@contextmanager
def new_hdf5(path: Path) -> Iterator[h5py.File]:
    """A new file, for which a full disk is a plain OSError at the end."""
    with _PatientFile(path, "w+") as raw:
        with h5py.File(raw, "w") as file:
            yield file
        if raw.failure:
            raise raw.failure
        os.fsync(raw.fileno())


def create_frame(
    file: h5py.File, kind: Format, layout: Layout, attributes: Json, tables: Tables
) -> None:
    """Everything but the rows' values. Their room is contiguous, and set aside at once."""
    file.attrs.update(format=kind.name, format_version=kind.version)
    file.attrs.update({name: json.dumps(value) for name, value in attributes.items()})
    for path, (values, units) in tables.items():
        stored = values.astype(h5py.string_dtype()) if values.dtype.kind == "U" else values
        packing = "gzip" if values.size > 1000 else None
        file.create_dataset(path, data=stored, compression=packing).attrs["units"] = units
    for group, arrays in layout.items():
        for name, (shape, dtype, units) in arrays.items():
            early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            path = posixpath.join(group, name)
            array = file.create_dataset(path, shape, dtype, dcpl=early, fill_time="never")
            array.attrs["units"] = units
