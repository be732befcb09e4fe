"""A dataset under way, which a kill at any moment cannot spoil.

The HDF5 frame is made once, with contiguous room for every array. From then on only raw values
are written, at known offsets, so the library's own records are never in flux. A journal lists
each finished chunk with a checksum, and a later run keeps those whose bytes still match.
"""

import hashlib
import json
import math
import os
import shutil
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import h5py
import numpy as np

from riskbeam.errors import InputError
from riskbeam.formats.dataset_layout import COLUMNS
from riskbeam.formats.dataset_writing import Shapes, Tables, create_frame, new_hdf5
from riskbeam.formats.folder import ResultFolder
from riskbeam.progress import size
from riskbeam.simulate.sampling import Arrays, Chunk

SPARE_BYTES = 20_000_000  # for the frame, and the results that follow


def row_bytes(name: str, shape: tuple[int, ...]) -> int:
    return math.prod(shape[1:]) * np.dtype(COLUMNS[name].dtype).itemsize


class PartialDataset:
    def __init__(self, folder: ResultFolder, identity: Any, shapes: Shapes) -> None:
        """Only a run with the same `identity` goes on from this one's chunks."""
        name = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:16]
        self._folder, self._shapes = folder, shapes
        self.path = folder.private / f"{name}.partial"
        self._journal = self.path.with_suffix(".journal")
        self._offsets: dict[str, dict[str, int]] = {}

    def others(self) -> list[str]:
        """Unfinished work for other settings."""
        return [str(path) for path in self._folder.private.glob("*.partial") if path != self.path]

    def resume(self) -> list[Chunk] | None:
        """The chunks that are whole; None if there is nothing to go on from."""
        try:
            lines = self._journal.read_text("ascii", "replace").splitlines()
            self._locate()
        except (OSError, KeyError):
            return None
        whole = set()
        with self.path.open("rb") as file:
            for line in lines:
                with suppress(ValueError, KeyError, OSError):
                    split, start, stop, expected = line.split()
                    chunk, checksum = Chunk(split, int(start), int(stop)), 0
                    for _, offset, length in self._places(chunk):
                        file.seek(offset)
                        checksum = zlib.crc32(file.read(length), checksum)
                    if checksum == int(expected):
                        whole.add(chunk)
        return sorted(whole)

    def require_room(self, todo: list[Chunk]) -> None:
        needed = SPARE_BYTES + sum(
            (chunk.stop - chunk.start) * row_bytes(name, shape)
            for chunk in todo
            for name, shape in self._shapes[chunk.split].items()
        )
        free = shutil.disk_usage(self._folder.private).free
        if needed > free:
            raise InputError(
                f"the dataset needs {size(needed)}, but the disk of {self._folder.path} has "
                f"{size(free)} free; lower samples.test, samples.calibration or model.draws, "
                "free some space, or choose another --out"
            )

    def begin(self, attributes: dict[str, Any], tables: Tables) -> None:
        self._journal.unlink(missing_ok=True)
        with new_hdf5(self.path) as file:
            create_frame(file, self._shapes, attributes, tables)
        self._locate()
        self._journal.touch()

    def write(self, chunk: Chunk, arrays: Arrays) -> None:
        checksum = 0
        with self.path.open("r+b") as file:
            for name, offset, length in self._places(chunk):
                values = np.ascontiguousarray(arrays[name], COLUMNS[name].dtype)
                assert values.nbytes == length
                file.seek(offset)
                file.write(values.data)
                checksum = zlib.crc32(values.data, checksum)
            os.fsync(file.fileno())
        with self._journal.open("a") as journal:  # the line break first ends any torn line
            journal.write(f"\n{chunk.split} {chunk.start} {chunk.stop} {checksum}")

    def forget(self) -> None:
        """Once the finished file has been moved into place."""
        self._journal.unlink()

    def _locate(self) -> None:
        with h5py.File(self.path, "r") as file:
            self._offsets = {
                split: {name: file[split][name].id.get_offset() for name in arrays}
                for split, arrays in self._shapes.items()
            }

    def _places(self, chunk: Chunk) -> Iterator[tuple[str, int, int]]:
        for name, shape in self._shapes[chunk.split].items():
            row = row_bytes(name, shape)
            yield (
                name,
                self._offsets[chunk.split][name] + chunk.start * row,
                (chunk.stop - chunk.start) * row,
            )
