"""`monitor.json`: whether new sweeps have refuted the beam map's certificate, and the state from
which the next ones are read on."""

import hashlib
import io
import zipfile
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from riskbeam.arrays import Floats, Indices, Numbers, Singles
from riskbeam.errors import InputError
from riskbeam.formats.records import Format, Json, as_json, optional, read_typed
from riskbeam.store.folder import ResultFolder, figure_files, put_in_place

FORMAT = Format("riskbeam-monitor", 1)
MONITOR, FIGURE = "monitor.json", "monitor"
FILES = (MONITOR, *figure_files(FIGURE))
NO_ROWS = np.zeros((0, 5))


@dataclass(frozen=True)
class Waiting:
    """The last rows of a file: a line, a sweep or a drive that may go on."""

    file: str
    rows: int
    own: str  # the keys of the file's last whole sweep, in hexadecimal
    so_far: str


@dataclass(frozen=True, kw_only=True)
class Watch:
    """While the map's risk is within `limit`, `evidence` ever reaches `threshold` with
    probability 1 / threshold at most."""

    alarm: bool = False
    row: int | None = None  # at which it went off, as a spreadsheet numbers the rows of `file`
    file: str | None = None
    evidence: float = 1.0  # now
    threshold: float
    limit: float
    risk: float | None = None  # of all the rows that counted: an estimate
    rows: int = 0  # that counted, in all files
    samples: int = 0  # those rows, or their drives
    rows_outside: int = 0
    rows_unserved: int = 0
    rows_waiting: int = 0  # in all files
    failed_assumption: str | None = optional(None)  # then false alarms have no such limit
    warnings: tuple[str, ...] = field(default=(), repr=False, compare=False)  # that show it
    reading_error_db: float | None = optional(None)  # as it was set; else the certificate's counts
    waiting: tuple[Waiting, ...] = field(default=(), repr=False)
    measured: Json = field(repr=False)  # the settings with which the sweeps are read
    given: Json = field(default_factory=dict, repr=False)  # the certificate's, when last read
    beam_map: str = field(repr=False)  # its SHA-256
    state: str = field(default="", repr=False, compare=False)  # the SHA-256 of the `MonitorState`


class MonitorState(NamedTuple):
    """What is too long for `monitor.json`."""

    capital: Floats
    own: Numbers  # these four are the keys of what has been read
    so_far: Numbers
    ends: Numbers
    tails: Numbers
    evidence: Floats  # after each sample
    sizes: Indices  # the rows that counted in each sample
    losses: Singles  # of each of those rows
    weights: Singles  # with which each counts in the risk
    latest: Floats = NO_ROWS  # (rows, 5) x, y, the best power in dB, the drive, a checksum


def write_watch(folder: ResultFolder, watch: Watch, state: MonitorState) -> Watch:
    """The state goes first, under a new name, so that a kill leaves the earlier pair whole."""
    buffer = io.BytesIO()
    np.savez(buffer, **state._asdict())
    watch = replace(watch, state=hashlib.sha256(buffer.getbuffer()).hexdigest())
    path, temporary = folder.private / f"monitor-{watch.state[:16]}.npz", folder.private / "state"
    temporary.write_bytes(buffer.getbuffer())
    put_in_place(temporary, path)
    folder.write_json(MONITOR, as_json(watch, FORMAT))
    for earlier in set(folder.private.glob("monitor-*.npz")) - {path}:
        earlier.unlink()
    return watch


def read_watch(folder: ResultFolder) -> tuple[Watch, MonitorState] | None:
    path = folder.path / MONITOR
    if not path.exists():
        return None
    try:
        watch = read_typed(path, FORMAT, Watch)
    except InputError as error:
        raise InputError(str(error).replace("calibrate again", "watch anew")) from None
    try:
        data = (folder.private / f"monitor-{watch.state[:16]}.npz").read_bytes()
        if hashlib.sha256(data).hexdigest() == watch.state:
            with np.load(io.BytesIO(data)) as stored:
                arrays = {"tails": np.zeros(0, np.uint64), "latest": NO_ROWS, **stored}
                return watch, MonitorState(*(arrays[name] for name in MonitorState._fields))
    except (OSError, KeyError, ValueError, zipfile.BadZipFile):
        pass
    raise InputError(
        f"{path} has lost its state in {folder.private}; restore that folder, or move {MONITOR} "
        "away to watch anew, which counts every row again"
    )
