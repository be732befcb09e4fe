"""Which row of a log stands for a spot. Only the positions decide, and never the signal."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from riskbeam.arrays import Floats, Indices
from riskbeam.errors import InputError

MISSED = -1
ELSEWHERE_M = 500  # from every spot, beyond which a log is of another place
ALIKE_M = 0.001  # rows whose distances differ by less are as near as each other


class Nearest(NamedTuple):
    row: Indices  # for each spot, or MISSED
    metres: Floats


def nearest_rows(spots: Floats, xy: Floats, radius: float) -> Nearest:
    """Of rows that are as near, the first. `xy` is NaN where there is no fix."""
    placed = np.flatnonzero(~np.isnan(xy[:, 0]))
    places, first = np.unique(xy[placed], axis=0, return_index=True)
    metres = (tree := KDTree(places)).query(spots)[0]
    row, within = np.full(len(spots), MISSED), metres <= radius
    if within.any():
        ties = tree.query_ball_point(
            spots[within], np.minimum(metres[within] + ALIKE_M, radius + 1e-9)
        )
        row[within] = [placed[first[each].min()] for each in ties]
    return Nearest(row, metres)


def refuse_another_place(path: Path, metres: Floats, degrees: bool) -> None:
    if (least := metres.min()) > ELSEWHERE_M:
        cure = "its x and y are the scene's metres"
        cure = "latitude and longitude have their signs, and are not swapped" if degrees else cure
        raise InputError(
            f"{path} is a log of another place: its nearest row lies {least / 1000:,.1f} km from "
            f"any spot. Give the log of this survey's walk, and check that {cure}"
        )
