"""The rows that lie nearest to a place, which stand for it where it has no model of its own."""

from scipy.spatial import KDTree

from riskbeam.arrays import Floats, Indices


class NearestRows:
    def __init__(self, positions: Floats, count: int) -> None:
        """Heights play no part."""
        self._tree, self.count = KDTree(positions[:, :2]), min(count, len(positions))

    def __call__(self, places: Floats) -> Indices:
        """(n, count), the nearest first."""
        return self._tree.query(places[:, :2], range(1, self.count + 1))[1]
