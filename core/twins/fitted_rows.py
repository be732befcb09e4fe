"""The rows that shaped a twin. They are known again in any file, order, unit and rounding."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from riskbeam.arrays import Floats, Mask
from riskbeam.beams.losses import decibels_below

MARKS = 8
DEEPEST_DB = 40.0
# Metres and dB within which two rows are one: where degrees were cut to five decimals, where both
# were rounded a little, and where powers were rounded to whole dB.
ALIKE = ((1.5, 0.011), (0.15, 0.11), (0.02, 1.01))


class FittedRows(NamedTuple):
    xy: Floats  # (n, 2)
    marks: Floats  # (n, MARKS): the dB of a sweep's strongest beams below its best; NaN for RSRP

    @classmethod
    def of_sweeps(cls, xy: Floats, power: Floats) -> "FittedRows":
        strongest = -np.sort(-power, axis=1)[:, :MARKS]
        strongest = np.pad(strongest, ((0, 0), (0, MARKS - strongest.shape[1])))
        return cls(xy, decibels_below(strongest.astype(np.float32), DEEPEST_DB).astype(float))

    @classmethod
    def of_places(cls, xy: Floats) -> "FittedRows":
        places = np.unique(xy, axis=0)
        return cls(places, np.full((len(places), MARKS), np.nan))

    def joined(self, earlier: "FittedRows") -> "FittedRows":
        return FittedRows(*map(np.vstack, zip(self, earlier, strict=True)))

    def among(self, sweeps: "FittedRows") -> Mask:
        """Which of these sweeps shaped the twin. A row of RSRP is known by its place alone."""
        swept = ~np.isnan(self.marks[:, 0])
        found = _near(self.xy[~swept], sweeps.xy, ALIKE[1][0])
        for metres, db in ALIKE:
            known, new = (np.hstack([k.xy / metres, k.marks / db]) for k in (self, sweeps))
            found |= _near(known[swept], new, 1)
        return found


def _near(known: Floats, new: Floats, within: float) -> Mask:
    return np.isfinite(KDTree(known).query(new, p=np.inf, distance_upper_bound=within)[0])
