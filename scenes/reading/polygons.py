"""Faces of any number of corners as triangles."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from riskbeam.arrays import Floats

MOST_CORNERS = 2000  # of a concave face, whose cutting takes quadratic time or more
Faces = NDArray[np.int64]


class BadMesh(Exception):
    """Says what is wrong with a mesh, whose file the catcher knows."""


def triangulated(vertices: Floats, polygons: Sequence[Sequence[int]] | Faces) -> Faces:
    """A fan for a convex face, as Mitsuba cuts those of an OBJ. A fan would overfill the others."""
    if isinstance(polygons, np.ndarray) and 0 <= polygons.min() <= polygons.max() < len(vertices):
        return polygons.astype(np.int64)  # triangles already
    lengths, parts = np.fromiter(map(len, polygons), int), [np.zeros((0, 3), np.int64)]
    for n in np.unique(lengths):
        faces = np.array([polygons[k] for k in np.flatnonzero(lengths == n).tolist()], np.int64)
        if n < 3 or faces.min() < 0 or faces.max() >= len(vertices):
            raise BadMesh("a face has too few corners, or corners that do not exist")
        corners = vertices[faces] - vertices[faces[:, :1]]
        fan = np.cross(corners[:, 1:-1], corners[:, 2:])
        normal = fan.sum(axis=1)
        fits = (np.einsum("fkx,fx->fk", fan, normal) >= 0).all(axis=1)
        parts += [faces[fits][:, [0, k, k + 1]] for k in range(1, n - 1)]
        parts += [faces[k][_ears(corners[k], normal[k])] for k in np.flatnonzero(~fits)]
    return np.concatenate(parts)


def _ears(corners: Floats, normal: Floats) -> Faces:
    """Cuts off, one by one, a convex corner whose triangle holds no other corner."""
    if len(corners) > MOST_CORNERS:
        raise BadMesh(f"a concave face passes the limit of {MOST_CORNERS:,} corners")
    left, found, k, misses = list(range(len(corners))), [], 0, 0
    while len(left) > 3:
        ear = [left[(k + step) % len(left)] for step in (-1, 0, 1)]
        a, b, c = corners[ear]
        others = corners[left]
        others = others[(others[:, None] != corners[ear]).any(axis=2).all(axis=1)]
        sides = [(others - p) @ np.cross(normal, q - p) for p, q in ((a, b), (b, c), (c, a))]
        turn = np.cross(b - a, c - b) @ normal
        if turn == 0 or (turn > 0 and not (np.min(sides, axis=0) >= 0).any()):
            found.append(ear)
            left.remove(ear[1])
            misses = 0
        elif (misses := misses + 1) > len(left):
            raise BadMesh("a face crosses itself")
        k = (k + 1) % len(left)
    return np.array([*found, left])
