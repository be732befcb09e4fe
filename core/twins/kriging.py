"""Kriging: what a model left over at the measured places, carried to any other."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, lapack
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from riskbeam.arrays import Floats, Indices, Mask, Numbers, Singles, slices

TILE = 96  # the most readings of a cell that share their neighbours
OWN, OTHERS = 320, 128  # those neighbours: of the cell itself, and of the others on its mast
NEAREST = 1.0  # metres from the mast, within which all distances are alike


class Apart(NamedTuple):
    """Of all pairs of two sets of readings of one mast."""

    same_cell: Mask
    metres: Numbers
    degrees: Numbers  # between their bearings, as a chord
    decades: Numbers  # between their distances from the mast
    shadow_db: Numbers  # between the scene's losses over the roofs around them

    @classmethod
    def between(cls, one: Floats, other: Floats, dtype: type = float) -> "Apart":
        """Each is (n, 4): x and y from the mast, the cell's number, and the shadow."""
        far = [np.maximum(np.hypot(k[:, :1], k[:, 1:2]), NEAREST) for k in (one, other)]
        return cls(
            one[:, 2:3] == other[:, 2],
            cdist(one[:, :2], other[:, :2]).astype(dtype),
            cdist(np.degrees(one[:, :2] / far[0]), np.degrees(other[:, :2] / far[1])).astype(dtype),
            np.log10(far[0]).astype(dtype) - np.log10(far[1].T).astype(dtype),
            one[:, 3:].astype(dtype) - other[:, 3].astype(dtype),
        )


@dataclass(frozen=True)
class Kernel:
    """Standard deviations, each with the distances over which its correlation falls to 1 / e.

    Shadowing is near and far for each cell. The radial part lies along the lines from a mast, as
    the shadow of something that the scene lacks does, and all its cells share it. They share the
    shaded part too, by which places err alike that the scene puts in as deep a shadow.
    """

    noise_db: float = 3.5
    near_db: float = 2.5
    near_m: float = 10.0
    far_db: float = 3.5
    far_m: float = 60.0
    radial_db: float = 2.5
    radial_deg: float = 10.0
    radial_decades: float = 0.5
    shaded_db: float = 0.0
    shaded_m: float = 200.0
    shaded_gap_db: float = 15.0

    @property
    def variance(self) -> float:
        """Without the noise."""
        return self.near_db**2 + self.far_db**2 + self.radial_db**2 + self.shaded_db**2

    def parts(self, apart: Apart) -> tuple[Numbers, Numbers, Numbers]:
        return (
            self.near_db**2 * np.exp(apart.metres / -self.near_m) * apart.same_cell,
            self.far_db**2 * np.exp(apart.metres / -self.far_m) * apart.same_cell,
            self.radial_db**2 * np.exp(-np.sqrt(sum(self.radial_squares(apart)))),
        )

    def radial_squares(self, apart: Apart) -> tuple[Numbers, Numbers]:
        return (apart.degrees / self.radial_deg) ** 2, (apart.decades / self.radial_decades) ** 2

    def shaded(self, apart: Apart) -> Numbers:
        gap = np.square(apart.shadow_db / self.shaded_gap_db)
        return self.shaded_db**2 * np.exp(apart.metres / -self.shaded_m - gap)

    def __call__(self, apart: Apart) -> Numbers:
        near, far, radial = self.parts(apart)
        return near + far + radial + (self.shaded(apart) if self.shaded_db else 0)

    def whitening(self, points: Floats, noise: Floats) -> Floats:
        """The matrix that makes these readings' errors independent, with variance 1. `noise` is
        each one's variance beyond `noise_db`."""
        covariance = self(Apart.between(points, points)) + np.diag(noise + self.noise_db**2)
        return lapack.dtrtri(cholesky(covariance, lower=True), lower=True)[0]


