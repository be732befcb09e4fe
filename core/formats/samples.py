"""The samples of a dataset, whether their arrays are in memory or in a file."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py

from riskbeam.arrays import Numbers, slices
from riskbeam.errors import InputError, nearest_hint
from riskbeam.formats.certificate import Truth
from riskbeam.formats.dataset_layout import (
    COLUMNS,
    RADIO_MAP,
    DatasetKind,
    Group,
    check_layout,
    columns_of,
    complex_parts,
)
from riskbeam.formats.records import Json
from riskbeam.geodesy import Frame

if TYPE_CHECKING:
    import pandas as pd
    import tensorflow as tf

BLOCK_BYTES = 1 << 23
TABLES = ("materials", "plan", "codebook")  # the groups that hold no rows


class Split:
    """The calibration, test or training samples. `split["true_channel"]` is a NumPy array."""

    def __init__(self, arrays: Mapping[str, Numbers], place: str) -> None:
        """The arrays may be in memory or in an HDF5 file. `place` names them in errors."""
        self._arrays, self._place = arrays, place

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
        step = BLOCK_BYTES // sum(head.nbytes for head in heads.values())

        def blocks() -> Iterator[dict[str, Numbers]]:
            for rows in slices(len(self), step):
                yield {name: self.read(name, rows) for name in heads}

        samples = tf.data.Dataset.from_generator(blocks, output_signature=signature).unbatch()
        return samples.apply(tf.data.experimental.assert_cardinality(len(self)))


def independent_samples(split: Split) -> int:
    """Its groups, or else its rows."""
    return len(set(split["group"].tolist())) if "group" in split else len(split)


class Samples:
    def __init__(
        self, groups: Mapping[str, Group], attributes: Json | None = None, path: Path = Path()
    ) -> None:
        """`groups` has the arrays of each split and table. `path` names them in errors."""
        self.path, self._groups, self._attributes = path, groups, attributes or {}
        splits = {title: group for title, group in groups.items() if title not in TABLES}
        self.kind, self._splits = check_layout(splits, path), dict[str, Split]()
        for title, group in splits.items():
            arrays = {name: group[name] for name in columns_of(title) if name in group}
            self._splits[title] = Split(arrays, f"{path}: /{title}")
        self.calibration, self.test = self._splits["calibration"], self._splits["test"]
        self.training, self.radio_map = self._splits.get("training"), self._splits.get(RADIO_MAP)

    def __getitem__(self, split: str) -> Split:
        return self._splits[split]

    def attribute(self, name: str, default: Any = None) -> Any:
        return self._attributes.get(name, default)

    @property
    def _frame(self) -> Frame | None:
        """Of a drive test that came in degrees."""
        return Frame.of(self.attribute("origin"), self.attribute("projection"))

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
        traced = self.kind is DatasetKind.RADIO_MAP or self.truth == "measured"
        return tuple(self._arrays("codebook").values()) if traced else ()

    @property
    def truth(self) -> Truth:
        if not self.attribute("recipes"):
            return "supplied"
        measured = self.kind is DatasetKind.POWERS or self.attribute("source")
        return "measured" if measured else "simulated"

    def _arrays(self, group: str) -> dict[str, Numbers]:
        return {
            name: array.asstr()[()] if h5py.check_string_dtype(array.dtype) else array[()]
            for name, array in self._groups.get(group, {}).items()
        }

    @cached_property
    def fingerprint(self) -> str:
        """SHA-256 of the samples' values, whatever the file's layout on disk."""
        digest = hashlib.sha256()
        for title, split in self._splits.items():
            for name in split:
                head = split.read(name, slice(0, 1))
                digest.update(f"{title}/{name} {head.dtype.str} {split.shape(name)}".encode())
                for rows in slices(len(split), BLOCK_BYTES // head.nbytes):
                    digest.update(split.read(name, rows).tobytes())
        if self.radio_map:
            digest.update(json.dumps(self.attribute(RADIO_MAP)).encode())
        return digest.hexdigest()
