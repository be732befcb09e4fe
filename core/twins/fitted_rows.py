"""The rows that shaped a twin. They are known again in any file, order and unit, and rounded."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from riskbeam.arrays import Floats, Mask
from riskbeam.beams.losses import decibels_below

MARKS = 8
DEEPEST_DB = 40.0
ROUNDED_M = 1.5  # as by degrees that were cut to five decimals
SAME_M = 0.15  # as by six
STEPS_DB = (1.0, 0.1, 0.01)  # to which powers may have been rounded


class FittedRows(NamedTuple):
    xy: Floats  # (n, 2)
    marks: Floats  # (n, MARKS): the dB of a sweep's strongest beams below its best; NaN for RSRP
    drives: tuple[str, ...] = ()  # their names, where the table has any

    @classmethod
    def of_sweeps(cls, xy: Floats, power: Floats) -> "FittedRows":
        strongest = -np.sort(-power, axis=1)[:, :MARKS]
        strongest = np.pad(strongest, ((0, 0), (0, MARKS - strongest.shape[1])))
        return cls(xy, decibels_below(strongest.astype(np.float32), DEEPEST_DB).astype(float))

    @classmethod
    def of_places(cls, xy: Floats) -> "FittedRows":
        places = np.unique(xy, axis=0)
        return cls(places, np.full((len(places), MARKS), np.nan))

    def joined(self, other: "FittedRows") -> "FittedRows":
        xy, marks = np.vstack([self.xy, other.xy]), np.vstack([self.marks, other.marks])
        return FittedRows(xy, marks, tuple(dict.fromkeys(self.drives + other.drives)))

    def among(self, sweeps: "FittedRows") -> Mask:
        """Which of these sweeps shaped the twin. A row of RSRP is known by its place alone."""
        swept = ~np.isnan(self.marks[:, 0])
        found, theirs = _near(self.xy[~swept], sweeps.xy, SAME_M), _steps(sweeps.marks).min()
        own = np.full(len(swept), np.nan)
        own[swept] = _steps(self.marks[swept])
        for step in set(own[swept].tolist()):  # where both were rounded alike, they are equal
            db = 1.1 * (STEPS_DB[-1] if step == theirs else max(step, theirs))
            known, new = (np.hstack([k.xy / ROUNDED_M, k.marks / db]) for k in (self, sweeps))
            found |= _near(known[own == step], new, 1)
        return found


def _steps(marks: Floats) -> Floats:
    """The coarsest to which each sweep may have been rounded."""
    fits = [(np.abs(marks - k * np.rint(marks / k)) < 2e-3).all(axis=1) for k in STEPS_DB[:-1]]
    return np.select(fits, STEPS_DB[:-1], STEPS_DB[-1])


def _near(known: Floats, new: Floats, within: float) -> Mask:
    return np.isfinite(KDTree(known).query(new, p=np.inf, distance_upper_bound=within)[0])
