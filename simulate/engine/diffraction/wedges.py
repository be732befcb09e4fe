"""The edges that diffract, as Sionna has them: two triangles of one mesh that share two vertices
by index form a wedge, and a side with no such neighbour is the free edge of a screen."""

from dataclasses import dataclass

import numpy as np

from riskbeam.arrays import Floats, Indices, Mask

FLAT = 2e-4  # radians; a smaller bend is rounding, which Sionna takes for no edge either


@dataclass(frozen=True)
class Wedges:
    """Each as it is seen from a source in front of one of its faces, the lit one."""

    start: Floats  # (n, 3)
    along: Floats  # (n, 3) unit; normal x along points from the edge into the lit face
    length: Floats  # (n,)
    normal: Floats  # (n, 3) of the lit face, toward the source
    interior: Floats  # (n,) radians between the faces; 0 for a screen
    source: Floats  # (n, 3) from the start: along the edge, into the lit face, along the normal

    @classmethod
    def facing(cls, corners: Floats, beyond: Floats, source: Floats) -> "Wedges":
        """`corners` (n, 3, 3) are the edge's ends and the lit face's third corner. `beyond` is
        that of the other face, or NaN."""
        a, b, apex = corners.swapaxes(0, 1)
        cross = np.cross(b - a, apex - a)
        seen = _dot(cross, source - a)
        normal, length = _unit(cross) * np.sign(seen)[:, None], np.linalg.norm(b - a, axis=1)
        start, end = np.where(seen[:, None] > 0, a, b), np.where(seen[:, None] > 0, b, a)
        along = _unit(end - start)
        into = np.cross(normal, along)
        interior = np.arctan2(-_dot(beyond - start, normal), _dot(beyond - start, into))
        return cls(
            start,
            along,
            length,
            normal,
            np.nan_to_num(interior),
            np.column_stack([_dot(source - start, axis) for axis in (along, into, normal)]),
        )

    def __getitem__(self, rows: Indices | Mask) -> "Wedges":
        return Wedges(*(column[rows] for column in vars(self).values()))

    @property
    def diffracts(self) -> Mask:
        """Seams and inner corners do not, nor does a face that the source only grazes."""
        return (self.interior > -FLAT) & (self.interior < np.pi - FLAT) & (self.source[:, 2] > 1e-3)

    @property
    def distance(self) -> Floats:
        """Of the source from the edge's line."""
        return np.hypot(self.source[:, 1], self.source[:, 2])

    def angle(self, offset: Floats) -> Floats:
        """Under which the source sees a point of the edge; 0 is square on."""
        return np.arctan2(offset - self.source[:, 0], self.distance)


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("ij,ij->i", a, b)


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
