"""`coverage.csv`, written a block at a time."""

import pickle
import tempfile
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np

from riskbeam.analysis.coverage.tally import LEVELS, level_index
from riskbeam.arrays import Floats, Numbers
from riskbeam.geodesy import Frame
from riskbeam.simulate.network.service import MOST_DB, NO_CELL, Service
from riskbeam.tables.csv_tables import as_fields, to_csv
from riskbeam.tables.positions import Positions
from riskbeam.tables.table import no_collections

SPOOLED = 4096  # lines at a time


class CoverageTable:
    def __init__(self, folder: Path, cells: list[str], intervals: bool = False) -> None:
        self._path = folder / "writing.csv"
        self._file = self._path.open("w", encoding="utf-8", errors="replace", newline="")
        self._spool = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._added = ["best_cell", "rsrp_dbm", "sinr_db", "beams"]
        self._added += [f"rsrp_dbm_{name}" for name in cells]
        self._added += [
            f"{end}_dbm_{name}" for name in cells for end in ("low", "high")
        ] * intervals
        self._names = np.array([*as_fields(cells), ""], object)
        self._levels = np.array([*map("{:.2f}".format, LEVELS.tolist()), ""], object)
        self._own: Iterator[str] | None = None

    def keep_own_columns(self, given: Positions | None) -> None:
        """They wait on disk. Without them, each row begins with its position."""
        if given:
            headers, lines = given.passed_on(self._added)
            self._file.write(to_csv(headers, []))
            while block := list(islice(lines, SPOOLED)):
                pickle.dump(block, self._spool)
            self._spool.seek(0)
            blocks = (pickle.load(self._spool) for _ in range(0, len(given.values), SPOOLED))
            self._own = chain.from_iterable(blocks)

    def add(
        self, positions: Floats, frame: Frame | None, service: Service, beams: Numbers,
        margin: Numbers | None = None,
    ) -> None:  # fmt: skip
        """`beams` is (n, most), of the best cell; `margin` is (n, cells), for the intervals."""
        own = [islice(self._own, len(positions))] if self._own else self._places(positions, frame)
        lists = (" ".join(map(str, each)) for each in beams.tolist())
        dark = (service.best_cell == NO_CELL).tolist()
        columns = [
            self._names[service.best_cell],
            *map(self._texts, (service.rsrp_dbm, service.sinr_db)),
            ("" if blank else text for blank, text in zip(dark, lists, strict=True)),
            *map(self._texts, service.of_cells.T),
        ]
        if margin is not None:
            ends = service.of_cells[..., None] + margin[..., None] * [-1, 1]
            columns += map(self._texts, ends.reshape(len(ends), -1).clip(-MOST_DB, MOST_DB).T)
        with no_collections():
            self._file.write("\n".join(map(",".join, zip(*own, *columns, strict=True))) + "\n")

    def _places(self, positions: Floats, frame: Frame | None) -> list[Iterable[str]]:
        columns = dict(zip("xyz", positions.round(3).T + 0.0, strict=True))
        if frame:
            columns["latitude"], columns["longitude"] = frame.to_degrees(positions).round(8).T
        if not self._file.tell():
            self._file.write(to_csv([*columns, *self._added], []))
        return [(str(k) if k == k else "" for k in each.tolist()) for each in columns.values()]

    def _texts(self, levels: Floats) -> list[str]:
        index = np.where(np.isnan(levels), -1, level_index(np.nan_to_num(levels)))
        return list(self._levels[index])

    def finished(self) -> Path:
        self._file.close()
        return self._path

    def close(self) -> None:
        self._spool.close()
        try:
            self._file.close()
        finally:
            self._path.unlink(missing_ok=True)
