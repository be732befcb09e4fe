"""Footprints that touch or overlap, cut into tiles that meet edge to edge."""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from riskbeam.arrays import Floats, Indices
from riskbeam.scenes.building.maps.footprints import Shapes, polygons
from riskbeam.scenes.linking import linked

GRID = 2.0**-8  # metres; float32 holds every multiple of it up to 65 km
STRAIGHT = 0.02  # metres by which a corner must leave a wall's line to be one
SNAP = 0.05  # metres, within which two walls or corners are the same
CRACK = 0.2  # the width of the widest gap inside a block that is filled


class Tiles(NamedTuple):
    shapes: Shapes  # with the inside to the left of every edge, and corners on the grid
    block: Indices
    cover: Indices  # (2, pairs): a tile, and a footprint that covers it


def tiles_of(footprints: Shapes) -> Tiles:
    """A courtyard is a tile that nothing covers."""
    shapes, source = _snapped(footprints)
    tree = shapely.STRtree(shapes)
    block = linked(len(shapes), *tree.query(shapes, "dwithin", 4 * GRID))
    order = np.argsort(block, kind="stable")
    rings, of = shapely.get_rings(shapes[order], return_index=True)
    outlines = shapely.multilinestrings(rings, indices=block[order][of])
    noded = shapely.union_all(outlines[:, None], grid_size=GRID, axis=1)
    tiles, own = shapely.get_parts(shapely.polygonize(noded[:, None]), return_index=True)
    tile, shape = tree.query(shapely.point_on_surface(tiles), "intersects")
    cover = np.array([tile, shape])[:, own[tile] == block[shape]]

    bare = np.setdiff1d(np.arange(len(tiles)), cover[0])
    with np.errstate(all="ignore"):
        cracks = bare[shapely.is_empty(shapely.buffer(tiles[bare], -CRACK / 2))]
    crack, shape = tree.query_nearest(shapely.point_on_surface(tiles[cracks]), all_matches=False)
    tile, shape = np.hstack([cover, [cracks[crack], shape]])
    return Tiles(shapely.orient_polygons(tiles), own, np.array([tile, source[shape]]))


def _snapped(footprints: Shapes) -> tuple[Shapes, Indices]:
    """Neighbours drawn a little apart get the same corners along the wall that they share. With
    the footprint that each polygon came from."""
    shapes = shapely.transform(shapely.simplify(footprints, STRAIGHT), _merged)
    points, owner = shapely.get_coordinates(shapes, return_index=True)
    rings = shapely.boundary(shapes)
    shape, point = shapely.STRtree(shapely.points(points)).query(rings, "dwithin", SNAP)
    foreign = owner[point] != shape
    touched, number = np.unique(shape[foreign], return_inverse=True)
    if len(touched):
        corners = shapely.multipoints(points[point[foreign]], indices=number)
        shapes[touched] = shapely.snap(shapes[touched], corners, SNAP)
    return polygons(shapes)


def _merged(points: Floats) -> Floats:
    distinct, of = np.unique(points @ [1, 1j], return_inverse=True)
    xy = np.column_stack([distinct.real, distinct.imag])
    group = linked(len(xy), *KDTree(xy).query_pairs(SNAP, output_type="ndarray").T)
    middles = np.column_stack([np.bincount(group, axis) / np.bincount(group) for axis in xy.T])
    return np.round(middles / GRID)[group[of]] * GRID
