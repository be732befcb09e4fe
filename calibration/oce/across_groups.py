"""The risk of a random row of a random group, from few groups: an estimate, and no guarantee."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtrit

from riskbeam.arrays import Floats, Indices, Numbers
from riskbeam.calibration.oce.risks import Risk

RESAMPLES = 2000
RESERVES = 100


class Interval(NamedTuple):
    risk: float
    low: float
    high: float


def risk_across_groups(
    risk: Risk, losses: Numbers, group: Indices, level: float, generator: np.random.Generator
) -> Interval:
    """`group` numbers two groups or more from 0. They are resampled whole, and the percentiles
    are widened as Student's t widens a normal interval."""
    sizes = np.bincount(group)
    count, weights = len(sizes), 1 / sizes[group]
    reserves = _reserves(risk, losses, weights)
    costs = np.array([t + np.bincount(group, risk.penalty(losses - t)) / sizes for t in reserves])
    costs = np.minimum(costs, 1e300)  # the entropic penalty may overflow
    resampled = [
        (costs @ generator.multinomial(count, np.full(count, 1 / count), 100).T).min(axis=0) / count
        for _ in range(RESAMPLES // 100)
    ]
    tail = ndtr(np.sqrt(count / (count - 1)) * stdtrit(count - 1, (1 - level) / 2))
    low, high = np.quantile(resampled, [tail, 1 - tail])
    estimate = risk.risk(losses, weights)
    return Interval(estimate, min(float(low), estimate), max(float(high), estimate))


def _reserves(risk: Risk, losses: Numbers, weights: Floats) -> Floats:
    """Near enough to the best reserve of any resample."""
    steps = np.linspace(0, 1, RESERVES // 2)
    places = np.append(np.quantile(losses, steps), losses.min() + np.ptp(losses) * steps)
    return np.unique(np.append(places - risk._balance(), risk.reserve(losses, weights)))
