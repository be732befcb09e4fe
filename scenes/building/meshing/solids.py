"""The closed surface of a union of prisms: only what lies between a building and the air."""

from typing import NamedTuple

import numpy as np
import shapely

from riskbeam.arrays import Floats, Indices, joined, ranges
from riskbeam.scenes.building.maps.footprints import Shapes
from riskbeam.scenes.building.meshing.blocks import GRID, Tiles, tiles_of
from riskbeam.scenes.building.meshing.prisms import Prisms
from riskbeam.scenes.building.meshing.spans import SKY, Spans, together
from riskbeam.scenes.building.meshing.terrain import Terrain
from riskbeam.scenes.building.meshing.welding import Welded, welded
from riskbeam.scenes.linking import linked

SUNK = 0.5  # metres of a block under its lowest ground, so that the two share no face
SLIT = 0.25  # the height of the highest gap between two parts that is filled
_HALF = 2**24  # steps of the grid to either side of the origin


class _Sides(NamedTuple):
    """Of the tiles. Two that lie back to back are one edge."""

    tile: Indices
    ends: Indices  # (n, 2) corners, with the tile to the left
    edge: Indices


class _Faces(NamedTuple):
    corner: Indices  # (n, 3) of the plan
    z: Indices  # (n, 3)
    material: Indices


def surface_of(prisms: Prisms, terrain: Terrain) -> tuple[Welded, Indices]:
    """With each face's material. Normals point into the air."""
    tiles = tiles_of(prisms.shapes)
    keys, sides = _sides(tiles.shapes)
    bottom = np.full(tiles.block.max(initial=0) + 1, SKY)
    np.minimum.at(bottom, tiles.block, _steps(terrain.under(tiles.shapes)[0] - SUNK))
    solid = _filled(_solid(prisms, tiles, bottom[tiles.block]), sides, bottom[tiles.block])
    faces = _Faces(*joined([*_level_faces(solid, tiles.shapes, keys), *_walls(solid, sides)]))
    distinct, number = np.unique(faces.corner * 2 * _HALF + faces.z + SKY, return_inverse=True)
    corner, z = np.divmod(distinct, 2 * _HALF)
    x, y = np.divmod(keys[corner], 2 * _HALF)
    vertices = np.column_stack([x - _HALF, y - _HALF, z - SKY]) * GRID
    surface, source = welded(vertices, number.reshape(-1, 3))
    return surface, faces.material[source]


def _steps(metres: Floats) -> Indices:
    return np.round(np.clip(metres / GRID, -SKY, SKY)).astype(np.intp)


def _keys(xy: Floats) -> Indices:
    steps = _steps(xy) + _HALF
    return steps[..., 0] * 2 * _HALF + steps[..., 1]


def _sides(tiles: Shapes) -> tuple[Indices, _Sides]:
    """With the sorted keys of all corners."""
    rings, tile = shapely.get_rings(tiles, return_index=True)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    keys, corner = np.unique(_keys(xy), return_inverse=True)
    start = np.flatnonzero(ring[:-1] == ring[1:])
    ends = np.column_stack([corner[start], corner[start + 1]])
    edge = np.unique(np.sort(ends) @ [len(keys), 1], return_inverse=True)[1]
    return keys, _Sides(tile[ring[start]], ends, edge)


def _solid(prisms: Prisms, tiles: Tiles, bottom: Indices) -> Spans:
    """Over each tile, labelled by material. Where prisms overlap, one that states its material
    wins, and then the smaller."""
    tile, prism = tiles.cover
    order = np.lexsort((shapely.area(prisms.shapes)[prism], prisms.material[prism] < 0))
    tile, own = tile[order], prisms[prism[order]]
    low = np.maximum(_steps(own.low), bottom[tile])
    pieces, slices, _ = Spans(tile, low, _steps(own.high), own.material).sliced()
    return pieces.at(np.unique(slices, return_index=True)[1]).joined()


def _filled(solid: Spans, sides: _Sides, bottom: Indices) -> Spans:
    """With the hollows that have no way out, such as a roofed atrium, and with slits."""
    first = np.diff(solid.column, prepend=-1) > 0
    floor = np.where(first, bottom[solid.column], np.roll(solid.high, 1))
    under = solid._replace(low=floor, high=solid.low).at(floor < solid.low)
    if not len(under.column):
        return solid
    tiles, top = np.arange(len(bottom)), bottom.copy()
    np.maximum.at(top, solid.column, solid.high)
    air = together(under, Spans(tiles, top, np.full(len(top), SKY), tiles))
    order = np.argsort(air.column, kind="stable")
    side, row = air.at(order).of_columns(sides.tile)
    row = order[row]
    _, slices, piece = air.at(row)._replace(column=sides.edge[side]).sliced()
    # The nodes: the hollows under each span, then the open air, then the slices of the edges.
    sky = len(under.column)
    outside = np.flatnonzero(np.bincount(sides.edge)[sides.edge[side]] == 1)
    one = np.minimum(np.concatenate([row[piece], row[outside]]), sky)
    other = np.concatenate([sky + 1 + slices, np.full(len(outside), sky)])
    group = linked(other.max() + 1, one, other)
    shut = (group[:sky] != group[sky]) | (under.high - under.low < SLIT / GRID)
    return together(solid, under.at(shut)).joined()


def _level_faces(solid: Spans, tiles: Shapes, keys: Indices) -> list[_Faces]:
    """Roofs, and the faces that look down."""
    built = np.unique(solid.column)
    cut = shapely.constrained_delaunay_triangles(tiles[built])
    xy, of = shapely.get_coordinates(cut, return_index=True)
    xy, tile = xy.reshape(-1, 4, 2)[:, :3], built[of[::4]]
    corner, (a, b) = np.searchsorted(keys, _keys(xy)), (xy[:, 1:] - xy[:, :1]).swapaxes(0, 1)
    corner = np.where((a[:, :1] * b[:, 1:] > a[:, 1:] * b[:, :1]), corner, corner[:, ::-1])
    low, high = solid.ends()
    faces = []
    for z, bare, sense in (
        (solid.high, ~np.isin(high, low), 1),
        (solid.low, ~np.isin(low, high), -1),
    ):
        columns = solid.column[bare]
        row, triangle = ranges(*(np.searchsorted(tile, columns + k) for k in (0, 1)))
        level = np.repeat(z[bare][row, None], 3, axis=1)
        faces.append(_Faces(corner[triangle, ::sense], level, solid.label[bare][row]))
    return faces


def _walls(solid: Spans, sides: _Sides) -> list[_Faces]:
    """Where one side of an edge is solid. Each has a vertex wherever another ends beside it."""
    side, row = solid.of_columns(sides.tile)
    pieces, slices, piece = solid.at(row)._replace(column=sides.edge[side]).sliced()
    walls = pieces._replace(column=side[piece]).at(np.bincount(slices)[slices] == 1).joined()
    (a, b), count = sides.ends[walls.column].T, len(walls.column)
    posts, _, row = together(walls._replace(column=a), walls._replace(column=b)).sliced()
    faces = []
    for rows, far, z in ((row < count, b, walls.low), (row >= count, a, walls.high)):
        post, wall = posts.at(rows), row[rows] % count
        corner = np.column_stack([post.column, post.column, far[wall]])
        ends = (post.high, post.low) if far is b else (post.low, post.high)
        faces.append(_Faces(corner, np.column_stack([*ends, z[wall]]), post.label))
    return faces
