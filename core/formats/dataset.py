"""Reading a dataset."""

import hashlib
import json
import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import h5py
import numpy as np

from riskbeam.arrays import Numbers
from riskbeam.errors import InputError, nearest_hint, require_readable_version
from riskbeam.formats.certificate import Truth
from riskbeam.formats.dataset_layout import (
    COLUMNS,
    FORMAT,
    FORMAT_VERSION,
    RADIO_MAP,
    SPLITS,
    check_layout,
    columns_of,
    complex_parts,
)
from riskbeam.formats.hdf5_faults import open_hdf5, require_target, require_values
from riskbeam.formats.records import Json
from riskbeam.store.folder import DATASET

if TYPE_CHECKING:
    import pandas as pd
    import tensorflow as tf

BLOCK_BYTES = 1 << 23
# All that format 1 put in a file, besides the splits' arrays and every array's `units`.
_FIRST_ATTRIBUTES = (
    "format format_version settings versions recipes check warnings source origin beam_numbers"
)
_FIRST_TABLES = {
    "materials": "name itu origin thickness true_permittivity true_conductivity "
    "drawn_permittivity drawn_conductivity",
    "plan": "corners building_height",
}


class Split:
    """The calibration, test or training samples. `split["true_channel"]` is a NumPy array."""

    def __init__(self, group: h5py.Group, title: str, path: Path) -> None:
        self._place = f"{path}: {title}"
        self._arrays = {name: group[name] for name in columns_of(title) if name in group}
        for name, array in self._arrays.items():
            if COLUMNS[name].axes or array.is_virtual:
                require_values(array, f"{self._place}/{name}")

    def __len__(self) -> int:
        return len(next(iter(self._arrays.values())))

    def __contains__(self, name: object) -> bool:
        return name in self._arrays

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def keys(self) -> list[str]:
        return list(self._arrays)

    def __getitem__(self, name: str) -> Numbers:
        return self.read(name, slice(None))

    def shape(self, name: str) -> tuple[int, ...]:
        return self._arrays[name].shape

    def read(self, name: str, rows: slice) -> Numbers:
        """Some rows of an array, without loading the rest."""
        if name not in self._arrays:
            raise KeyError(f"{self._place} has no array {name}; {nearest_hint(name, self._arrays)}")
        try:
            values = self._arrays[name][rows]
        except OSError as error:
            raise InputError(f"{self._place}/{name} is damaged ({error}); make it again") from None
        parts = complex_parts(values.dtype)
        return values[parts[0]] + 1j * values[parts[1]] if parts else values

    def to_pandas(self) -> "pd.DataFrame":
        """One row for each sample, with everything but the model's arrays."""
        import pandas as pd

        columns = {}
        for name in self:
            if not COLUMNS[name].axes:
                columns[name] = self[name]
            elif not name.startswith("model"):
                values = self[name].T
                labels = "xyz" if name.endswith("position") else range(len(values))
                stem = name.removesuffix("_position")
                columns |= {f"{stem}_{k}": part for k, part in zip(labels, values, strict=True)}
        return pd.DataFrame(columns)

    def to_tensorflow(self, *names: str) -> "tf.data.Dataset":
        """A `tf.data.Dataset` of one dict for each sample, streamed from the open file."""
        try:
            import tensorflow as tf
        except ImportError:
            raise ImportError('TensorFlow is missing: pip install ".[tensorflow]"') from None

        heads = {name: self.read(name, slice(0, 1)) for name in names or self}
        signature = {k: tf.TensorSpec((None, *v.shape[1:]), v.dtype) for k, v in heads.items()}
        step = max(1, BLOCK_BYTES // sum(head.nbytes for head in heads.values()))

        def blocks() -> Iterator[dict[str, Numbers]]:
            for start in range(0, len(self), step):
                yield {name: self.read(name, slice(start, start + step)) for name in heads}

        samples = tf.data.Dataset.from_generator(blocks, output_signature=signature).unbatch()
        return samples.apply(tf.data.experimental.assert_cardinality(len(self)))


class Dataset:
    """An open dataset file. Use it in a `with` block, or call `close`."""

    def __init__(self, path: Path, file: h5py.File) -> None:
        self.path, self._file = path, file
        if _plain(file.attrs.get("format")) != FORMAT:
            raise InputError(
                f'{path} is an HDF5 file, but no riskbeam dataset: it lacks format = "{FORMAT}". '
                "riskbeam.write_dataset writes one from arrays"
            )
        version = _plain(file.attrs.get("format_version"))
        require_readable_version(version, FORMAT_VERSION, path)
        groups = {}
        for title in (*SPLITS, *[RADIO_MAP] * (version > 1)):
            require_target(file, title, f"{path}: /{title}")
            if title in file:
                groups[title] = group = file[title]
                for name in columns_of(title) if isinstance(group, h5py.Group) else ():
                    require_target(group, name, f"{path}: /{title}/{name}")
        check_layout(groups, path)
        self._splits = {title: Split(group, title, path) for title, group in groups.items()}
        self.calibration, self.test = self._splits["calibration"], self._splits["test"]
        self.training, self.radio_map = self._splits.get("training"), self._splits.get(RADIO_MAP)

    def __getitem__(self, split: str) -> Split:
        return self._splits[split]

    def attribute(self, name: str, default: Any = None) -> Any:
        """A root attribute that holds JSON, such as `settings`, `versions` or `check`."""
        try:
            stored = self._file.attrs.get(name)
            return default if stored is None else json.loads(_plain(stored))
        except (TypeError, ValueError):
            raise InputError(f"{self.path}: the attribute {name} should hold JSON text") from None

    @property
    def settings(self) -> Json:
        return self.attribute("settings", {})

    @property
    def materials(self) -> dict[str, Numbers]:
        return self._arrays("materials")

    @property
    def plan(self) -> dict[str, Numbers]:
        return self._arrays("plan")

    @property
    def codebook(self) -> tuple[Numbers, ...]:
        """The factors of the codebook whose powers were traced; empty for any other dataset."""
        traced = self.radio_map or self.truth == "measured"
        return tuple(self._arrays("codebook").values()) if traced else ()

    @property
    def truth(self) -> Truth:
        if not self.attribute("recipes"):
            return "supplied"
        traced = "true_channel" in self.calibration and not self.attribute("source")
        return "simulated" if traced else "measured"

    def has_additions(self) -> bool:
        """Whether the file holds anything that format 1's writer never put there."""
        file = self._file
        known = {title: set(columns_of(title)) for title in SPLITS}
        known |= {title: set(names.split()) for title, names in _FIRST_TABLES.items()}
        if set(file.attrs) - set(_FIRST_ATTRIBUTES.split()) or set(file) - set(known):
            return True
        return any(
            len(group.attrs)
            or set(group) - known[title]
            or any(set(array.attrs) - {"units"} for array in group.values())
            for title, group in file.items()
        )

    def _arrays(self, group: str) -> dict[str, Numbers]:
        return {
            name: array.asstr()[()] if h5py.check_string_dtype(array.dtype) else array[()]
            for name, array in self._file.get(group, {}).items()
        }

    @cached_property
    def fingerprint(self) -> str:
        """SHA-256 of the samples' values, whatever the file's layout on disk."""
        digest = hashlib.sha256()
        for title, split in self._splits.items():
            for name in split:
                head = split.read(name, slice(0, 1))
                digest.update(f"{title}/{name} {head.dtype.str} {split.shape(name)}".encode())
                step = max(1, BLOCK_BYTES // head.nbytes)
                for start in range(0, len(split), step):
                    digest.update(split.read(name, slice(start, start + step)).data)
        if self.radio_map:
            digest.update(json.dumps(self.attribute(RADIO_MAP)).encode())
        return digest.hexdigest()

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def open_dataset(path: str | os.PathLike[str]) -> Dataset:
    """Opens a dataset file, or the one in a folder of results."""
    path = Path(path)
    path = path / DATASET if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"{path} does not exist; check the path, or run `riskbeam dataset`")
    file = open_hdf5(path)
    try:
        return Dataset(path, file)
    except BaseException as error:
        file.close()
        if isinstance(error, OSError | KeyError | RuntimeError):
            raise InputError(f"{path} is damaged ({error}); restore it, or move it away") from None
        raise


def _plain(value: Any) -> Any:
    value = (
        value.item() if isinstance(value, np.generic | np.ndarray) and value.size == 1 else value
    )
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else value
