"""A radio map as a model: beams' powers on a lattice, weighed by the location error's density."""

import math
from dataclasses import dataclass

import numpy as np

from riskbeam.arrays import Floats, Indices, Mask
from riskbeam.beams.nearest_rows import NearestRows

REACH = 3.3  # of the density, in standard deviations; 0.4 % of it lies beyond
NEAREST = 16  # served points that lend a model to dark places
NEAREST_WEIGHT = 1e-3  # of all of them, beside the density's 1


@dataclass(frozen=True)
class Lattice:
    """Points at whole multiples of `step`, and the error that spreads an estimate over them."""

    step: float
    offsets: tuple[tuple[float, float], ...]
    probabilities: tuple[float, ...]
    spread: float

    @property
    def width(self) -> float:
        """The standard deviation in use: an error below the step still has to reach a point."""
        return max(self.spread, self.step / 2)

    @property
    def reach(self) -> float:
        return REACH * self.width + self.step


class RadioMapModel:
    """Which points stand for an estimate, and with what weights."""

    def __init__(self, lattice: Lattice, positions: Floats, served: Mask) -> None:
        self._lattice, self._served = lattice, served
        index = np.rint(positions[:, :2] / lattice.step).astype(np.intp)
        self._low = index.min(axis=0) - 1  # a rim of no points, on which all far look-ups land
        self._point = np.full(index.max(axis=0) - self._low + 2, -1, np.int32)
        self._point[tuple((index - self._low).T)] = np.arange(len(index))
        radius = REACH * lattice.width / lattice.step
        square = np.indices((2 * math.ceil(radius) + 1,) * 2).reshape(2, -1).T - math.ceil(radius)
        self._stencil = square[np.hypot(*square.T) <= radius]
        self._lenders = np.flatnonzero(served if served.any() else ~served)
        self._nearest = NearestRows(positions[self._lenders], NEAREST)
        self.samples = len(lattice.offsets) * len(self._stencil) + self._nearest.count

    def __call__(self, estimates: Floats) -> tuple[Indices, Floats]:
        """Points and weights, each (n, samples). Only served points weigh."""
        points, weight = self._density(estimates)
        weight *= self._served[points]
        centre = estimates[:, :2] + np.dot(self._lattice.probabilities, self._lattice.offsets)
        nearest = self._lenders[self._nearest(centre)]
        weight = np.hstack([weight, np.full(nearest.shape, NEAREST_WEIGHT / self._nearest.count)])
        return np.hstack([points, nearest]), weight / weight.sum(axis=1, keepdims=True)

    def served_share(self, estimates: Floats) -> Floats:
        """(n,): the model's probability that the user is served."""
        points, weight = self._density(estimates)
        return (weight * self._served[points]).sum(axis=1) / np.maximum(weight.sum(axis=1), 1e-30)

    def _density(self, estimates: Floats) -> tuple[Indices, Floats]:
        lattice = self._lattice
        centre = (estimates[:, None, None, :2] + np.array(lattice.offsets)[:, None]) / lattice.step
        x, y = (np.rint(centre[..., k]) + self._stencil[:, k] for k in (0, 1))
        squares = (x - centre[..., 0]) ** 2 + (y - centre[..., 1]) ** 2
        density = np.exp(squares * (-0.5 * (lattice.step / lattice.width) ** 2))
        density *= np.array(lattice.probabilities)[:, None] / density.sum(axis=2, keepdims=True)
        column, row = (
            np.clip(at - low, 0, count - 1).astype(np.intp)
            for at, low, count in zip((x, y), self._low, self._point.shape, strict=True)
        )
        points = self._point[column, row].reshape(len(estimates), -1)
        return np.maximum(points, 0), density.reshape(points.shape) * (points >= 0)
