"""Each cell's RSRP at the measured squares as a function of the unknowns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from riskbeam.arrays import Floats, Indices, Singles, slices
from riskbeam.measured.fitting.arrivals import Arrivals, RouteGains
from riskbeam.measured.fitting.levels.unknowns import Unknowns
from riskbeam.measured.fitting.solving import STEP, nudged
from riskbeam.measured.fitting.squares import Squares, numbered
from riskbeam.simulate.engine.channels import Route
from riskbeam.simulate.network.beam_power import BeamPower
from riskbeam.stations import RadioCell

MOST_VALUES = 1 << 18  # rows times beams, at a time
NOTHING = 1e-30


class _Rows(NamedTuple):
    cell: int
    rows: Indices
    gains: RouteGains
    last: dict[object, Singles]  # its best beams' gains, which a fit asks for several times


@dataclass(frozen=True, eq=False)
class LevelModel:
    cells: Sequence[RadioCell]
    beams: BeamPower
    squares: Squares
    arrivals: Arrivals

    def __getitem__(self, rows: Any) -> "LevelModel":
        return LevelModel(self.cells, self.beams, self.squares[rows], self.arrivals[rows])

    @property
    def masts(self) -> Floats:
        """(cells, 2)."""
        return np.array([each.station.position[:2] for each in self.cells])

    def levels(self, unknowns: Unknowns, z: Floats) -> Floats:
        """In dBm, with each square's device."""
        found = np.empty(len(self.squares))
        for part in self._parts:
            found[part.rows] = self._level(part, self._best(part, unknowns, z), unknowns, z)
        return found

    def slopes(self, unknowns: Unknowns, z: Floats) -> sparse.csr_array:
        entries = []
        for part in self._parts:
            best = self._best(part, unknowns, z)
            level = self._level(part, best, unknowns, z)
            for column in unknowns.free(part.cell).tolist():
                other = nudged(z, column)
                now = (
                    self._best(part, unknowns, other)
                    if unknowns.turns_the_antenna(column)
                    else best
                )
                slope = (self._level(part, now, unknowns, other) - level) / STEP
                entries.append((slope, part.rows, np.full(len(slope), column)))
        values, *at = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, at), shape=(len(self.squares), len(z)))

    def shares(self, unknowns: Unknowns, z: Floats) -> Floats:
        """(routes,): of a reading's power, on average."""
        found = np.empty((len(self.squares), len(Route)))
        for part in self._parts:
            found[part.rows] = self._best(part, unknowns, z) * self._weights(part, unknowns, z)
        return (found / np.maximum(found.sum(axis=1, keepdims=True), NOTHING)).mean(axis=0)

    def unfitted(self) -> Floats:
        """What the scene gives as it is; NaN where nothing arrives."""
        found = np.empty(len(self.squares))
        for cell, rows, gains, _ in self._parts:
            rays = gains(self.cells[cell].station, self.beams)[:, : Route.BACKGROUND].sum(axis=1)
            best = np.where(rays.any(axis=1), rays.max(axis=1), np.nan)
            found[rows] = 10 * np.log10(best) + self.cells[cell].reference_dbm
        return found

    def by_mast(self) -> Iterator[tuple[Indices, Floats]]:
        """The rows of each, and their points for a kernel."""
        squares, masts = self.squares, self.masts
        points = np.column_stack(
            [squares.xy - masts[squares.cell], squares.cell, self.arrivals.shadow_db]
        )
        mast = numbered(masts)[squares.cell]
        for rows in (np.flatnonzero(mast == k) for k in np.unique(mast)):
            yield rows, points[rows]

    @cached_property
    def _parts(self) -> list[_Rows]:
        found = []
        for k in np.unique(self.squares.cell).tolist():
            own = np.flatnonzero(self.squares.cell == k)
            for some in slices(len(own), MOST_VALUES // self.beams.beams):
                found.append(_Rows(k, own[some], RouteGains(self.arrivals[own[some]]), {}))
        return found

    def _weights(self, part: _Rows, unknowns: Unknowns, z: Floats) -> Floats:
        metres, shadow = self.arrivals.metres[part.rows], self.arrivals.shadow_db[part.rows]
        return unknowns.propagation(z).weights(metres, shadow)

    def _best(self, part: _Rows, unknowns: Unknowns, z: Floats) -> Singles:
        """(rows, routes), through each row's best beam."""
        adjustment = unknowns.adjustment(z, part.cell)
        if (key := (adjustment, unknowns.propagation(z))) not in part.last:
            gains = part.gains(adjustment.of(self.cells[part.cell].station), self.beams)
            weights = self._weights(part, unknowns, z)[:, None].astype(np.float32)
            beam = (weights @ gains)[:, 0].argmax(axis=1)
            part.last.clear()
            part.last[key] = gains[np.arange(len(beam)), :, beam]
        return part.last[key]

    def _level(self, part: _Rows, best: Singles, unknowns: Unknowns, z: Floats) -> Floats:
        gain = (best * self._weights(part, unknowns, z)).sum(axis=1)
        sent = self.cells[part.cell].reference_dbm + unknowns.adjustment(z, part.cell).level_db
        devices = unknowns.devices_db(z)[self.squares.device[part.rows]]
        return 10 * np.log10(gain + NOTHING) + sent + devices
