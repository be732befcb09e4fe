"""All that the figures and the report need, gathered from any number of positions."""

import numpy as np

from riskbeam.arrays import Floats, Indices, Mask
from riskbeam.plotting.raster import Raster
from riskbeam.simulate.network.service import MOST_DB, NO_CELL, Service

WORST = 0.05
LEVELS = np.arange(-100 * MOST_DB, 100 * MOST_DB + 1) / 100  # all that a rounded value can be


def level_index(values: Floats) -> Indices:
    return np.rint(100 * (values + MOST_DB)).astype(np.intp)


class Levels:
    """The exact distribution of rounded values, and their mean in each pixel."""

    def __init__(self, raster: Raster) -> None:
        self._raster, self.counts = raster, np.zeros(len(LEVELS), np.int64)
        self._sums = np.zeros((2, *raster.shape))

    def add(self, positions: Floats, values: Floats) -> None:
        self.counts += np.bincount(level_index(values), minlength=len(LEVELS))
        self._sums += self._raster.totals(positions, values)

    @property
    def grid(self) -> Floats:
        count, total = self._sums
        return total / np.where(count > 0, count, np.nan)

    def quantile(self, share: float) -> float:
        reached = np.cumsum(self.counts)
        return float(LEVELS[np.searchsorted(reached, max(share * reached[-1], 1))])

    def mean_below(self, share: float) -> float | None:
        """Of the lowest so many, in dB."""
        if not (wanted := share * self.counts.sum()):
            return None
        return float(
            np.diff(np.minimum(np.cumsum(self.counts), wanted), prepend=0) @ LEVELS / wanted
        )

    @property
    def worst_mean(self) -> float | None:
        return self.mean_below(WORST)


class Tally:
    """Of the positions at which a user can be."""

    def __init__(self, raster: Raster, cells: int) -> None:
        self.raster, self.rsrp, self.sinr = raster, Levels(raster), Levels(raster)
        self.count, self.served = 0, np.zeros(cells, np.int64)
        self.best_cell = np.full(raster.shape, np.nan)  # at one position of each pixel
        self.visited = np.zeros(raster.shape, bool)

    @property
    def reached(self) -> int:
        return int(self.served.sum())

    @property
    def summary(self) -> dict[str, float | None]:
        found: dict[str, float | None] = {"positions": self.count, "reached": self.reached}
        for name, levels in (("rsrp_dbm", self.rsrp), ("sinr_db", self.sinr)):
            found[f"median_{name}"] = levels.quantile(0.5) if self.reached else None
            found[f"worst_{name}"] = levels.worst_mean
        return found

    def add(self, positions: Floats, blocked: Mask, service: Service) -> None:
        usable = np.isfinite(positions[:, 2]) & ~blocked
        lit = usable & (service.best_cell != NO_CELL)
        self.count += int(usable.sum())
        self.served += np.bincount(service.best_cell[lit], minlength=len(self.served))
        self.visited.flat[self.raster.index(positions[usable])] = True
        self.best_cell.flat[self.raster.index(positions[lit])] = service.best_cell[lit]
        self.rsrp.add(positions[lit], service.rsrp_dbm[lit])
        self.sinr.add(positions[lit], service.sinr_db[lit])
