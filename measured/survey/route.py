"""A short walk through the spots, as the crow flies."""

import numpy as np
from scipy.spatial import KDTree

from riskbeam.arrays import Floats, Indices

NEIGHBOURS = 10  # of a place, to which 2-opt may join it
LEAST_GAIN = 1e-6  # metres


def walk_length(xy: Floats) -> float:
    return float(np.hypot(*np.diff(xy, axis=0).T).sum())


def short_walk(xy: Floats) -> Indices:
    """The order of a path with two free ends. Spots at one place follow each other."""
    places, place = np.unique(xy, axis=0, return_inverse=True)
    path = _nearest_first(places)
    if len(places) > 3:
        near = KDTree(places).query(places, min(NEIGHBOURS + 1, len(places)))[1][:, 1:]
        while _untangled(path, places, near):
            pass
    return np.argsort(np.argsort(path)[place.ravel()], kind="stable")


def _nearest_first(places: Floats) -> Indices:
    path, left = np.arange(len(places)), places @ [1, 1j]
    for k in range(1, len(path)):
        nearest = k + int(np.abs(left[k:] - left[k - 1]).argmin())
        path[[k, nearest]], left[[k, nearest]] = path[[nearest, k]], left[[nearest, k]]
    return path


def _untangled(path: Indices, places: Floats, near: Indices) -> bool:
    """One round of 2-opt, in place: reverses stretches wherever that makes the path shorter."""
    n, steps = len(path), np.arange(len(path))
    pairs = np.sort([steps.repeat(near.shape[1]), np.argsort(path)[near[path]].ravel()], axis=0)
    ends = [[0 * steps, steps], [steps, 0 * steps + n - 1]]
    first, last = np.hstack([np.add(pairs, [[1], [0]]), pairs - [[0], [1]], *ends])
    # Beyond each end lies a place that is no way from any other.
    at = np.r_[places[path] @ [1, 1j], np.nan]

    def metres(one: Indices, other: Indices) -> Floats:
        return np.nan_to_num(np.abs(at[one] - at[other]))

    gain = metres(first - 1, first) + metres(last, last + 1)
    gain -= metres(first - 1, last) + metres(first, last + 1)
    good, taken = np.flatnonzero((gain > LEAST_GAIN) & (first < last)), np.zeros(n + 1, bool)
    # The short stretches go first, since each bars those that overlap it.
    good = good[np.argsort((last - first)[good] / gain[good] ** 2, kind="stable")]
    for low, high in zip(first[good].tolist(), last[good].tolist(), strict=True):
        if not taken[low : high + 2].any():
            path[low : high + 1], taken[low : high + 2] = path[low : high + 1][::-1].copy(), True
    return bool(len(good))
