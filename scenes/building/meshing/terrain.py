"""The ground as triangles: few where it is even, since large faces reflect as real ground does."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import Delaunay

from riskbeam.arrays import Floats, Indices, slices
from riskbeam.scenes.building.maps.footprints import Shapes
from riskbeam.scenes.building.meshing.blocks import GRID
from riskbeam.scenes.building.meshing.welding import Welded

MOST_VERTICES = 50_000
ALONG_A_WALL = 1.0  # metres between the places at which the ground is looked up
SHAPES_AT_ONCE = 5000


@dataclass(frozen=True)
class Terrain:
    triangles: Delaunay
    z: Floats
    error: float = 0.0  # the most by which it misses the heights that it was made from

    @classmethod
    def flat(cls, box: Floats) -> "Terrain":
        """`box` holds the lowest and the highest x and y."""
        return cls(Delaunay([(x, y) for x in box[:, 0] for y in box[:, 1]]), np.zeros(4))

    @classmethod
    def through(cls, x: Floats, y: Floats, heights: Floats, tolerance: float) -> "Terrain":
        """From heights (y, x). Each round gives every triangle the point that it misses most."""
        xy = np.stack(np.meshgrid(x, y), -1).reshape(-1, 2)
        z = np.round(heights.ravel() / GRID) * GRID
        chosen = np.array([0, len(x) - 1, len(z) - len(x), len(z) - 1])
        while True:
            ground = cls(Delaunay(xy[chosen]), z[chosen])
            error = np.abs(ground.heights(xy) - z)
            missed = np.flatnonzero(error > tolerance)
            missed = missed[np.argsort(-error[missed].round(6), kind="stable")]
            worst = np.sort(np.unique(ground.triangles.find_simplex(xy[missed]), True)[1])
            if not len(missed) or len(chosen) >= MOST_VERTICES:
                return cls(ground.triangles, ground.z, float(error.max()))
            chosen = np.concatenate([chosen, missed[worst]])[:MOST_VERTICES]

    def heights(self, xy: Floats) -> Floats:
        inside = np.clip(xy, self.triangles.min_bound + 1e-6, self.triangles.max_bound - 1e-6)
        return LinearNDInterpolator(self.triangles, self.z)(inside)

    def under(self, shapes: Shapes) -> tuple[Floats, Floats]:
        """The lowest and the highest ground of each polygon."""
        if not np.ptp(self.z):
            return np.full(len(shapes), self.z[0]), np.full(len(shapes), self.z[0])
        lowest, highest = np.full(len(shapes), np.inf), np.full(len(shapes), -np.inf)

        def note(rows: Indices, z: Floats) -> None:
            np.minimum.at(lowest, rows, z)
            np.maximum.at(highest, rows, z)

        vertex, rows = shapely.STRtree(shapes).query(
            shapely.points(self.triangles.points), "within"
        )
        note(rows, self.z[vertex])
        for some in slices(len(shapes), SHAPES_AT_ONCE):
            walls = shapely.boundary(shapes[some])
            xy, rows = shapely.get_coordinates(
                shapely.segmentize(walls, ALONG_A_WALL), return_index=True
            )
            note(some.start + rows, self.heights(xy))
        return lowest, highest

    @property
    def mesh(self) -> Welded:
        """SciPy's triangles run anticlockwise, so they face up."""
        return Welded(np.column_stack([self.triangles.points, self.z]), self.triangles.simplices)
