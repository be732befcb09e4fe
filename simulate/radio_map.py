"""Where a radio map is traced: a lattice over all that the users' true positions can reach."""

import math

import numpy as np

from riskbeam.arrays import Floats
from riskbeam.beams.limits import require_model_fits
from riskbeam.beams.radio_map import REACH, Lattice
from riskbeam.errors import InputError
from riskbeam.settings import Region, Settings

USUAL_POINTS = 40_000  # over the users' area, where half the error's spread would give more
MOST_POINTS = 20_000_000  # of the lattice's box
MOST_POWERS = 1 << 28


def lattice_for(settings: Settings, region: Region) -> Lattice:
    error, (x, y) = settings.location_error, (region.outline - region.outline[0]).T
    area = abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2
    usual = max(error.spread / 2, math.sqrt(area / USUAL_POINTS), 0.01)
    step = settings.model.step or float(f"{usual:.2g}")
    return Lattice(
        step, error.offsets, settings.model.probabilities or error.probabilities, error.spread
    )


def lattice_points(lattice: Lattice, region: Region, beams: int) -> Floats:
    """(n, 2), whether or not somebody can stand there."""
    from scipy.spatial import KDTree

    offsets, step, reach = np.array(lattice.offsets), lattice.step, lattice.reach
    require_model_fits(len(offsets) * round(math.pi * (REACH * lattice.width / step) ** 2), beams)
    first = np.floor((region.box[0] + offsets.min(axis=0) - reach) / step)
    counts = np.ceil((region.box[1] + offsets.max(axis=0) + reach) / step) - first + 1
    if counts.prod() > min(MOST_POINTS, MOST_POWERS / beams):
        raise InputError(
            f"a radio map with a step of {step:g} m has {counts.prod():,.0f} points for {beams:,} "
            f"beams, past the limit of {MOST_POINTS:,} points or {MOST_POWERS:,} powers; raise "
            "model.step, or use fewer beams"
        )
    points = (first + np.indices(counts.astype(int)).reshape(2, -1).T) * step
    rim = KDTree(_along(region.outline, step))
    near = np.zeros(len(points), bool)
    for offset in offsets:
        near |= region.contains(points - offset)
        near[~near] = rim.query(points[~near] - offset, distance_upper_bound=reach)[0] <= reach
    return points[near]


def _along(polygon: Floats, step: float) -> Floats:
    closed = np.vstack([polygon, polygon[:1]])
    walked = np.append(0, np.cumsum(np.hypot(*np.diff(closed, axis=0).T)))
    at = np.linspace(0, walked[-1], math.ceil(walked[-1] / step) + 2)
    return np.column_stack([np.interp(at, walked, each) for each in closed.T])
