"""An HDF5 file under way, which a kill at any moment cannot spoil.

The frame is made once, with contiguous room for every array. From then on only raw values are
written, at known offsets, so the library's own records are never in flux. A journal lists each
finished chunk with a checksum, and a later run keeps those whose bytes still match.
"""

import hashlib
import json
import math
import os
import shutil
import zlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress

import h5py
import numpy as np

from riskbeam.errors import InputError
from riskbeam.formats.dataset_layout import COLUMNS
from riskbeam.formats.dataset_writing import Shapes, Tables, create_frame, new_hdf5
from riskbeam.formats.records import Json
from riskbeam.progress import size
from riskbeam.simulate.sampling import Arrays, Chunk
from riskbeam.store.folder import ResultFolder

SPARE_BYTES = 20_000_000  # for the frame, and the results that follow
EDITION = 2  # chunks of the first release are not gone on from: it placed some users otherwise

Layout = dict[str, dict[str, tuple[tuple[int, ...], str]]]  # by group and array: shape and type


def row_bytes(name: str, shape: tuple[int, ...]) -> int:
    return math.prod(shape[1:]) * np.dtype(COLUMNS[name].dtype).itemsize


class PartialFile:
    """The arrays of a group have the same rows, and a `Chunk` is some rows of one group."""

    def __init__(self, folder: ResultFolder, identity: object, layout: Layout, cure: str) -> None:
        """Only a run with the same `identity` goes on from this one's chunks. `cure` says how to
        make the file smaller."""
        name = hashlib.sha256(json.dumps([EDITION, identity], sort_keys=True).encode())
        self._folder, self._layout, self._cure = folder, layout, cure
        self.path = folder.private / f"{name.hexdigest()[:16]}.partial"
        self._journal = self.path.with_suffix(".journal")
        self._offsets: dict[str, dict[str, int]] = {}

    def others(self) -> list[str]:
        """Unfinished work for other settings."""
        return [str(path) for path in self._folder.private.glob("*.partial") if path != self.path]

    def left_to_do(self, step: int) -> tuple[bool, list[Chunk]]:
        """Whether an earlier run has begun, and what is left. Refuses what the disk cannot hold."""
        whole = self._whole()
        gaps = list(self._gaps(whole or []))
        self._require_room(gaps)
        return whole is not None, [
            Chunk(group, at, min(at + step, stop))
            for group, start, stop in gaps
            for at in range(start, stop, step)
        ]

    @contextmanager
    def framing(self) -> Iterator[h5py.File]:
        """A new file, in which the caller sets contiguous room aside for every array."""
        self._journal.unlink(missing_ok=True)
        with new_hdf5(self.path) as file:
            yield file
        self._locate()
        self._journal.touch()

    def write_behind(
        self, traced: Iterable[tuple[Chunk, Arrays]], advance: Callable[[int], None]
    ) -> None:
        """One chunk goes to disk while the next is traced."""

        def write(chunk: Chunk, arrays: Arrays) -> None:
            self.write(chunk, arrays)
            advance(chunk.stop - chunk.start)

        with ThreadPoolExecutor(1) as writer:
            writing: Future[None] | None = None
            for chunk, arrays in traced:
                if writing:
                    writing.result()
                writing = writer.submit(write, chunk, arrays)
            if writing:
                writing.result()

    def write(self, chunk: Chunk, arrays: Arrays) -> None:
        checksum = 0
        with self.path.open("r+b") as file:
            for name, offset, length in self._places(chunk):
                values = np.ascontiguousarray(arrays[name], self._layout[chunk.split][name][1])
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

    def _whole(self) -> list[Chunk] | None:
        """None if there is nothing to go on from."""
        try:
            lines = self._journal.read_text("ascii", "replace").splitlines()
            self._locate()
        except (OSError, KeyError):
            return None
        whole = set()
        with self.path.open("rb") as file:
            for line in lines:
                with suppress(ValueError, KeyError, OSError):
                    group, start, stop, expected = line.split()
                    chunk, checksum = Chunk(group, int(start), int(stop)), 0
                    for _, offset, length in self._places(chunk):
                        file.seek(offset)
                        checksum = zlib.crc32(file.read(length), checksum)
                    if checksum == int(expected):
                        whole.add(chunk)
        return sorted(whole)

    def _gaps(self, whole: list[Chunk]) -> Iterator[Chunk]:
        """The stretches of rows that the sorted chunks leave open."""
        for group, arrays in self._layout.items():
            reached, n = 0, next(iter(arrays.values()))[0][0]
            for _, start, stop in [*(c for c in whole if c.split == group), Chunk(group, n, n)]:
                yield from [Chunk(group, reached, start)] if start > reached else []
                reached = max(reached, stop)

    def _require_room(self, todo: list[Chunk]) -> None:
        needed = SPARE_BYTES + sum(
            (stop - start) * row for group, start, stop in todo for _, row in self._rows(group)
        )
        free = shutil.disk_usage(self._folder.private).free
        if needed > free:
            raise InputError(
                f"the results need {size(needed)}, but the disk of {self._folder.path} has "
                f"{size(free)} free; {self._cure}, free some space, or choose another --out"
            )

    def _locate(self) -> None:
        with h5py.File(self.path, "r") as file:
            self._offsets = {
                group: {name: file[group][name].id.get_offset() for name in arrays}
                for group, arrays in self._layout.items()
            }

    def _rows(self, group: str) -> Iterator[tuple[str, int]]:
        for name, (shape, kind) in self._layout[group].items():
            yield name, math.prod(shape[1:]) * np.dtype(kind).itemsize

    def _places(self, chunk: Chunk) -> Iterator[tuple[str, int, int]]:
        for name, row in self._rows(chunk.split):
            offset = self._offsets[chunk.split][name] + chunk.start * row
            yield name, offset, (chunk.stop - chunk.start) * row


class PartialDataset(PartialFile):
    def __init__(self, folder: ResultFolder, identity: object, shapes: Shapes) -> None:
        layout = {
            split: {name: (shape, COLUMNS[name].dtype) for name, shape in arrays.items()}
            for split, arrays in shapes.items()
        }
        cure = "lower samples.test, samples.calibration or model.draws"
        super().__init__(folder, identity, layout, cure)
        self._shapes = shapes

    def begin(self, attributes: Json, tables: Tables) -> None:
        with self.framing() as file:
            create_frame(file, self._shapes, attributes, tables)
