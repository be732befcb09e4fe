"""What a table says that a fit can use, whether it lists cells or beams; and what is left out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from riskbeam.arrays import Floats, Indices, Mask
from riskbeam.errors import InputError
from riskbeam.geodesy import frame_for_degrees
from riskbeam.measured.reading.cell_levels import read_levels
from riskbeam.measured.reading.drive_test import DriveTest, as_drive_test
from riskbeam.measured.reading.known_cells import KnownCell
from riskbeam.measured.reading.labels import numbered
from riskbeam.measured.reading.long_tables import combined
from riskbeam.measured.reading.ranked_tables import refuse_ranks
from riskbeam.measured.reading.walk_test import (
    as_walk_test,
    lists_beams,
    read_walk_table,
    wild_places,
)
from riskbeam.scenes.experiment import Experiment
from riskbeam.scenes.network import radio_cell
from riskbeam.stations import RadioCell
from riskbeam.tables.positions import find_axes
from riskbeam.tables.table import Table
from riskbeam.twins.fitted_rows import FittedRows

FEWEST_PLACES = 10
OF_A_TWIN = (
    "The scene is itself a twin. This fit starts from its cells, but without its corrections, also "
    'under "before". If these rows shaped it, the held-out figures are too hopeful'
)


@dataclass(frozen=True)
class Observations:
    """One row for each reading of a cell, or for each sweep."""

    path: Path
    xy: Floats
    cell: Indices
    device: Indices  # the most frequent first
    level_db: Floats  # of a sweep, its best beam's
    power: Floats | None  # (sweeps, the codebook's beams), relative to the best; 0 if not heard
    absolute: bool  # whether the levels are in dBm
    devices: list[str]
    left_out: dict[str, int]
    warnings: list[str]
    drives: tuple[str, ...] = ()
    earlier: FittedRows | None = None  # that shaped the scene, if it is a twin

    def without(self, rows: Mask, cause: str) -> "Observations":
        names = ("xy", "cell", "device", "level_db", *["power"] * (self.power is not None))
        count = {cause: self.left_out.get(cause, 0) + int(rows.sum())} if rows.any() else {}
        kept = {name: getattr(self, name)[~rows] for name in names}
        return replace(self, **kept, left_out=self.left_out | count)

    @property
    def has_levels(self) -> bool:
        """Some receivers give each sweep relative to its best beam."""
        return self.power is None or bool(np.ptp(self.level_db) > 1e-3)

    @property
    def remembered(self) -> FittedRows:
        xy, power = self.xy, self.power
        own = FittedRows.of_places(xy) if power is None else FittedRows.of_sweeps(xy, power)
        own = own._replace(drives=self.drives)
        return own.joined(self.earlier) if self.earlier else own

    def require_places(self, count: int, what: str = "places") -> None:
        if count < FEWEST_PLACES:
            causes = "".join(f"; {n:,} {cause}" for cause, n in self.left_out.items())
            raise InputError(
                f"{self.path} has too few rows to fit and test a twin: it has readings at {count} "
                f"{what}{causes}. Measure at {FEWEST_PLACES} or more that lie well apart"
            )


def read_observations(
    path: Path, experiment: Experiment, earlier: FittedRows | None = None
) -> Observations:
    if not path.is_file():
        raise InputError(f"{path} does not exist; check the path")
    settings, table, network = experiment.settings, read_walk_table(path), experiment.network
    cells = network.cells if network else [radio_cell(k, {}, settings) for k in settings.stations]
    if not cells:
        raise InputError(
            f"{experiment.place} does not say where the measured station stands; give "
            "base_station.position, or a table of cells as network.cells"
        )
    if not network and lists_beams(table):
        found = _of_sweeps(table, experiment)
    else:
        found = _of_cells(table, cells, experiment)
    found.require_places(len(np.unique(found.xy, axis=0)))
    group = table.find(settings.measured.group or "drive")
    drives = () if group is None else tuple(filter(None, numbered(table.columns[group])[1]))
    warnings = found.warnings + [OF_A_TWIN] * bool(earlier)
    return replace(found, drives=drives, earlier=earlier, warnings=warnings)


def _of_cells(table: Table, cells: Sequence[RadioCell], experiment: Experiment) -> Observations:
    labels = experiment.cell_table.labels if experiment.cell_table else [()]
    known = [
        KnownCell(each.name, own, each.station.position[:2], each.frequency_hz)
        for each, own in zip(cells, labels, strict=True)
    ]
    settings = experiment.settings
    walk = as_walk_test(table, known, settings.scene.frame, settings.measured)
    counts = np.bincount(walk.device)
    order = sorted(range(len(counts)), key=lambda k: (-counts[k], walk.devices[k]))
    readings = (walk.xy, walk.cell, np.argsort(order)[walk.device], walk.rsrp_dbm)
    devices = [walk.devices[k] for k in order]
    return Observations(table.path, *readings, None, True, devices, walk.left_out, walk.warnings)


def _of_sweeps(table: Table, experiment: Experiment) -> Observations:
    settings = experiment.settings
    options = settings.measured.model_copy(update={"blank_is_silent": True, "least_power": None})
    placed = ~np.isnan(read_levels(table, find_axes(table), [], options).position[:, 0])
    if not placed.any():
        raise InputError(f"{table.path} has no row with a position; check those columns")
    left_out = {"have no position": int((~placed).sum())} if not placed.all() else {}
    sweeps = as_drive_test(table.rows(np.flatnonzero(placed)), options)
    refuse_ranks(table.path, sweeps.power, sweeps.readings)
    xy, n = sweeps.position, len(sweeps.power)
    xy = frame_for_degrees(settings.scene.frame, table.path).to_metres(xy) if sweeps.degrees else xy
    power, (columns, doubts) = np.zeros((n, len(experiment.codebook))), _columns(sweeps, experiment)
    power[:, columns], zeros, dbm = sweeps.power, np.zeros(n, np.intp), sweeps.level_dbm
    level, blank = sweeps.level if dbm is None else dbm, int(np.isnan(sweeps.readings).sum())
    if blank and not (sweeps.lists_heard_only or settings.measured.blank_is_silent):
        doubts.append(f"{blank:,} blank powers of {table.path.name} count as beams not heard")
    found = Observations(
        table.path, xy, zeros, zeros, level, power, dbm is not None, [""], left_out,
        sweeps.warnings + doubts,
    )  # fmt: skip
    found = found.without(power.max(axis=1) == 0, "have no beam that was heard")
    assert found.power is not None
    rows = np.column_stack([found.xy, found.level_db, found.power])
    first = np.unique(rows, axis=0, return_index=True)[1]
    found = found.without(~np.isin(np.arange(len(rows)), first), "repeat an earlier one")
    place = combined(*found.xy.T)
    mast = np.array([settings.stations[0].position[:2]])
    return found.without(wild_places(found.xy, place, found.cell, mast), "lie far from the others")


def _columns(sweeps: DriveTest, experiment: Experiment) -> tuple[Indices, list[str]]:
    """Each measured beam's place in the codebook. Ranked beams may leave some out."""
    numbers, beams = np.array(sweeps.beam_numbers), len(experiment.codebook)
    first = int(numbers[-1] == beams)
    if (
        numbers[0] < first
        or numbers[-1] > beams
        or (len(numbers) < beams and not sweeps.lists_heard_only)
    ):
        raise InputError(
            f"{sweeps.path} has {len(numbers)} beams, numbered from {numbers[0]} to {numbers[-1]}, "
            f"but the codebook of {experiment.place} has {beams}; describe the measured beams with "
            "beams.count and beams.rows, beams.file or beams.patterns, and number them from 0 or 1"
        )
    doubt = (
        f"{sweeps.path.name} lists neither beam 0 nor beam {beams}; they are taken to count from 0"
    )
    return numbers - first, [doubt] * bool(numbers[0] and not first)
