"""The root of a falling function, by Chebyshev proxy."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebroots, chebtrim, chebvander

_NODES = chebpts2(17)
_TO_COEFFICIENTS = np.linalg.inv(chebvander(_NODES, 16))


def falling_root(function: Callable[[float], float], low: float, high: float) -> float:
    """Where a function that never rises crosses zero, or the end that is nearer to doing so.

    While the proxy's coefficients have not died away, as at a sharp bend or a jump, the
    interval shrinks to the two nodes around the crossing.
    """
    resolution = 4 * np.spacing(max(abs(low), abs(high)))
    while high - low > resolution:
        points = low + (high - low) * (_NODES + 1) / 2
        points[-1] = high
        values = np.array([function(point) for point in points])
        if values[0] <= 0 or values[-1] >= 0:
            return low if values[0] <= 0 else high
        after = int(np.argmax(values <= 0))
        if np.abs(values).max() < 100:  # else the root would drown in the rounding
            proxy = _TO_COEFFICIENTS @ (values / np.abs(values).max())
            if np.abs(proxy[-3:]).max() < 1e-13:
                roots = chebroots(chebtrim(proxy, 1e-14))
                real = roots.real[np.abs(roots.imag) <= 1e-9]
                real = real[(real >= _NODES[after - 1]) & (real <= _NODES[after])]
                if len(real):
                    return float(low + (high - low) * (real[0] + 1) / 2)
        low, high = float(points[after - 1]), float(points[after])
    return high
