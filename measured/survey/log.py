"""The reading of each spot, from the whole log of a walk. A row that heard nothing is a reading."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from riskbeam.arrays import Floats, Indices, Mask
from riskbeam.errors import InputError, first_few
from riskbeam.measured.reading.cell_columns import headings
from riskbeam.measured.reading.known_cells import (
    ON_ONE_MAST,
    UNNAMED,
    groups,
    known_labels,
    match_cells,
    most_frequent,
)
from riskbeam.measured.reading.labels import numbered
from riskbeam.measured.reading.long_tables import combined, occurrence
from riskbeam.measured.reading.sinr import read_sinr, sinr_columns
from riskbeam.measured.reading.walk_test import CellLog, as_cell_log, read_walk_table
from riskbeam.measured.survey.nearest import MISSED, Nearest, nearest_rows, refuse_another_place
from riskbeam.measured.survey.records import Survey
from riskbeam.settings import MeasuredSettings
from riskbeam.tables.numbers import BLANKS

MANY_BLANKS = 0.25  # of the spots that were reached


class SpotLevels(NamedTuple):
    """For each spot. The levels are NaN where nothing that counts was heard."""

    row: Indices  # as a spreadsheet shows it, or MISSED
    metres: Floats
    cell: list[str]
    rsrp_dbm: Floats
    sinr_db: Floats
    rows: int
    any_cell: bool
    warnings: list[str]


def levels_at_spots(path: Path, survey: Survey, options: MeasuredSettings) -> SpotLevels:
    table, terms = read_walk_table(path), survey.terms
    alone = not any(each.role in ("rsrp", "level", "power") for each in headings(table, ()))
    stand_in = next(iter(sinr_columns(table)), None) if alone and terms.rsrp_dbm is None else None
    log = as_cell_log(table, known_labels(survey.known_cells), survey.frame, options, stand_in)
    if np.isnan(log.xy).all():
        raise InputError(f"{path} has no row with a position; check those columns")
    nearest = nearest_rows(survey.xy, log.xy, terms.radius)
    refuse_another_place(path, nearest.metres, log.axes.degrees)

    sinr, doubts = read_sinr(log.table, log.axes, log.columns, options, terms.sinr_db is not None)
    if stand_in:
        log = log._replace(levels=log.levels._replace(dbm=np.nan * sinr, blank=np.isnan(sinr)))
    level = sinr if stand_in else log.levels.dbm
    heard = ~np.isnan(level) & log.modern
    counted, any_cell, strangers = _of_the_scene(log, survey, heard)
    # A neighbour whose SINR is not logged cannot show that it would serve.
    strength = np.where(counted, level, -np.inf) - 1000 * (
        np.isnan(sinr) & (terms.sinr_db is not None)
    )
    row, column = _strongest(log, nearest, strength, heard)
    found = (nearest.row != MISSED) & counted[row, column]
    doubts += _blank_rows(log, nearest, heard, terms.radius, options.blank_is_silent)
    return SpotLevels(
        np.where(nearest.row == MISSED, MISSED, log.table.row_numbers[row]),
        nearest.metres,
        [_label(log, *each) if ok else "" for ok, *each in zip(found, row, column, strict=True)],
        np.where(found, log.levels.dbm[row, column], np.nan),
        np.where(found, sinr[row, column], np.nan),
        len(log.table),
        any_cell,
        [*log.warnings, *log.levels.warnings, *strangers, *doubts],
    )


def _of_the_scene(log: CellLog, survey: Survey, heard: Mask) -> tuple[Mask, bool, list[str]]:
    """The readings that count; whether those are any cell's; and warnings."""
    if not (survey.labels and any(each.names or each.label for each in log.columns)):
        return heard, True, []
    cells, used = survey.known_cells, heard & ~np.isnan(log.xy[:, :1])
    matches = match_cells(log.table, log.columns, cells, log.xy, used)
    strange = used & (matches.cell < 0) & (matches.cell != ON_ONE_MAST)
    if not strange.any():
        return heard, False, matches.warnings
    known = first_few([" / ".join(each.labels) or each.name for each in cells])
    told = f"{most_frequent(matches, strange)}, where the scene has {known}"
    if not (used & ~strange).any():
        raise InputError(
            f"{log.table.path} has no cell in common with the survey's scene, on its carriers: it "
            f"names {told}. Give the log of this network, with each cell's PCI or name as there"
        )
    unnamed = " or name none" * bool((matches.cell[strange] == UNNAMED).any())
    warning = (
        f"{strange.sum():,} readings are of other cells or carriers{unnamed}, and pass no spot"
    )
    return heard & ~strange, False, [*matches.warnings, f"{warning}: {told}"]


def _strongest(
    log: CellLog, nearest: Nearest, strength: Floats, heard: Mask
) -> tuple[Indices, Indices]:
    """Each spot's row and column. Where a row holds one reading, the rows of the same place and
    device belong together; of those, only each cell's and beam's first one counts."""
    row = np.maximum(nearest.row, 0)
    if len(log.columns) > 1:
        return row, strength[row].argmax(axis=1)
    (column,) = log.columns
    own = [each.column for each in column.names] + [column.beam] * (column.beam is not None)
    labels = [numbered(log.table.columns[k])[0] for k in own if k is not None]
    stay = combined(*np.nan_to_num(log.xy, nan=np.inf).T, log.device)
    firsts = np.flatnonzero((occurrence(combined(stay, *labels)) == 0) & np.isin(stay, stay[row]))
    best = {k: firsts[each[strength[firsts[each], 0].argmax()]] for k, each in groups(stay[firsts])}
    # A first row that heard nothing and names no cell speaks for all of them.
    silent = [not (heard[k, 0] or _label(log, k, 0)) for k in row]
    return np.where(silent, row, [best[k] for k in stay[row]]), np.zeros_like(row)


def _label(log: CellLog, row: int, column: int) -> str:
    own = log.columns[column]
    texts = (" ".join(log.table.columns[each.column][row].split()) for each in own.names)
    return next((each for each in texts if each.lower() not in {*BLANKS, "-1"}), own.label)[:40]


def _blank_rows(
    log: CellLog, nearest: Nearest, heard: Mask, radius: float, confirmed: bool
) -> list[str]:
    """Some loggers put each kind of value on a row of its own. Spots would then fail for good."""
    rows = nearest.row[nearest.row != MISSED]
    if confirmed or not len(
        blank := rows[log.levels.blank[rows].all(axis=1) & ~heard[rows].any(axis=1)]
    ):
        return []
    first = first_few([str(k) for k in np.unique(log.table.row_numbers[blank])])
    others = log.xy[heard.any(axis=1) & ~np.isnan(log.xy[:, 0])]
    amid = (KDTree(others).query(log.xy[blank])[0] <= radius).sum()
    cure = "set measured.blank_is_silent=true if nothing was heard there"
    if amid > max(MANY_BLANKS * len(rows), 5):
        raise InputError(
            f"{log.table.path}: the nearest row of {len(blank):,} spots has no level, though rows "
            f"beside it do (rows {first}). Export the log without rows that hold only a position "
            f"or an event, or {cure}"
        )
    return [f"the nearest row of {len(blank):,} spots has no level, so they fail: rows {first}"]
