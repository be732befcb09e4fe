"""What a fit of levels may change, and what is believed of it beforehand."""

from collections.abc import Collection, Sequence
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from riskbeam.arrays import Floats, Indices
from riskbeam.measured.fitting.solving import Prior, Priors
from riskbeam.stations import RadioCell
from riskbeam.twins.corrections import Adjustment, Propagation, sector_of

WEIGHTS = ("reflected_db", "diffracted_db", "mixed_db", "diffuse_db", "over_roofs_db")
DIRECTION, PATTERN = ("turn_deg", "tilt_deg"), ("wider", "taller", "front_to_back_db")
SHARED = {
    "level_db": Prior(0, 20),
    "slope_db": Prior(0, 5),
    "background_db": Prior(-10, 10),
    "background_slope_db": Prior(10, 7),
    "shadow_share": Prior(0.3, 0.2),
    **dict.fromkeys(WEIGHTS, Prior(0, 4)),
    "diffuse_db": Prior(0, 10),  # walls' roughness is a guess, and no map has all that scatters
}
# With no scene, the background is the textbook's formula: a level, and a slope with distance.
FORMULA = dict.fromkeys(SHARED, Prior(0, 0)) | {"level_db": Prior(0, 20), "slope_db": Prior(15, 10)}
DEVICE = Prior(0, 3)
OWN = {
    "level_db": Prior(0, 6),
    "turn_deg": Prior(0, 10),
    "tilt_deg": Prior(0, 4),
    "wider": Prior(0, 0.2),
    "taller": Prior(0, 0.2),
    "front_to_back_db": Prior(0, 4),
}
# Sionna's element stands in where no antenna is named. Real sectors are far narrower downward.
UNNAMED = {"taller": Prior(-0.6, 0.5), "front_to_back_db": Prior(-3, 4)}
UNAIMED = Prior(0, 60)
FLAT_BEAM = Prior(1, 0.7)  # of `taller`: the formula need have no vertical pattern
assert list(OWN) == [each.name for each in fields(Adjustment)]


class Step(NamedTuple):
    """How much is fitted."""

    name: str
    words: str
    fixed: Collection[str] = ()
    scene: bool = True


ALL = Step("all", "and each pattern, and the weight of each kind of path")
SIMPLER = (
    Step("formula", "no scene: a slope with distance, and the antennas", scene=False),
    Step("levels", "the scene with a background, and each level", (*WEIGHTS, *DIRECTION, *PATTERN)),
    Step("directions", "and each direction and tilt", (*WEIGHTS, *PATTERN)),
)
# Where beam sweeps have given the rest.
LEVEL_ALONE = Step("level", "the level", {*SHARED, *OWN} - {"level_db"})
WITH_SLOPE = Step("slope", "and its slope", {*LEVEL_ALONE.fixed} - {"slope_db"})


class Unknowns:
    """One vector: what all cells share, an offset for each device, and then each cell's own."""

    def __init__(
        self, cells: Sequence[RadioCell], shares: Floats, usual: Propagation, step: Step,
        unaimed: Collection[int] = (),
    ) -> None:  # fmt: skip
        """`shares` are the devices' of all rows. What is fixed stays as `usual` has it."""
        self._shares, self._usual = shares, replace(usual, rays=step.scene)
        self.has_scene = step.scene
        shared = [
            Prior(getattr(usual, name), 0) if name in step.fixed else prior
            for name, prior in (SHARED if step.scene else FORMULA).items()
        ]
        own = [
            Prior(0, 0) if name in step.fixed or (name == "level_db" and not cells[1:]) else prior
            for k, cell in enumerate(cells)
            for name, prior in _own(cell, k in unaimed, step.scene).items()
        ]
        self._first = len(shared) + len(shares)
        self.priors = Priors(
            [*shared, *[DEVICE if shares[1:].any() else Prior(0, 0)] * len(shares), *own]
        )

    def __len__(self) -> int:
        return len(self.priors.mean)

    def column(self, name: str, cell: int | None = None) -> int:
        if cell is None:
            return list(SHARED).index(name)
        return self._first + cell * len(OWN) + list(OWN).index(name)

    def free(self, cell: int) -> Indices:
        """The columns on which its levels depend."""
        columns = np.append(
            np.arange(self._first), self.column("level_db", cell) + np.arange(len(OWN))
        )
        return columns[self.priors.spread[columns] > 0]

    def turns_the_antenna(self, column: int) -> bool:
        return column >= self._first and (column - self._first) % len(OWN) > 0

    def propagation(self, z: Floats) -> Propagation:
        found = dict(zip(SHARED, self.priors(z).tolist(), strict=False))
        del found["level_db"]
        return replace(self._usual, **found)

    def shared_db(self, z: Floats) -> float:
        return float(self.priors(z)[0])

    def devices_db(self, z: Floats) -> Floats:
        """Against the average reading."""
        offsets = self.priors(z)[len(SHARED) : self._first]
        return offsets - offsets @ self._shares

    def adjustment(self, z: Floats, cell: int) -> Adjustment:
        values, first = self.priors(z), self.column("level_db", cell)
        level, *rest = values[first : first + len(OWN)].tolist()
        return Adjustment(level + float(values[0]), *rest)


def _own(cell: RadioCell, unaimed: bool, scene: bool) -> dict[str, Prior]:
    """Fixed where it could change nothing."""
    station, sector = cell.station, sector_of(cell.station)
    priors = OWN | (UNNAMED if sector and not station.cuts else {})
    priors |= {"turn_deg": UNAIMED} if unaimed else {}
    priors |= {} if scene else {"taller": FLAT_BEAM}
    idle = [] if sector else list(PATTERN)
    if station.beamwidth_deg > 359 and not station.beams:
        idle += ["wider", *(DIRECTION if station.antennas == 1 else ())]
    if station.beams and len(station.beams.elevations) == 1:
        idle.append("tilt_deg")
    return priors | dict.fromkeys(idle, Prior(0, 0))
