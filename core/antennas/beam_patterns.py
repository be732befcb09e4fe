"""Beams as they were measured: each one's gain by direction, from a table."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from riskbeam.arrays import Floats, Indices, Numbers, Singles
from riskbeam.errors import InputError, require_file
from riskbeam.tables.csv_tables import to_csv
from riskbeam.tables.files import parse_table
from riskbeam.tables.headers import DEGREES, LINEAR, column_key, column_name, column_unit
from riskbeam.tables.numbers import Notation, read_numbers
from riskbeam.tables.packed import unpacked
from riskbeam.tables.table import Header, Table
from riskbeam.tables.text import read_bytes

MOST_BYTES = 100_000_000
MOST_BEAMS = 1024
HIGHEST_DBI = 80.0

_ANGLES, _ELEVATIONS = ("angle", "azimuth", "az"), ("elevation", "el")
_HEADER = Header(lambda keys: bool(keys & {*_ANGLES}), "angle_deg and a gain in dB for each beam")


@dataclass(frozen=True, eq=False)
class BeamPatterns:
    name: str
    angles: Floats  # rising, in degrees anticlockwise from the boresight; less than a turn
    elevations: Floats  # rising, in degrees above the antenna's horizon
    gain_db: Singles  # (angles, elevations, beams)
    digest: str
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return self.gain_db.shape[2]

    @property
    def aims(self) -> Floats:
        """(beams, 2): the angle and the elevation of each beam's peak."""
        peak = self.gain_db.reshape(-1, len(self)).argmax(axis=0)
        across, up = np.divmod(peak, len(self.elevations))
        return np.column_stack([self.angles[across], self.elevations[up]])

    def toward(self, angle: Numbers, elevation: Numbers) -> Singles:
        """(n, beams) of linear gain. An angle that was not measured gets the table's lowest."""
        first, steps = self.angles[0], np.diff(self.angles)
        closes = first + 360 - self.angles[-1] <= 2 * steps.max()
        known = np.append(self.angles, [first + 360] * bool(closes))
        turned = (angle - first + 1e-3) % 360 + first - 1e-3
        (column, right), (row, up) = _between(known, turned), _between(self.elevations, elevation)

        def at(row: Indices) -> Singles:
            near, far = (self.gain_db[(column + k) % len(self.angles), row] for k in range(2))
            return near + (far - near) * right

        gain = at(row)
        if len(self.elevations) > 1:
            gain += (at(row + 1) - gain) * up
        gain[turned > known[-1] + 1e-3] = self.gain_db.min()
        return np.exp(gain * np.float32(np.log(10) / 10))

    def as_csv(self) -> str:
        directions = np.stack(np.meshgrid(self.angles, self.elevations, indexing="ij"), axis=-1)
        rows = np.hstack([directions.reshape(-1, 2), self.gain_db.reshape(-1, len(self))]).round(5)
        headers = ["angle_deg", "elevation_deg", *(f"beam_{k}" for k in range(len(self)))]
        return to_csv(headers, rows.tolist())


def _between(known: Floats, values: Numbers) -> tuple[Indices, Singles]:
    """The point before each value, and (n, 1) the share of the way to the next."""
    place = np.interp(values, known, np.arange(len(known)))
    before = np.minimum(place.astype(np.intp), max(len(known) - 2, 0))
    return before, (place - before).astype(np.float32)[:, None]


def read_beam_patterns(path: Path) -> BeamPatterns:
    require_file("beams.patterns", path)
    data = read_bytes(path, MOST_BYTES)
    table = parse_table(path, unpacked(path, data), _HEADER)
    found = (
        [k for k in map(table.find, names) if k is not None] for names in (_ANGLES, _ELEVATIONS)
    )
    axes = [each[0] for each in found if each]
    beams, others = _beam_columns(table, axes)
    table = table.with_units_in_headers([*axes, *beams])
    values = read_numbers(table, [*axes, *beams], Notation(None, "a decimal point")).values
    if len(table) < 2 or not np.ptp(values[:, 0]):
        raise InputError(f"{path} has fewer than two angles; give each beam's whole pattern")
    scales = [DEGREES.get(column_unit(table.headers[k]), 1.0) for k in axes]
    directions, gain = (values[:, : len(axes)] * scales).round(6), values[:, len(axes) :]
    _require_sense(table, axes, beams, directions, gain)
    warnings = [f"{path.name}: these columns are not read as beams: {', '.join(others)}"]
    warnings *= bool(others)
    if gain.min() >= 0 and gain.max() <= 1:
        warnings.append(f"{path.name}: all gains lie from 0 to 1, but are read as dB")
    if np.abs(directions[:, 0]).max() <= 2 * np.pi + 0.01:
        warnings.append(f"{path.name}: its angles look like radians, but are read as degrees")
    grid = _as_grid(table, axes[0], directions, gain)
    return BeamPatterns(path.name, *grid, hashlib.sha256(data).hexdigest(), tuple(warnings))


