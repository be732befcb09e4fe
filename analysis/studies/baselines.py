"""Simpler ways to choose beams, against which the policy is tested. Each gives (n, most)."""

import numpy as np

from riskbeam.arrays import Floats, Indices, Numbers
from riskbeam.beams.codebooks import free_space_response
from riskbeam.calibration.oce.inputs import Model
from riskbeam.stations import Station


def lowest(scores: Numbers, most: int) -> Indices:
    if most == 1:
        return scores.argmin(axis=1)[:, None]
    return np.argsort(scores, axis=1, kind="stable")[:, :most]


def mean_losses(model: Model) -> Floats:
    return np.einsum("ns,nsa->na", model.weight, model.loss)


def likeliest(model: Model, means: Floats, most: int) -> Indices:
    """The beams that are most often the best. Ties go to the lowest mean loss."""
    n, beams = means.shape
    best = model.loss.argmin(axis=2) + beams * np.arange(n)[:, None]
    weight = model.weight * (model.loss.min(axis=2) < model.loss.max(axis=2))
    chance = np.bincount(best.ravel(), weight.ravel(), n * beams).reshape(n, beams)
    return np.lexsort((means, -chance))[:, :most]


def pointing(positions: Floats, station: Station, beams: Numbers, most: int) -> Indices:
    """The beams that would be best in free space."""
    response = free_space_response(positions, station)
    return lowest(-np.abs(response @ beams.conj().T), most)


def sizes_with_mean(mean: float, n: int) -> Indices:
    """The two whole numbers around `mean`, evenly mixed."""
    return np.diff(np.floor(mean * np.arange(n + 1) + 0.5)).astype(np.intp)
