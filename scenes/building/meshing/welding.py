"""Vertices shared so that each edge has two faces: Sionna takes only such an edge for a wedge."""

from typing import NamedTuple

import numpy as np

from riskbeam.arrays import Floats, Indices


class Welded(NamedTuple):
    vertices: Floats  # (v, 3)
    faces: Indices  # (f, 3)

    def part(self, faces: Indices) -> "Welded":
        used, number = np.unique(self.faces[faces], return_inverse=True)
        return Welded(self.vertices[used], number.reshape(-1, 3))


def welded(vertices: Floats, faces: Indices) -> tuple[Welded, Indices]:
    """Of a closed surface; with the face that each face came from.

    Where solids touch along an edge alone, each two faces with air between them get an edge of
    their own, by a vertex on it. They then form an inner corner, and nothing slips through.
    """
    edge = _edges(faces, len(vertices))
    ordered = np.sort(edge)
    sides = np.flatnonzero(np.isin(edge, ordered[2:][ordered[2:] == ordered[:-2]]))
    start, end, apex = (faces[sides // 3, (sides + k) % 3] for k in range(3))
    a, b = vertices[np.minimum(start, end)], vertices[np.maximum(start, end)]
    along = (b - a) / np.linalg.norm(b - a, axis=1, keepdims=True)
    across = np.cross(along, np.where(np.abs(along[:, 2:]) > 0.9, [1, 0, 0], [0, 0, 1]))
    out = vertices[apex] - a
    turn = np.arctan2((out * np.cross(along, across)).sum(axis=1), (out * across).sum(axis=1))

    # Around an edge, air begins at each face that runs up it, and ends at the next.
    order = np.lexsort((turn, edge[sides]))
    sides, a, b, upward = sides[order], a[order], b[order], (start < end)[order]
    first, stop = (np.searchsorted(edge[sides], edge[sides], side) for side in ("left", "right"))
    pair = (np.arange(len(sides)) - first) // 2
    own = np.flatnonzero(upward & (pair > 0))
    twin = np.where(own + 1 < stop[own], own + 1, first[own])
    added = np.full(faces.shape, -1)
    added.flat[sides[own]] = added.flat[sides[twin]] = len(vertices) + np.arange(len(own))
    points = a[own] + (b - a)[own] / 2.0 ** pair[own, None]
    faces, source = _split(faces, added)
    return Welded(np.vstack([vertices, points]), faces), source


def _split(faces: Indices, added: Indices) -> tuple[Indices, Indices]:
    """`added` has, for each side, the vertex to put on it or -1."""
    source = np.arange(len(faces))
    for k in range(3):
        rows = np.flatnonzero(added[:, k] >= 0)
        second, its_added = faces[rows], added[rows]
        second[:, k], its_added[:, k - 1] = added[rows, k], -1
        faces, added = np.vstack([faces, second]), np.vstack([added, its_added])
        faces[rows, (k + 1) % 3], added[rows, (k + 1) % 3] = added[rows, k], -1
        source = np.concatenate([source, source[rows]])
    return faces, source


def _edges(faces: Indices, count: int) -> Indices:
    """A number for each side of each face, the same both ways."""
    ends = np.roll(faces, -1, axis=1)
    return (np.minimum(faces, ends) * count + np.maximum(faces, ends)).ravel()
