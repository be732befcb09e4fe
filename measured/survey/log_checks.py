"""A spot is judged once. So a log that would be misread is refused before it spends any."""

import re

import numpy as np
from scipy.spatial import KDTree

from riskbeam.arrays import Floats, Indices, Mask
from riskbeam.errors import InputError, first_few
from riskbeam.measured.reading.labels import numbered
from riskbeam.measured.reading.walk_test import CellLog
from riskbeam.tables.headers import column_key, folded

MANY = 0.25  # of the spots that were reached
LOST_M = 30  # a stated accuracy beyond this, and beyond the radius, is no fix
_FIX = re.compile(r"(gps|gnss)?fix(type|quality|status)?|(gps|gnss)(valid|status)")
_NO_FIX = re.compile(r"no.?fix|no|none|invalid|false|void|searching")
_ACCURACY = re.compile(r"(gps|gnss|location|position|horizontal|h)?acc(uracy)?m?")
_NUMBERED_DEVICE = re.compile(r"(?<![a-z])(?:ue|ms|phone|device)[ _]?(\d+)")


def with_sure_positions(log: CellLog, radius: float) -> CellLog:
    """A logger that has lost its fix may go on writing the last position."""
    lost = np.zeros(len(log.table), bool)
    for header, texts in zip(log.table.headers, log.table.columns, strict=True):
        if _FIX.fullmatch(key := column_key(header)):
            found, labels = numbered(texts)
            lost |= np.array([bool(_NO_FIX.fullmatch(each)) for each in labels])[found]
        elif _ACCURACY.fullmatch(key):
            found, labels = numbered(texts)
            metres = (re.match(r"\d{0,15}", each)[0] for each in labels)  # type: ignore[index]
            lost |= np.array([int(each or 0) > max(LOST_M, radius) for each in metres])[found]
    if not (lost := lost & ~np.isnan(log.xy[:, 0])).any():
        return log
    if np.isnan(xy := np.where(lost[:, None], np.nan, log.xy)).all():
        raise InputError(
            f"{log.table.path}: by its own columns, no row has a fix to within "
            f"{max(LOST_M, radius):g} m. If the positions are sure, delete those columns"
        )
    told = f"{lost.sum():,} rows state that they have no fix, or a poor one, and stand for no spot"
    return log._replace(xy=xy, warnings=[*log.warnings, told])


def refuse_devices_side_by_side(log: CellLog) -> None:
    headers = [log.table.headers[each.power.column] for each in log.columns]
    if len({k for each in headers for k in _NUMBERED_DEVICE.findall(folded(each))}) > 1:
        raise InputError(
            f"{log.table.path}: {first_few(list(map(repr, headers)))} are of several devices, but "
            "a spot does not get the best of those; keep the columns of one"
        )


def rows_without_levels(
    log: CellLog, lacking: Indices, reached: int, usable: Mask, radius: float, confirmed: bool
) -> list[str]:
    """`lacking` are the rows of the spots that have no level to be judged by, and `usable` all rows
    that have one. Some loggers put each kind of value on a row of its own."""
    if confirmed or not len(lacking):
        return []
    first = first_few([str(k) for k in np.unique(log.table.row_numbers[lacking])])
    told = f"the nearest row of {len(lacking):,} spots lacks a level that counts"
    cure = "set measured.blank_is_silent=true if nothing was heard there"
    if not len(others := log.xy[usable & ~np.isnan(log.xy[:, 0])]):
        raise InputError(
            f"{log.table.path} has no row with each level that the survey asks for, and its cell. "
            f"Export the log with those side by side, or {cure}"
        )
    if (KDTree(others).query(log.xy[lacking])[0] <= radius).sum() > max(MANY * reached, 5):
        raise InputError(
            f"{log.table.path}: {told}, though rows beside it have one (rows {first}). Export the "
            "log with the cell and each level on every row, and without rows that hold only a "
            f"position or an event, or {cure}"
        )
    return [f"{told}, so they fail: rows {first}"]


def placeholders(sinr: Floats) -> list[str]:
    given = sinr[~np.isnan(sinr)]
    doubt = "every SINR is 0. If that stands for none, this verdict is void"
    return [doubt] * bool(len(given) > 5 and not given.any())
