"""Simpler ways to choose beams, against which the policy is tested. Each gives (n, most)."""

from collections.abc import Iterable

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


def chances(model: Model) -> Floats:
    """(n, beams): the probability that each is the best."""
    n, beams = len(model), model.actions
    best = model.loss.argmin(axis=2)
    differ, first = best > 0, model.loss[best == 0]  # where all are alike, the first is named
    differ[best == 0] = first[:, 0] < first.max(axis=1)
    best, weight = best + beams * np.arange(n)[:, None], model.weight * differ
    return np.bincount(best.ravel(), weight.ravel(), n * beams).astype(float).reshape(n, beams)


def likeliest(chance: Floats, means: Floats, most: int) -> Indices:
    """The beams that are most often the best. Ties go to the lowest mean loss."""
    return np.lexsort((means, -chance))[:, :most]


def chance_left(chance: Floats, lists: Indices) -> Floats:
    """(n, most - 1): that the best beam is not among the first 1, 2, ..."""
    held = np.cumsum(np.take_along_axis(chance, lists[:, :-1], axis=1), axis=1)
    return chance.sum(axis=1, keepdims=True) - held


def loss_left(model: Model, lists: Indices) -> Floats:
    """(n, most - 1): the expected loss of the first 1, 2, ..."""
    each = np.take_along_axis(model.loss, lists[:, None, :-1], axis=2)
    return np.einsum("ns,nsk->nk", model.weight, np.minimum.accumulate(each, axis=2))


def pointing(positions: Floats, station: Station, beams: Numbers, most: int) -> Indices:
    """The beams that would be best in free space."""
    response = free_space_response(positions, station)
    return lowest(-np.abs(response @ beams.conj().T), most)


def sizes_with_mean(mean: float, n: int) -> Indices:
    """The two whole numbers around `mean`, evenly mixed."""
    return np.diff(np.floor(mean * np.arange(n + 1) + 0.5)).astype(np.intp)


def sizes_by_level(gains: Numbers, means: Iterable[float], weights: Floats | None) -> list[Indices]:
    """Each list goes on while its (n, most - 1) gains pass the one level that gives that mean."""
    n = len(gains)
    row = np.argsort(-gains.T.ravel(), kind="stable") % n
    share = np.cumsum(np.full(len(row), 1 / n) if weights is None else weights[row] / weights.sum())
    ends = (np.searchsorted(share, mean - 1 + 1e-9, "right") for mean in means)
    return [1 + np.bincount(row[:end], minlength=n) for end in ends]
