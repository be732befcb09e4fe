"""Groups of things that hang together."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from riskbeam.arrays import Indices


def linked(count: int, one: Indices, other: Indices) -> Indices:
    """For each of so many things, the number of its group, given pairs that belong together."""
    links = coo_array((np.ones(len(one), bool), (one, other)), (count, count))
    return connected_components(links, directed=False)[1].astype(np.intp)
