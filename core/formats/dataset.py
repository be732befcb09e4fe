"""Reading a dataset."""

import json
import os
from pathlib import Path
from typing import Any, Self

import h5py

from riskbeam.errors import InputError
from riskbeam.formats.dataset_layout import COLUMNS, FORMAT, RADIO_MAP, SPLITS, columns_of
from riskbeam.formats.hdf5_reading import opening, plain, require_target, require_values
from riskbeam.formats.samples import TABLES, Samples
from riskbeam.store.folder import DATASET

# All that format 1 put in a file, besides the splits' arrays and every array's `units`.
_FIRST_ATTRIBUTES = (
    "format format_version settings versions recipes check warnings source origin beam_numbers"
)
_FIRST_TABLES = {
    "materials": "name itu origin thickness true_permittivity true_conductivity "
    "drawn_permittivity drawn_conductivity",
    "plan": "corners building_height",
}


class Dataset(Samples):
    """An open dataset file. Use it in a `with` block, or call `close`."""

    def __init__(self, path: Path, file: h5py.File) -> None:
        self._file, groups = file, {name: file.get(name, {}) for name in TABLES}
        for title in (*SPLITS, *[RADIO_MAP] * (plain(file.attrs["format_version"]) > 1)):
            require_target(file, title, f"{path}: /{title}")
            if title in file:
                groups[title] = group = file[title]
                for name in columns_of(title) if isinstance(group, h5py.Group) else ():
                    require_target(group, name, f"{path}: /{title}/{name}")
        super().__init__(groups, path=path)
        for title, split in self._splits.items():
            for name in split:
                if COLUMNS[name].axes or file[title][name].is_virtual:
                    require_values(file[title][name], f"{path}: /{title}/{name}")

    def attribute(self, name: str, default: Any = None) -> Any:
        """A root attribute that holds JSON, such as `settings`, `versions` or `check`."""
        try:
            stored = self._file.attrs.get(name)
            return default if stored is None else json.loads(plain(stored))
        except (TypeError, ValueError):
            raise InputError(f"{self.path}: the attribute {name} should hold JSON text") from None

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
    cure = (
        f'no riskbeam dataset: it lacks format = "{FORMAT.name}". '
        "riskbeam.write_dataset writes one from arrays"
    )
    with opening(path, FORMAT, "dataset", cure) as file:
        return Dataset(path, file)