def _beam_columns(table: Table, axes: list[int]) -> tuple[list[int], list[str]]:
    """In the order of their numbers, where they have any; and the headers of the others."""
    named = {k: column_name(h) for k, h in enumerate(table.headers) if k not in axes and h}
    named = {k: name for k, name in named.items() if not name.startswith("unnamed:")}
    numbered = {
        k: re.findall(r"(?:(?<![^_ ])-)?\d{1,9}(?:\.\d{1,9})?", name) for k, name in named.items()
    }
    order = {k: [*map(float, numbers)] for k, numbers in numbered.items() if numbers}
    beams = sorted(order, key=order.__getitem__) or list(named)
    keys = [named[k] for k in beams]
    if len(beams) > 1 and {*map(column_key, keys)} & {"beam", "beamid", "beamindex", "ssb"}:
        raise InputError(f"{table.path} has a row for each beam, but needs a column; pivot it")
    if not 0 < len(set(keys)) == len(keys) <= MOST_BEAMS:
        raise InputError(
            f"{table.path} has {len(beams):,} columns of beams, with {len(set(keys)):,} names; "
            f"give 1 to {MOST_BEAMS:,}, named beam_0, beam_1 and so on"
        )
    return beams, [table.headers[k] for k in named if k not in beams]


def _require_sense(
    table: Table, axes: list[int], beams: list[int], directions: Floats, gain: Floats
) -> None:
    for k in (k for k in beams if column_unit(table.headers[k]) in (*LINEAR, "dbm", "dbw")):
        raise InputError(f"{table.path}: {table.headers[k]!r} is no gain in dB; convert it to dBi")
    for column, values, most in zip(axes, directions.T, (360, 90), strict=False):
        if (beyond := np.abs(values) > most).any():
            raise table.error(int(beyond.argmax()), column, f"is beyond {most} degrees; mend it")
    for row, k in np.argwhere((gain > HIGHEST_DBI) | (gain < -1000))[:1]:
        raise table.error(row, beams[k], "cannot be a gain in dB; convert the table to dBi")


def _as_grid(
    table: Table, column: int, directions: Floats, gain: Floats
) -> tuple[Floats, Floats, Singles]:
    """The angles begin after their widest gap, so that 300 to 60 is one stretch."""
    angles, across = np.unique(directions[:, 0] % 360, return_inverse=True)
    elevations, up = np.unique(directions[:, -1] * (directions.shape[1] > 1), return_inverse=True)
    _, first, same = np.unique(directions, axis=0, return_index=True, return_inverse=True)
    if (again := (gain != gain[first[same.ravel()]]).any(axis=1)).any():
        raise table.error(int(again.argmax()), column, "is there twice, with other gains; keep one")
    if (count := len(np.unique(across * len(elevations) + up))) < len(angles) * len(elevations):
        raise InputError(
            f"{table.path} has {count:,} directions, but needs each of its {len(angles):,} angles "
            f"at each of its {len(elevations):,} elevations; fill the grid"
        )
    grid = np.empty((len(angles), len(elevations), gain.shape[1]), np.float32)
    order = np.argsort(directions[:, 0], kind="stable")  # of -180 and 180, the same one counts
    grid[across[order], up[order]] = gain[order]
    start = int(np.diff(angles, prepend=angles[-1] - 360).argmax())
    angles = np.append(angles[start:] - 360, angles[:start]) + 360 * (start == 0)
    return angles, elevations, np.roll(grid, -start, axis=0)
