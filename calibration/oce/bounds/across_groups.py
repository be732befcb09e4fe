"""The risk of a random row of a random group, from few groups: an estimate, and no guarantee."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtrit

from riskbeam.arrays import Floats, Indices, Numbers, joined
from riskbeam.calibration.oce.risks.measures import Risk

RESAMPLES, BATCH = 2000, 100
HIGHEST_COST = 1e290  # the entropic penalty may overflow
RESERVES = 100


class Interval(NamedTuple):
    risk: float
    low: float
    high: float


class Fold(NamedTuple):
    """The rows that one model was tested on."""

    losses: Floats
    group: Indices
    share: Floats  # of each row's group that is among these rows: a group weighs by it


def risk_across_groups(
    risk: Risk, folds: Sequence[Fold], level: float, generator: np.random.Generator
) -> Interval:
    """Of two groups or more. Each resample draws whole groups and takes one fold, so that a
    model's luck counts too. The percentiles widen as Student's t widens a normal interval."""
    losses, labels, share = joined(folds)
    names, group = np.unique(labels, return_inverse=True)
    count, weights = len(names), share / np.bincount(group)[group]
    reserves, resampled = _reserves(risk, losses, weights), []
    for fold in folds:
        tested, first, own = np.unique(fold.group, return_index=True, return_inverse=True)
        totals = np.array([np.bincount(own, risk.penalty(fold.losses - t)) for t in reserves])
        costs = np.minimum(reserves[:, None] + totals / np.bincount(own), HIGHEST_COST)
        for _ in range(math.ceil(RESAMPLES / BATCH / len(folds))):
            drawn = generator.multinomial(count, np.full(count, 1 / count), BATCH)
            weight = drawn[:, np.searchsorted(names, tested)] * fold.share[first]
            weight = weight[weight.any(axis=1)]
            resampled.append((costs @ weight.T).min(axis=0) / weight.sum(axis=1))
    tail = ndtr(np.sqrt(count / (count - 1)) * stdtrit(count - 1, (1 - level) / 2))
    low, high = np.quantile(np.concatenate(resampled), [tail, 1 - tail])
    estimate = risk.risk(losses, weights)
    return Interval(estimate, min(float(low), estimate), max(float(high), estimate))


def _reserves(risk: Risk, losses: Numbers, weights: Floats) -> Floats:
    """Near enough to the best reserve of any resample."""
    steps = np.linspace(0, 1, RESERVES // 2)
    places = np.append(np.quantile(losses, steps), losses.min() + np.ptp(losses) * steps)
    return np.unique(np.append(places - risk._balance(), risk.reserve(losses, weights)))
