"""Writing dataset files: their parts, and a whole file from arrays."""

import os
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from riskbeam.arrays import Numbers
from riskbeam.beams.codebooks import Codebook
from riskbeam.errors import InputError, nearest_hint
from riskbeam.formats.dataset_layout import COLUMNS, FORMAT, RADIO_MAP, check_layout, columns_of
from riskbeam.formats.hdf5_writing import Array, Layout, Tables, create_frame, new_hdf5
from riskbeam.formats.records import Format, Json
from riskbeam.settings.toml_files import validated
from riskbeam.store.folder import put_in_place


def dataset_array(name: str, shape: tuple[int, ...]) -> Array:
    return Array(shape, COLUMNS[name].dtype, COLUMNS[name].units)


def format_for(layout: Layout, network: bool = False) -> Format:
    """The oldest version that can hold it."""
    return FORMAT._replace(version=3 if network else 2 if RADIO_MAP in layout else 1)


def codebook_tables(book: Codebook | None) -> Tables:
    factors = book.factors if book and not book.measured else ()
    return {f"codebook/factor_{k}": (each, "1") for k, each in enumerate(factors)}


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
    layout = {
        title: {k: dataset_array(k, v.shape) for k, v in split.items()}
        for title, split in splits.items()
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}")
    try:
        with new_hdf5(temporary) as file:
            create_frame(file, format_for(layout), layout, attributes, tables or {})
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
