"""An edge as the kernels see it, and where on it a path bends."""

from dataclasses import dataclass

import numpy as np

from riskbeam.arrays import Floats, Indices
from riskbeam.scenes.backend import DeviceArray, dr, mi, rt
from riskbeam.simulate.engine.device import bits, floats, row, with_integers, xyz
from riskbeam.simulate.engine.diffraction.wedges import Wedges

CLEARANCE = 1e-3  # metres by which rays pass outside a wedge, as Sionna's do


def edge_table(wedges: Wedges, lit: Floats, triangle: Indices, image: Indices) -> DeviceArray:
    """`lit` (n, 2) bounds the stretch that the source may see; `image` is its row of images."""
    interior = np.maximum(wedges.interior, 0)
    opening = np.column_stack([interior, np.sin(interior), np.cos(interior)])
    parts = [
        np.column_stack([wedges.start, lit[:, 0]]).astype(np.float32),
        np.column_stack([wedges.along, lit[:, 1]]).astype(np.float32),
        np.column_stack([wedges.normal, wedges.distance]).astype(np.float32),
        with_integers(wedges.source, image),
        with_integers(opening, triangle),
    ]
    return floats(np.hstack(parts))


@dataclass(frozen=True)
class Edge:
    """A row of `edge_table`, with the names of `Wedges`."""

    start: DeviceArray
    along: DeviceArray
    normal: DeviceArray
    lit: tuple[DeviceArray, DeviceArray]
    source: DeviceArray
    distance: DeviceArray
    image: DeviceArray
    interior: DeviceArray
    far_normal: DeviceArray  # of the other face: into the lit face, and along its normal
    triangle: DeviceArray

    @classmethod
    def of(cls, table: DeviceArray, index: DeviceArray) -> "Edge":
        start, along, normal, source, opening = (row(table, 5 * index + k) for k in range(5))
        return cls(
            xyz(start),
            xyz(along),
            xyz(normal),
            (start.w, along.w),
            xyz(source),
            normal.w,
            bits(source.w),
            opening.x,
            mi.Vector2f(-opening.y, -opening.z),
            bits(opening.w),
        )

    @property
    def into(self) -> DeviceArray:
        return dr.cross(self.normal, self.along)

    @property
    def other_normal(self) -> DeviceArray:
        return self.into * self.far_normal.x + self.normal * self.far_normal.y

    def across(self, vector: DeviceArray) -> DeviceArray:
        """Its part square to the edge: into the lit face, and along that face's normal."""
        return mi.Vector2f(dr.dot(vector, self.into), dr.dot(vector, self.normal))

    def point(self, offset: DeviceArray) -> DeviceArray:
        return mi.Point3f(dr.fma(self.along, offset, self.start))

    def outside(self, point: DeviceArray) -> DeviceArray:
        """Just clear of both faces."""
        outward = dr.normalize(self.normal + self.other_normal)
        return dr.select(self.interior > 1e-3, point + CLEARANCE * outward, point)

    def bend(self, user: DeviceArray, lit_region: bool) -> tuple[DeviceArray, DeviceArray]:
        """The offset along the edge of the shortest way to the user, and whether it counts."""
        side = self.across(user - self.start)
        ahead, radius = dr.dot(user - self.start, self.along), dr.norm(side)
        offset = dr.lerp(self.source.x, ahead, self.distance / (self.distance + radius))
        tiny = rt.constants.EPSILON_FLOAT
        sees_other = dr.dot(side, self.far_normal) > tiny
        if lit_region:
            reached = sees_other | (side.y > tiny)
        else:
            shadowed = self.source.y * side.y < self.source.z * side.x
            reached = sees_other & (side.y < -tiny) & shadowed
        return offset, reached & (offset > self.lit[0]) & (offset < self.lit[1])
