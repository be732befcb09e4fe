"""The reading of each spot, from the whole log of a walk. A row that heard nothing is a reading."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from riskbeam.arrays import Floats, Indices, Mask
from riskbeam.errors import InputError, first_few
from riskbeam.measured.reading.cell_columns import headings, is_filled
from riskbeam.measured.reading.cell_levels import systems
from riskbeam.measured.reading.known_cells import (
    ON_ONE_MAST,
    UNNAMED,
    groups,
    known_labels,
    match_cells,
    most_frequent,
)
from riskbeam.measured.reading.labels import numbered
from riskbeam.measured.reading.long_tables import combined, occurrence, sweep_marks
from riskbeam.measured.reading.sinr import read_sinr, sinr_columns
from riskbeam.measured.reading.walk_test import CellLog, as_cell_log, mixed_systems, read_walk_table
from riskbeam.measured.survey import log_checks
from riskbeam.measured.survey.nearest import MISSED, Nearest, nearest_rows, refuse_another_place
from riskbeam.measured.survey.records import Survey
from riskbeam.settings import MeasuredSettings
from riskbeam.tables.numbers import BLANKS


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
    powers = (k.column for k in headings(table, ()) if k.role in ("rsrp", "level", "power"))
    alone = terms.rsrp_dbm is None and not any(is_filled(table, k) for k in powers)
    stand_in = next(iter(sinr_columns(table)), None) if alone else None
    log = as_cell_log(table, known_labels(survey.known_cells), survey.frame, options, stand_in)
    if np.isnan(log.xy).all():
        raise InputError(f"{path} has no row with a position; check those columns")
    log_checks.refuse_devices_side_by_side(log)
    log = log_checks.with_sure_positions(log, terms.radius)
    nearest = nearest_rows(survey.xy, log.xy, terms.radius)
    refuse_another_place(path, nearest.metres, log.axes.degrees)

    sinr, doubts = read_sinr(log.table, log.axes, log.columns, options, terms.sinr_db is not None)
    if stand_in:
        log = log._replace(levels=log.levels._replace(dbm=np.nan * sinr, blank=np.isnan(sinr)))
    level = sinr if stand_in else log.levels.dbm
    heard = ~np.isnan(level) & log.modern
    counted, any_cell, strangers = _of_the_scene(log, survey, heard)
    # A neighbour whose SINR is not logged cannot show that it would serve.
    usable = counted & ~(np.isnan(sinr) & (terms.sinr_db is not None))
    strength = np.where(counted, level, -np.inf) - 1000 * ~usable
    row, column, joined = _strongest(log, nearest, strength, heard)
    found = (reached := nearest.row != MISSED) & counted[row, column]
    lacking, confirmed = row[reached & ~usable[row, column]], options.blank_is_silent
    doubts += joined + log_checks.placeholders(sinr) * (terms.sinr_db is not None)
    doubts += log_checks.rows_without_levels(
        log, lacking, reached.sum(), np.asarray(usable.any(axis=1)), terms.radius, confirmed
    )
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
        said = [systems(log.table, each) for each in log.columns]
        both = all(heard[np.column_stack([each[k] for each in said])].any() for k in ("lte", "nr"))
        return heard, True, ["it has readings of LTE and of NR, and either passes a spot"] * both
    cells, used = survey.known_cells, heard & ~np.isnan(log.xy[:, :1])
    matches = match_cells(log.table, log.columns, cells, log.xy, used)
    if mixed := mixed_systems(log.table, log.columns, cells, np.where(used, matches.cell, UNNAMED)):
        raise InputError(f"{log.table.path}: the cell {mixed[0]}, or add a column ARFCN")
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
) -> tuple[Indices, Indices, list[str]]:
    """Each spot's row and column, and warnings. Where a row holds one reading, several make a
    sample."""
    row = np.maximum(nearest.row, 0)
    if len(log.columns) > 1:
        return row, strength[row].argmax(axis=1), []
    (column,) = log.columns
    own = [each.column for each in (*column.names, *column.carriers)] + [column.beam, column.system]
    labels = [numbered(log.table.columns[k])[0] for k in own if k is not None]
    stay, times = combined(*np.nan_to_num(log.xy, nan=np.inf).T, log.device), sweep_marks(log.table)
    rows = np.flatnonzero(np.isin(stay, stay[row]))
    link = combined(stay, *labels)
    moment, turn = combined(stay, *times), occurrence(log.device)
    best, apart = {}, set()
    for k, each in groups(stay[rows]):
        sample, in_a_run = _first_sample(rows[each], link, moment, turn)
        best[k] = sample[at := strength[sample, 0].argmax()]
        apart |= set() if times or in_a_run[at] else {k}
    # A first row that heard nothing and names no cell speaks for all of them.
    silent = [not (heard[k, 0] or _label(log, k, 0)) for k in row]
    joined = sum(k in apart for k in stay[nearest.row[nearest.row != MISSED]])
    doubt = (
        f"{joined:,} spots take their strongest cell from a later row of the same place. With no "
        "column of time, that is taken for the same sample, and not for a second visit"
    )
    chosen = np.where(silent, row, [best[k] for k in stay[row]])
    return chosen, np.zeros_like(row), [doubt] * bool(joined)


def _first_sample(
    rows: Indices, link: Indices, moment: Indices, turn: Indices
) -> tuple[Indices, Mask]:
    """Of the rows of one place and device, each cell's and beam's first: those that have the first
    row's time, or follow it with no gap and no repeat. Says too which do the latter."""
    first = occurrence(combined(link[rows])) == 0
    in_a_run = np.logical_and.accumulate(
        first & (turn[rows] - turn[rows[0]] == np.arange(len(rows)))
    )
    kept = in_a_run | (first & (moment[rows] == moment[rows[0]]))
    return rows[kept], in_a_run[kept]


def _label(log: CellLog, row: int, column: int) -> str:
    own = log.columns[column]
    texts = (" ".join(log.table.columns[each.column][row].split()) for each in own.names)
    return next((each for each in texts if each.lower() not in {*BLANKS, "-1"}), own.label)[:40]