class Kriged(NamedTuple):
    mean: Floats  # (n, columns), dB
    variance: Floats  # (n,), without the noise
    metres: Floats  # (n,) to the cell's nearest reading


@dataclass(frozen=True, eq=False)
class Kriging:
    """A place is kriged from the readings around the tile of its nearest one, so that the work
    does not grow with their number, and its value depends on no other place."""

    kernel: Kernel
    masts: Floats  # (cells, 2): where each stands
    xy: Floats  # (n, 2)
    cell: Indices  # (n,)
    residual_db: Numbers  # (n, columns)
    noise: Floats  # (n,): each one's variance beyond the kernel's
    shadow_db: Floats  # (n,)

    def __call__(self, cell: int | None, xy: Floats, shadow_db: Floats) -> Kriged:
        """None stands for a cell that was not measured."""
        n = len(xy)
        mean, variance = np.zeros((n, self.residual_db.shape[1])), np.full(n, self.kernel.variance)
        if cell not in self._trees or cell is None or not n:
            return Kriged(mean, variance, np.full(n, np.inf))
        metres, nearest = self._trees[cell].query(xy)
        tile = self._tiles[cell][nearest]
        points = np.column_stack([xy - self.masts[cell], np.full(n, cell), shadow_db])
        for k in np.unique(tile).tolist():
            known, whitening, whitened = _neighbourhood(self, cell, k)
            rows = np.flatnonzero(tile == k)
            for some in (rows[each] for each in slices(len(rows), 256)):
                weights = self.kernel(Apart.between(points[some], known, np.float32)) @ whitening.T
                mean[some] = weights @ whitened
                variance[some] -= np.square(weights).sum(axis=1)
        return Kriged(mean, np.maximum(variance, 0), metres)

    @cached_property
    def _trees(self) -> dict[int, KDTree]:
        return {k: KDTree(self.xy[self.cell == k]) for k in np.unique(self.cell).tolist()}

    @cached_property
    def _tiles(self) -> dict[int, Indices]:
        return {k: _halved(tree.data) for k, tree in self._trees.items()}

    def _around(self, cell: int, tile: int) -> Indices:
        core = KDTree(self._trees[cell].data[self._tiles[cell] == tile])
        own, mast = self.cell == cell, (self.masts == self.masts[cell]).all(axis=1)[self.cell]
        found = []
        for rows, most in ((np.flatnonzero(own), OWN), (np.flatnonzero(mast & ~own), OTHERS)):
            # The box leaves few to measure exactly.
            outside = np.abs(self.xy[rows] - self.xy[rows].clip(core.mins, core.maxes)).sum(axis=1)
            rows = rows[np.argsort(outside, kind="stable")[: 8 * most]]
            found.append(rows[np.argsort(core.query(self.xy[rows])[0], kind="stable")[:most]])
        return np.concatenate(found)


@lru_cache(128)
def _neighbourhood(kriging: Kriging, cell: int, tile: int) -> tuple[Floats, Singles, Singles]:
    rows = kriging._around(cell, tile)
    points = np.column_stack(
        [kriging.xy[rows] - kriging.masts[cell], kriging.cell[rows], kriging.shadow_db[rows]]
    )
    whitening = kriging.kernel.whitening(points, kriging.noise[rows])
    whitened = whitening @ kriging.residual_db[rows]
    return points, whitening.astype(np.float32), whitened.astype(np.float32)


def _halved(xy: Floats) -> Indices:
    """Each point's tile, from halving the points along their wider side until few are left."""
    tile, waiting = np.zeros(len(xy), np.intp), [np.arange(len(xy))]
    while waiting:
        rows = waiting.pop()
        if len(rows) > (TILE if len(xy) > OWN else OWN):
            along = xy[rows, np.ptp(xy[rows], axis=0).argmax()]
            waiting += np.array_split(rows[np.argsort(along, kind="stable")], 2)
        else:
            tile[rows] = rows[0]
    return tile
