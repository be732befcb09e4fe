"""An HDF5 file under way, which a kill at any moment cannot spoil.

The frame is made once, with contiguous room for every array. From then on only raw values are
written, at known offsets, so the library's own records are never in flux. A journal lists each
finished chunk with a checksum, and a later run keeps those whose bytes still match.
"""

import hashlib
import json
import os
import shutil
import zlib
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib.metadata import version

import numpy as np

from riskbeam import __version__
from riskbeam.errors import InputError
from riskbeam.formats.hdf5_reading import open_hdf5
from riskbeam.formats.hdf5_writing import Layout, Tables, create_frame, new_hdf5
from riskbeam.formats.records import Format, Json
from riskbeam.progress import size
from riskbeam.simulate.jobs.chunks import Arrays, Chunk
from riskbeam.store.folder import ResultFolder
from riskbeam.store.staleness import EDITION

SPARE_BYTES = 20_000_000  # for the frame, and the results that follow
VERSIONS = {"riskbeam": __version__} | {
    name: version(name) for name in ("sionna-rt", "mitsuba", "drjit", "numpy", "h5py")
}


class PartialFile:
    def __init__(
        self, folder: ResultFolder, recipe: Json, kind: Format, layout: Layout, step: int, cure: str
    ) -> None:
        """Only a run with the same `recipe` and libraries goes on from this one's chunks, which
        have `step` rows. `cure` says how to make the file smaller."""
        name = hashlib.sha256(json.dumps([EDITION, [recipe, VERSIONS]], sort_keys=True).encode())
        self._folder, self._kind, self._layout = folder, kind, layout
        self._step, self._cure = step, cure
        self.path = folder.private / f"{name.hexdigest()[:16]}.partial"
        self._journal = self.path.with_suffix(".journal")
        self._offsets: dict[str, dict[str, int]] = {}
        self._counts = {k: next(iter(arrays.values())).shape[0] for k, arrays in layout.items()}
        self.rows = sum(self._counts.values())

    def others(self) -> list[str]:
        """Unfinished work for other settings."""
        return [str(path) for path in self._folder.private.glob("*.partial") if path != self.path]

    def left_to_do(self) -> tuple[bool, list[Chunk]]:
        """Whether an earlier run has begun, and what is left. Refuses what the disk cannot hold."""
        whole = self._whole()
        gaps = list(self._gaps(whole or []))
        self._require_room(gaps)
        return whole is not None, [chunk for gap in gaps for chunk in gap.cut(self._step)]

    def begin(self, attributes: Json, tables: Tables) -> None:
        self._journal.unlink(missing_ok=True)
        with new_hdf5(self.path) as file:
            create_frame(file, self._kind, self._layout, attributes, tables)
        self._locate()
        self._journal.touch()

    def write_behind(self, traced: Iterable[tuple[Chunk, Arrays]]) -> None:
        """One chunk goes to disk while the next is traced."""
        with ThreadPoolExecutor(1) as writer:
            writing = writer.submit(lambda: None)
            for chunk, arrays in traced:
                writing.result()
                writing = writer.submit(self.write, chunk, arrays)
            writing.result()

    def write(self, chunk: Chunk, arrays: Arrays) -> None:
        checksum = 0
        with self.path.open("r+b") as file:
            for name, offset, length in self._places(chunk):
                values = np.ascontiguousarray(arrays[name], self._layout[chunk.group][name].dtype)
                assert values.nbytes == length
                file.seek(offset)
                file.write(values.data)
                checksum = zlib.crc32(values.data, checksum)
            os.fsync(file.fileno())
        with self._journal.open("a") as journal:  # the line break first ends any torn line
            journal.write(f"\n{chunk.group} {chunk.start} {chunk.stop} {checksum}")

    def forget(self) -> None:
        """Once the finished file has been moved into place."""
        self._journal.unlink()

    def _whole(self) -> list[Chunk] | None:
        """None if there is nothing to go on from."""
        try:
            lines = self._journal.read_text("ascii", "replace").splitlines()
            self._locate()
        except (OSError, KeyError, InputError):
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
        for group, n in self._counts.items():
            reached = 0
            for each in [*(each for each in whole if each.group == group), Chunk(group, n, n)]:
                yield from [Chunk(group, reached, each.start)] if each.start > reached else []
                reached = max(reached, each.stop)

    def _require_room(self, todo: list[Chunk]) -> None:
        arrays = ((gap.rows, each) for gap in todo for each in self._layout[gap.group].values())
        needed = SPARE_BYTES + sum(rows * each.row_bytes for rows, each in arrays)
        free = shutil.disk_usage(self._folder.private).free
        if needed > free:
            raise InputError(
                f"the results need {size(needed)}, but the disk of {self._folder.path} has "
                f"{size(free)} free; {self._cure}, free some space, or choose another --out"
            )

    def _locate(self) -> None:
        with open_hdf5(self.path) as file:
            self._offsets = {
                group: {name: file[group][name].id.get_offset() for name in arrays}
                for group, arrays in self._layout.items()
            }

    def _places(self, chunk: Chunk) -> Iterator[tuple[str, int, int]]:
        for name, array in self._layout[chunk.group].items():
            offset = self._offsets[chunk.group][name] + chunk.start * array.row_bytes
            yield name, offset, chunk.rows * array.row_bytes
