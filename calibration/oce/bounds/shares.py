"""What a count of independent samples proves of a share."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from riskbeam.arrays import Floats


def share_bound(count: ArrayLike, trials: ArrayLike, delta: float) -> Floats:
    """Clopper and Pearson's exact lower bound."""
    count = np.asarray(count)
    return np.where(count > 0, betaincinv(np.maximum(count, 1), trials - count + 1, delta), 0)
