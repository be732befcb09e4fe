"""How a fit does on squares that it has not seen, beside a baseline that needs no scene."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riskbeam.arrays import Floats, Indices, Mask
from riskbeam.measured.fitting.kernels import LeftOver, fitted_kernel, usual_kernel
from riskbeam.measured.fitting.levels.estimating import LevelFit
from riskbeam.measured.fitting.levels.model import LevelModel
from riskbeam.measured.fitting.solving import REACH
from riskbeam.twins.corrections import TR38901
from riskbeam.twins.kriging import Kernel, Kriging
from riskbeam.twins.twin import LEVEL, error_db

CLEARLY = 2.0  # standard errors
LEAST_GAIN, DECISIVE = 0.01, 0.75  # shares of the loss: that must be gained, and that is enough
RIDGE = (0.01, 10)  # on the baseline's slope and pattern, for rows that hardly differ in them
BIN = 150  # the fewest held-out readings that give the margin at one distance
MOST_BINS = 4
TRUST = 20  # so many readings count as much as a normal law does


class Trend(NamedTuple):
    """A fitted model at all squares, before kriging."""

    level_dbm: Floats  # as the average device reads it
    device_db: Floats
    kernel: Kernel
    level_error_db: Floats  # (cells,)

    @classmethod
    def of(cls, fit: LevelFit, model: LevelModel) -> "Trend":
        z = fit.posterior.z
        devices = fit.unknowns.devices_db(z)[model.squares.device]
        return cls(model.levels(fit.unknowns, z) - devices, devices, fit.kernel, fit.level_error_db)

    def kriging(self, model: LevelModel, rows: Mask) -> Kriging:
        squares = model.squares[rows]
        left = squares.level_dbm - (self.level_dbm + self.device_db)[rows]
        return Kriging(
            self.kernel,
            model.masts,
            squares.xy,
            squares.cell,
            left[:, None],
            squares.noise,
            model.arrivals.shadow_db[rows],
        )


class HeldOut(NamedTuple):
    """For each square, by the fit that had not seen it. NaN where it was not tested."""

    alone_dbm: Floats
    kriged_dbm: Floats
    error_db: Floats  # what the fit expected, of the local mean
    metres: Floats  # to the cell's nearest fitted square
    device_db: Floats  # which both levels hold


def held_out(trends: Sequence[Trend], model: LevelModel, folds: Indices, tested: Mask) -> HeldOut:
    """Trend k was fitted without fold k."""
    squares = model.squares
    found = HeldOut(*np.full((len(HeldOut._fields), len(squares)), np.nan))
    for fold, trend in enumerate(trends):
        kriging, test = trend.kriging(model, folds != fold), tested & (folds == fold)
        for k in np.unique(squares.cell[test]).tolist():
            rows = test & (squares.cell == k)
            kriged = kriging(k, squares.xy[rows], model.arrivals.shadow_db[rows])
            found.device_db[rows], found.metres[rows] = trend.device_db[rows], kriged.metres
            found.alone_dbm[rows] = trend.level_dbm[rows] + trend.device_db[rows]
            found.kriged_dbm[rows] = found.alone_dbm[rows] + kriged.mean[:, 0]
            found.error_db[rows] = error_db(kriged, trend.kernel.variance, trend.level_error_db[k])
    return found


def baseline(model: LevelModel, rows: Mask) -> Trend:
    """Least squares on log distance, a 65-degree sector's pattern, and an offset for each cell
    and each device."""
    squares, cells = model.squares, len(model.cells)
    east, north = (squares.xy - model.masts[squares.cell]).T
    facing = np.array([each.station.azimuth_deg for each in model.cells])[squares.cell]
    off = (np.degrees(np.arctan2(north, east)) - facing + 180) % 360 - 180
    pattern = np.minimum(12 * (off / 65) ** 2, TR38901.limits[1])
    devices = np.eye(len(squares.shares))[squares.device] - squares.shares
    decades = np.log10(np.maximum(model.arrivals.metres, 1))
    terms = np.column_stack([squares.level_dbm, decades, pattern, devices])
    counts = np.bincount(squares.cell[rows], minlength=cells)[:, None]
    sums = np.column_stack([np.bincount(squares.cell[rows], k, cells) for k in terms[rows].T])
    means = np.where(counts, sums / np.maximum(counts, 1), terms[rows].mean(axis=0))[squares.cell]
    within = terms - means
    known, ridge = within[rows, 1:], np.diag([*RIDGE, *[RIDGE[0]] * len(squares.shares)])
    factors = np.linalg.solve(known.T @ known + ridge, known.T @ within[rows, 0])
    level, offsets = means[:, 0] + within[:, 1:] @ factors, devices @ factors[2:]
    left, noise = (squares.level_dbm - level)[rows, None], squares.noise[rows]
    masts = [LeftOver(at, left[k], noise[k], left[k, :0]) for k, at in model[rows].by_mast()]
    kernel = fitted_kernel(masts, usual_kernel(squares.xy))
    return Trend(level - offsets, offsets, kernel, np.zeros(cells))


def rmse(errors: Floats) -> float:
    """Of those that are numbers."""
    return float(np.sqrt(np.mean(np.square(errors[np.isfinite(errors)]))))


def clearly_lower(loss: Floats, than: Floats, blocks: Indices) -> bool:
    """Neighbours share their errors, so the blocks are the samples."""
    block = np.unique(blocks, return_inverse=True)[1]
    gain, count = than - loss, block.max(initial=0) + 1
    if count < 3:
        return False
    noise = np.sqrt(np.square(np.bincount(block, gain - gain.mean())).sum() * count / (count - 1))
    return bool(
        gain.sum() > np.clip(CLEARLY * noise, LEAST_GAIN * than.sum(), DECISIVE * than.sum())
    )


def margin_factors(metres: Floats, deviations: Floats) -> tuple[list[float], list[float]]:
    """At some distances, the multiple of the expected error that held-out readings kept within."""
    order = np.argsort(metres, kind="stable")
    order = order[np.isfinite(metres[order])]
    at, factors = [], []
    for rows in (
        np.array_split(order, np.clip(len(order) // BIN, 1, MOST_BINS)) if len(order) else ()
    ):
        level = min(LEVEL * (1 + 1 / len(rows)), 1)  # as in conformal prediction
        seen = np.quantile(np.abs(deviations[rows]), level)
        at.append(float(np.median(metres[rows])))
        factors.append(float((len(rows) * seen + TRUST * REACH) / (len(rows) + TRUST)))
    return at or [0.0], factors or [REACH]
