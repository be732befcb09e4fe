"""What independent spots prove of their area, and how many it takes."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtrc

from riskbeam.arrays import Floats, Indices
from riskbeam.calibration.oce.bounds.shares import share_bound

MOST_SPOTS = 20_000
WORST = 0.05  # the share of the area whose mean is bounded
SHARED = 0.1  # of the spots, beyond which readings that stand for several are worth a warning
LIKELY = 0.9  # a chance of acceptance that will do


def worst_mean_bound(values: Floats, floor: float, delta: float) -> float:
    """A lower bound on the mean over the worst of the area. NaN, and all below it, is the floor.

    Each of a few order statistics bounds the share of the area that lies under it, and those
    steps lie under the quantile function.
    """
    n = len(values)
    ranks = np.arange(2, 2 * math.isqrt(n) + 1) ** 2 // 4  # a standard deviation apart
    ranks = ranks[1 - share_bound(n - ranks + 1, n, delta) < WORST]
    under = np.minimum(1 - share_bound(n - ranks + 1, n, delta / max(len(ranks), 1)), WORST)
    rises = np.diff(np.sort(np.fmax(values, floor))[ranks - 1], prepend=floor)
    return float(floor + rises @ (1 - under / WORST))


def passes_needed(spots: ArrayLike, share: float, delta: float) -> Indices:
    """The fewest that certify the share; one more than the spots where none do."""
    low, high = np.zeros_like(spots), np.add(spots, 1)
    while (high - low > 1).any():
        middle = (low + high) // 2
        enough = share_bound(middle, spots, delta) >= share
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return high


def chance_of_acceptance(
    true_shares: Floats, spots: ArrayLike, share: float, delta: float
) -> Floats:
    """For each number of spots, if all are reached and each true share is as likely."""
    needed, spots = passes_needed(spots, share, delta)[..., None], np.asarray(spots)[..., None]
    return np.asarray(bdtrc(needed - 1, spots, true_shares).mean(axis=-1))


def spots_that_will_do(true_shares: Floats, share: float, delta: float) -> int | None:
    """The fewest with which acceptance is likely; None if no survey is."""
    tried = np.union1d(np.arange(1, 600), np.geomspace(600, MOST_SPOTS, 200).round(-1).astype(int))
    likely = chance_of_acceptance(true_shares, tried, share, delta) >= LIKELY
    return int(tried[likely.argmax()]) if likely.any() else None
