"""Gentle faces that hang together, and which of them are roofs."""

from typing import NamedTuple

import numpy as np

from riskbeam.arrays import Floats, Indices, Mask
from riskbeam.scenes.geometry import Geometry
from riskbeam.scenes.linking import linked
from riskbeam.scenes.placing.probing import UP, UPRIGHT, facing, surface_below

GENTLE = 0.5  # the z of a normal
BESIDE, EAVES = 0.3, 3.0  # metres beyond a rim; and how far from it its wall may stand
LARGE = 2500.0  # square metres
DEPTHS = (1, 2, 4, 8, 16)  # metres under a rim, where its wall is felt for: a gable may be open


def sheets(geometry: Geometry) -> Indices:
    """A number for each triangle, shared by gentle ones that hang together; -1 for steep ones."""
    gentle, corners = _corners(geometry)
    sides = (corners.ravel(), np.roll(corners, 1, axis=1).ravel())
    sheet = np.full(len(geometry.normal), -1)
    sheet[gentle] = linked(corners.size, *sides)[corners[:, 0]]
    return sheet


class Roofs(NamedTuple):
    """For each triangle."""

    sheet: Indices
    foot: Floats  # the z at which a roof's walls end below; NaN for what is no roof
    solid: Mask  # it could be the top of a solid ground: it is wide, or goes on beyond its rim


def find_roofs(geometry: Geometry) -> Roofs:
    """A roof is a sheet whose rim rests on walls, or a face too steep to stand on. The ground ends
    in mid-air, or fills the scene."""
    sheet, (triangle, middle, outward, length) = sheets(geometry), _rim(geometry)
    count, size = sheet.max() + 2, (geometry.high - geometry.low)[:2]  # the last for steep faces
    area = np.bincount(sheet % count, geometry.area * np.abs(geometry.normal[:, 2]), count)
    large = area > LARGE
    wall = _walls_under(
        geometry, middle, outward, np.where(large[sheet[triangle]], UPRIGHT, GENTLE)
    )
    beside, walled = middle + BESIDE * outward, wall >= 0
    drop = surface_below(geometry, beside[:, :2]).z < beside[:, 2] - 1
    level = surface_below(geometry, beside[:, :2], beside[:, 2] + 1).z > beside[:, 2] - 1
    whole, carried, dropping, loose = (
        np.bincount(sheet[triangle], length * each, count)
        for each in (1, walled, walled & drop, ~walled & ~level)
    )
    # A small one may lack a wall, as where a map was cut. A large one is then a quay or a terrace.
    roof = (carried > 0.5 * whole) & (loose <= np.where(large, 0.1, 0.75) * dropping)
    roof &= ~large | (area < 0.8 * size.prod())
    solid = (dropping <= 0.5 * whole) | (area >= 0.1 * size.prod())
    lowest, foot = (
        geometry.triangles[:, :, 2].min(axis=1) + geometry.origin[2],
        np.full(count, np.inf),
    )
    np.minimum.at(foot, sheet[triangle[walled]], lowest[wall[walled]])
    foot = np.where(sheet < 0, lowest, np.where(roof, foot, np.nan)[sheet]).round(4)
    return Roofs(sheet, foot, solid[sheet] & (sheet >= 0))


def _walls_under(geometry: Geometry, rim: Floats, outward: Floats, slant: Floats) -> Indices:
    """A triangle under each point of a rim, or -1."""
    wall = np.full(len(rim), -1)
    for depth in DEPTHS:
        rows = np.flatnonzero(wall < 0)
        start = rim[rows] + EAVES * outward[rows] - (0, 0, depth)
        under = geometry.cast(start, -outward[rows], 2 * EAVES)
        steep = np.isfinite(under.distance) & (np.abs(facing(geometry, under)) < slant[rows])
        wall[rows[steep]] = under.triangle[steep]
    return wall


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
