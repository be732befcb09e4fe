"""`survey.json`, which fixes the terms and the spots, and `acceptance.json`: what was found."""

import hashlib
import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np

from riskbeam.arrays import Floats, Mask
from riskbeam.errors import InputError
from riskbeam.formats.network import CellRecord
from riskbeam.formats.records import Format, Json, as_json, parse_json, read_typed
from riskbeam.geodesy import Frame
from riskbeam.measured.reading.known_cells import KnownCell
from riskbeam.store.folder import ResultFolder
from riskbeam.tables.text import read_bytes

SURVEY_FILE, ACCEPTANCE_FILE = "survey.json", "acceptance.json"
SURVEY_FORMAT = Format("riskbeam-survey", 1)
ACCEPTANCE_FORMAT = Format("riskbeam-acceptance", 1)
CHECKSUM = "checksum"

Sealed = TypeVar("Sealed")


@dataclass(frozen=True)
class Terms:
    """What is claimed. It is fixed before any spot is known."""

    rsrp_dbm: float | None
    sinr_db: float | None
    share: float
    radius: float
    delta: float

    @property
    def has_criteria(self) -> bool:
        return self.rsrp_dbm is not None or self.sinr_db is not None

    def met(self, rsrp_dbm: Floats, sinr_db: Floats) -> Mask:
        """NaN meets nothing."""
        pairs = ((rsrp_dbm, self.rsrp_dbm), (sinr_db, self.sinr_db))
        return np.all([values >= least for values, least in pairs if least is not None], axis=0)


@dataclass(frozen=True)
class Survey:
    title: str
    drawn: str  # the date
    seed: int
    terms: Terms
    area: str  # in words
    listed: bool  # the area is the rows of a table
    origin: tuple[float, float] | None
    projection: str | None
    measured: Json  # the scene's settings for reading a log
    twin: str | None  # the digest of one that was fitted before the draw
    credit: str  # for the map
    cells: tuple[CellRecord, ...]
    labels: tuple[tuple[str, ...], ...] | None  # of each; None unless a table lists the cells
    borders: tuple[tuple[tuple[float, float], ...], ...] = field(repr=False)
    spots: tuple[tuple[float, float], ...] = field(repr=False)  # in the order of the walk

    @cached_property
    def xy(self) -> Floats:
        return np.array(self.spots, float)

    @property
    def frame(self) -> Frame | None:
        return Frame.of(self.origin, self.projection) if self.projection else None

    @property
    def known_cells(self) -> list[KnownCell]:
        labels = self.labels or [()] * len(self.cells)
        return [
            KnownCell(each.name, own, each.position[:2], each.frequency_hz)
            for each, own in zip(self.cells, labels, strict=True)
        ]

    @cached_property
    def draw(self) -> str:
        """Names the terms and the spots."""
        return _checksum({"terms": vars(self.terms), "spots": self.spots})

    def as_json(self) -> Json:
        return _sealed(as_json(self, SURVEY_FORMAT))


@dataclass(frozen=True)
class SpotReading:
    spot: int  # from 1
    log: int  # likewise
    row: int
    metres: float  # from the spot
    cell: str
    rsrp_dbm: float | None  # None where nothing was heard
    sinr_db: float | None
    passed: bool


@dataclass(frozen=True)
class JudgedLog:
    name: str
    sha256: str
    judged: str  # the date
    rows: int
    any_cell: bool  # counted, and not only the scene's
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Acceptance:
    """With probability 1 - delta, `lower_bound` of the area meets the terms. Each bound on the mean
    of the worst 5 % has that confidence too; it is None where it says nothing."""

    accepted: bool
    lower_bound: float
    spots: int
    missed: int
    passed: int
    worst_rsrp_dbm: float | None
    worst_sinr_db: float | None
    terms: Terms
    draw: str = field(repr=False)  # of the survey
    missed_spots: tuple[int, ...] = field(repr=False)
    logs: tuple[JudgedLog, ...] = field(repr=False)
    readings: tuple[SpotReading, ...] = field(repr=False)

    def as_json(self) -> Json:
        return _sealed(as_json(self, ACCEPTANCE_FORMAT))


def read_survey(folder: Path) -> Survey:

    if not (path := folder / SURVEY_FILE).is_file():
        raise InputError(
            f"{folder} holds no {SURVEY_FILE}; give the folder that `riskbeam survey` wrote"
        )
    cure = "the draw fixes terms and spots, so restore the file or draw a new survey"
    return _read_sealed(path, SURVEY_FORMAT, Survey, cure)


def read_acceptance(folder: ResultFolder) -> Acceptance | None:
    """What was found so far. A private copy outlives the file, so that removing that gives no spot
    a second try."""
    found, cure = [], "restore it, or remove it and give all its logs again, in their order"
    for path in (folder.private / ACCEPTANCE_FILE, folder.path / ACCEPTANCE_FILE):
        if path.exists():
            found.append(_read_sealed(path, ACCEPTANCE_FORMAT, Acceptance, cure))
    return max(found, key=lambda each: (len(each.readings), len(each.logs)), default=None)


def keep_acceptance(folder: ResultFolder, acceptance: Acceptance) -> None:
    folder.note(Path(ACCEPTANCE_FILE).stem, acceptance.as_json())


def _checksum(record: Json) -> str:
    """Of the values, so that an editor may save them in its own way."""
    plain = json.loads(json.dumps(record), parse_int=float)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def _sealed(record: Json) -> Json:
    return record | {CHECKSUM: _checksum(record)}


def _read_sealed(path: Path, kind: Format, cls: type[Sealed], cure: str) -> Sealed:
    record = parse_json(read_bytes(path), kind, path, cure)
    if record.pop(CHECKSUM, None) != _checksum(record):
        raise InputError(f"{path} was changed after it was written; {cure}")
    return read_typed(path, kind, cls, cure)
