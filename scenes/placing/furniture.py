"""What stands on the ground and is not walked on: benches, desks, cars, cupboards."""

import numpy as np

from riskbeam.arrays import Floats, Mask
from riskbeam.scenes.geometry import Geometry
from riskbeam.scenes.placing.probing import GAP, Surface, between_faces, solid_around, surface_above
from riskbeam.scenes.placing.terrain import WIDE

KERB = 0.25  # metres; a step this low is walked on, wherever it is
STEP = 0.5  # up to here it is a pavement, or furniture that keeps nobody away
BENCH = 1.2  # what is higher than a kerb and narrower than this is furniture, however long
CAR = 6.0  # and so is what is narrower than this, unless it is a long pavement


def is_furniture(
    geometry: Geometry, xy: Floats, low: Surface, rise: Floats, slab: Mask, indoor: bool
) -> Mask:
    """Of surfaces `rise` above the ground. A `slab` is the top of a solid on the scene's bottom."""
    furniture = _floats(geometry, xy, low, rise)
    high = ~furniture & (rise > KERB)
    street = not indoor and (geometry.high - geometry.low)[:2].max() >= WIDE
    pavement = (rise <= STEP) & street
    furniture |= high & ~pavement & ~slab
    long = np.ptp(geometry.triangles[low.triangle], axis=1).max(axis=1, initial=0) > 3 * CAR
    within = np.column_stack([xy, low.z - 0.02])
    for asked, width in ((pavement & long, BENCH), (~(pavement & long), CAR)):
        rows = np.flatnonzero(asked & high & ~furniture)
        furniture[rows] = between_faces(geometry, within[rows], width)
    return furniture


def _floats(geometry: Geometry, xy: Floats, low: Surface, rise: Floats) -> Mask:
    """A seat or a shelf has an underside with air beneath, and a top just over it."""
    floats = rise > 0.1
    z, facing = low.z[floats], low.facing[floats]
    top = surface_above(geometry, xy[floats], z)
    thickest = np.where(facing < 0, STEP, 0.1)  # a thin board may be inside out
    floats[floats] = (top.facing * facing < 0) & (top.z - z < thickest)
    stacked = np.column_stack([xy, low.z - 0.02])[floats]  # as the steps of a stair are
    floats[floats] = solid_around(geometry, stacked).top > low.z[floats] + GAP
    return floats


def in_cupboard(geometry: Geometry, points: Floats) -> Mask:
    """Or in a pillar: a solid too narrow to be a room."""
    width, length, _ = solid_around(geometry, points)
    return (np.minimum(width, length / 1.5) < BENCH) & (length < CAR)
