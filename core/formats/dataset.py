"""The dataset format, and reading it."""

import difflib
import hashlib
import json
import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

import h5py
import numpy as np
from numpy.typing import NDArray

from riskbeam.errors import InputError, nearest_hint, require_readable_version
from riskbeam.formats.folder import DATASET

FORMAT = "riskbeam-dataset"
FORMAT_VERSION = 1
SPLITS = ("calibration", "test", "training")
BLOCK_BYTES = 1 << 23


class Column(NamedTuple):
    axes: tuple[str | int, ...]  # after the first, which counts the rows
    dtype: str
    units: str


COLUMNS = {
    "estimated_position": Column((3,), "<f8", "m"),
    "true_position": Column((3,), "<f8", "m"),
    "true_channel": Column(("antennas",), "<c8", "1 (linear amplitude)"),
    "model_channel": Column(("samples", "antennas"), "<c8", "1 (linear amplitude)"),
    "true_power": Column(("beams",), "<f4", "1 (linear power)"),
    "model_power": Column(("samples", "beams"), "<f4", "1 (linear power)"),
    "model_weight": Column(("samples",), "<f8", "1 (probability)"),
    "path_count": Column((), "<i4", "1 (count)"),
    "line_of_sight": Column((), "?", "1 (boolean)"),
    "group": Column((), "<i8", "1 (label)"),
}


class Split:
    """The calibration, test or training samples. `split["true_channel"]` is a NumPy array."""

    def __init__(self, group: Any, place: str) -> None:
        self._place = place
        self._arrays = {name: group[name] for name in COLUMNS if name in group}

    def __len__(self) -> int:
        return len(next(iter(self._arrays.values())))

    def __contains__(self, name: object) -> bool:
        return name in self._arrays

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def keys(self) -> list[str]:
        return list(self._arrays)

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.read(name, slice(None))

    def shape(self, name: str) -> tuple[int, ...]:
        return self._arrays[name].shape

    def read(self, name: str, rows: slice) -> NDArray[Any]:
        """Some rows of an array, without loading the rest."""
        if name not in self._arrays:
            raise KeyError(f"{self._place} has no array {name}; {nearest_hint(name, self._arrays)}")
        try:
            return self._arrays[name][rows]
        except OSError as error:
            raise InputError(f"{self._place}/{name} is damaged ({error}); make it again") from None

    def to_pandas(self) -> Any:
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

    def to_tensorflow(self, *names: str) -> Any:
        """A `tf.data.Dataset` of one dict for each sample, streamed from the open file."""
        try:
            import tensorflow as tf
        except ImportError:
            raise ImportError('TensorFlow is missing: pip install ".[tensorflow]"') from None

        heads = {name: self.read(name, slice(0, 1)) for name in names or self}
        signature = {k: tf.TensorSpec((None, *v.shape[1:]), v.dtype) for k, v in heads.items()}
        step = max(1, BLOCK_BYTES // sum(head.nbytes for head in heads.values()))

        def blocks() -> Iterator[dict[str, NDArray[Any]]]:
            for start in range(0, len(self), step):
                yield {name: self.read(name, slice(start, start + step)) for name in heads}

        samples = tf.data.Dataset.from_generator(blocks, output_signature=signature).unbatch()
        return samples.apply(tf.data.experimental.assert_cardinality(len(self)))


class Dataset:
    """An open dataset file. Use it in a `with` block, or call `close`."""

    def __init__(self, path: Path, file: Any) -> None:
        self.path, self._file = path, file
        if _plain(file.attrs.get("format")) != FORMAT:
            raise InputError(
                f'{path} is an HDF5 file, but no riskbeam dataset: it lacks format = "{FORMAT}". '
                "riskbeam.write_dataset writes one from arrays"
            )
        require_readable_version(_plain(file.attrs.get("format_version")), FORMAT_VERSION, path)
        check_layout({name: file[name] for name in SPLITS if name in file}, path)
        self._splits = {
            name: Split(file[name], f"{path}: {name}") for name in SPLITS if name in file
        }
        self.calibration, self.test = self._splits["calibration"], self._splits["test"]
        self.training = self._splits.get("training")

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
    def settings(self) -> dict[str, Any]:
        return self.attribute("settings", {})

    @property
    def materials(self) -> dict[str, NDArray[Any]]:
        return self._arrays("materials")

    @property
    def plan(self) -> dict[str, NDArray[Any]]:
        return self._arrays("plan")

    def _arrays(self, group: str) -> dict[str, NDArray[Any]]:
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
    try:
        file = h5py.File(path, "r")
    except OSError as error:
        cause = "is truncated" if "truncated" in str(error) else "is not a readable HDF5 file"
        raise InputError(f"{path} {cause}; restore it, or move it away to make a new one") from None
    try:
        return Dataset(path, file)
    except BaseException as error:
        file.close()
        if isinstance(error, OSError | KeyError | RuntimeError):
            raise InputError(f"{path} is damaged ({error}); restore it, or move it away") from None
        raise


def check_layout(splits: dict[str, Any], place: object) -> None:
    """Refuses splits whose arrays are missing or do not fit each other."""
    for title in ("calibration", "test"):
        if not hasattr(splits.get(title), "keys"):
            raise InputError(f"{place} has no group /{title}; a dataset needs calibration and test")
    kind = "power" if "true_power" in splits["calibration"] else "channel"
    sizes: dict[object, int] = {}
    for title, split in splits.items():
        needed = "estimated_position" if title == "training" else f"true_{kind}"
        for name in (needed, f"model_{kind}"):
            if not hasattr(split, "keys") or name not in split:
                raise InputError(f"{place}: /{title} lacks the array {name}")
        for name in COLUMNS.keys() - split.keys():
            if meant := difflib.get_close_matches(name, split.keys() - COLUMNS.keys(), 1, 0.9):
                raise InputError(f"{place}: /{title}/{meant[0]} is unknown; did you mean {name}?")
        for name in (name for name in COLUMNS if name in split):
            shape, axes = getattr(split[name], "shape", None) or (), ("n", *COLUMNS[name].axes)
            keys = [(title, axis) if axis in ("n", "samples") else axis for axis in axes]
            wanted = [
                key if isinstance(key, int) else sizes.setdefault(key, length)
                for key, length in zip(keys, shape, strict=False)
            ]
            if len(shape) != len(axes) or list(shape) != wanted or 0 in shape:
                known = ", ".join(
                    f"{axis} = {sizes[key]}" if sizes.get(key) else str(axis)
                    for axis, key in zip(axes, keys, strict=True)
                )
                raise InputError(f"{place}: /{title}/{name} has shape {shape}, not ({known})")
            if split[name].dtype.kind not in ("biufc" if "channel" in name else "biuf"):
                raise InputError(
                    f"{place}: /{title}/{name} holds {split[name].dtype}, "
                    f"but should hold {np.dtype(COLUMNS[name].dtype)}"
                )


def _plain(value: Any) -> Any:
    value = (
        value.item() if isinstance(value, np.generic | np.ndarray) and value.size == 1 else value
    )
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else value
