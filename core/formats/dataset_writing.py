"""Writing dataset files: the empty frame, and a whole file from arrays."""

import io
import json
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike

from riskbeam.arrays import Numbers
from riskbeam.errors import InputError, nearest_hint
from riskbeam.formats.dataset_layout import COLUMNS, FORMAT, RADIO_MAP, check_layout, columns_of
from riskbeam.formats.records import Json
from riskbeam.settings.toml_files import validated
from riskbeam.store.folder import put_in_place

Shapes = dict[str, dict[str, tuple[int, ...]]]  # by split, then by array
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


def create_frame(file: h5py.File, shapes: Shapes, attributes: Json, tables: Tables) -> None:
    """Everything but the samples' values. Their room is contiguous, and set aside at once."""
    file.attrs.update(format=FORMAT, format_version=2 if RADIO_MAP in shapes else 1)
    file.attrs.update({name: json.dumps(value) for name, value in attributes.items()})
    for path, (values, units) in tables.items():
        stored = values.astype(h5py.string_dtype()) if values.dtype.kind == "U" else values
        packing = "gzip" if values.size > 1000 else None
        file.create_dataset(path, data=stored, compression=packing).attrs["units"] = units
    for split, arrays in shapes.items():
        for name, shape in arrays.items():
            early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            array = file.create_dataset(
                f"{split}/{name}", shape, COLUMNS[name].dtype, dcpl=early, fill_time="never"
            )
            array.attrs["units"] = COLUMNS[name].units


def write_dataset(
    path: str | os.PathLike[str],
    *,
    calibration: Mapping[str, ArrayLike],
    test: Mapping[str, ArrayLike],
    training: Mapping[str, ArrayLike] | None = None,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> None:
    """Writes your own channels and model as a dataset. Each split maps array names to arrays.

    `settings` has the tables of an experiment file; they become the dataset's defaults.
    """
    path = Path(path)
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; choose another name, or pass overwrite=True")
    given = {"calibration": calibration, "test": test, "training": training}
    attributes = {}
    if settings is not None:
        checked = validated(dict(settings), "settings")
        attributes["settings"] = checked.model_dump(mode="json", exclude_unset=True)
    store(path, {title: split for title, split in given.items() if split is not None}, attributes)


def store(
    path: Path,
    given: Mapping[str, Mapping[str, ArrayLike]],
    attributes: Json,
    tables: Tables | None = None,
) -> None:
    splits = {
        title: {name: _checked(title, name, split[name]) for name in split}
        for title, split in given.items()
    }
    check_layout(splits, path)
    shapes = {title: {k: v.shape for k, v in split.items()} for title, split in splits.items()}
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}")
    try:
        with new_hdf5(temporary) as file:
            create_frame(file, shapes, attributes, tables or {})
            for title, split in splits.items():
                for name, values in split.items():
                    file[title][name][...] = values.astype(COLUMNS[name].dtype, copy=False)
        put_in_place(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def _checked(title: str, name: str, given: ArrayLike) -> Numbers:
    if name not in (known := columns_of(title)):
        raise InputError(f"{title} has the unknown array {name}; {nearest_hint(name, known)}")
    values = np.asarray(given)
    if values.dtype.kind in "fc" and not np.isfinite(values).all():
        raise InputError(f"{title}: {name} holds NaN or infinity; mend or remove those samples")
    if name.endswith("position") and values.ndim == 2 and values.shape[1] == 2:
        values = np.pad(values, ((0, 0), (0, 1)))
    if name == "group" and values.ndim == 1:
        values = np.unique(values, return_inverse=True)[1]
    return values
