"""Gentle faces that hang together, and which of them are roofs."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from riskbeam.arrays import Floats, Indices
from riskbeam.scenes.geometry import Geometry
from riskbeam.scenes.placing.probing import UP, facing, surface_below

GENTLE = 0.5  # the z of a normal
BESIDE, EAVES = 0.3, 2.0  # metres beyond a rim; and how far from it its wall may stand
DEPTHS = (1, 2, 4, 8, 16)  # metres under a rim, where its wall is felt for: a gable may be open


def sheets(geometry: Geometry) -> Indices:
    """A number for each triangle, shared by gentle ones that hang together; -1 for steep ones."""
    gentle, corners = _corners(geometry)
    sides = (corners.ravel(), np.roll(corners, 1, axis=1).ravel())
    graph = coo_array((np.ones(corners.size), sides), (corners.size,) * 2)
    sheet = np.full(len(geometry.normal), -1)
    sheet[gentle] = connected_components(graph, directed=False)[1][corners[:, 0]]
    return sheet


def roof_feet(geometry: Geometry, on_solid: bool) -> Floats:
    """For each triangle of a roof, the z at which its walls end below; NaN for the others.

    A roof is a sheet whose rim rests on walls. The ground ends in mid-air, unless it is the top
    of a solid; that is wide, or goes on beyond its rim. A steep face, as of a spire, is no ground.
    """
    sheet = sheets(geometry)
    triangle, middle, outward, length = _rim(geometry)
    beside = middle + BESIDE * outward
    wall = np.full(len(middle), -1)
    for depth in DEPTHS:
        rows = np.flatnonzero(wall < 0)
        start = middle[rows] + EAVES * outward[rows] - (0, 0, depth)
        under = geometry.cast(start, -outward[rows], 2 * EAVES)
        steep = np.isfinite(under.distance) & (np.abs(facing(geometry, under)) < GENTLE)
        wall[rows[steep]] = under.triangle[steep]
    walled = wall >= 0
    next_to = surface_below(geometry, beside[:, :2]).z
    level = surface_below(geometry, beside[:, :2], beside[:, 2] + 1).z > beside[:, 2] - 1
    count = sheet.max() + 2  # the last is for the steep ones
    whole, carried, dropping, loose = (
        np.bincount(sheet[triangle], length * each, count)
        for each in (1, walled, walled & (next_to < beside[:, 2] - 1), ~walled & ~level)
    )
    roof = (carried > 0.5 * whole) & (loose <= 0.75 * dropping)
    if on_solid:
        area = np.bincount(sheet % count, geometry.area, count)
        roof &= (dropping > 0.5 * whole) & (area < 0.1 * (geometry.high - geometry.low)[:2].prod())
    foot = np.full(count, np.inf)
    lowest = geometry.triangles[wall[walled], :, 2].min(axis=1, initial=np.inf)
    np.minimum.at(foot, sheet[triangle[walled]], lowest + geometry.origin[2])
    own = geometry.triangles[:, :, 2].min(axis=1) + geometry.origin[2]
    return np.where(sheet < 0, own, np.where(roof, foot, np.nan)[sheet]).round(4)


def _corners(geometry: Geometry) -> tuple[Indices, Indices]:
    """The gentle triangles, and (n, 3) numbers that are equal where corners coincide."""
    gentle = np.flatnonzero(np.abs(geometry.normal[:, 2]) > GENTLE)
    keys = (geometry.triangles[gentle].astype(float) * np.sqrt([2.0, 3.0, 5.0])).sum(axis=2)
    return gentle, np.unique(keys, return_inverse=True)[1].reshape(-1, 3)


def _rim(geometry: Geometry) -> tuple[Indices, Floats, Floats, Floats]:
    """Of each side with a sheet on one hand only: its triangle, its middle, the level direction
    away from the sheet, and its length."""
    gentle, corners = _corners(geometry)
    ends = np.sort([corners, np.roll(corners, -1, axis=1)], axis=0)
    side = np.unique(ends[0] * corners.size + ends[1], return_inverse=True)[1].ravel()
    points = geometry.triangles[gentle].astype(float) + geometry.origin
    a, b, c = (np.roll(points, -k, axis=1).reshape(-1, 3) for k in range(3))
    across = np.cross(b - a, UP)
    hand = -np.sign(((c - a) * across).sum(axis=1))
    # Faces may be doubled, so it is their hands that count, and not their number.
    turn = hand * np.where(corners == ends[0], 1, -1).ravel()
    rim = np.flatnonzero(np.abs(np.bincount(side, turn))[side] == np.bincount(side)[side])
    length = np.linalg.norm(across[rim], axis=1)
    outward = across[rim] * (hand[rim] / np.maximum(length, 1e-9))[:, None]
    return gentle[rim // 3], (a[rim] + b[rim]) / 2, outward, length
