"""Each cell's RSRP at the measured squares as a function of the unknowns, and its fit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import erfcx

from riskbeam.arrays import Floats, Indices, Singles, slices
from riskbeam.measured.fitting.arrivals import Arrivals, RouteGains
from riskbeam.measured.fitting.kernels import LeftOver, fitted_kernel, usual_kernel
from riskbeam.measured.fitting.levels.unknowns import OWN, Unknowns
from riskbeam.measured.fitting.solving import STEP, Posterior, nudged, precision_of, solved
from riskbeam.measured.fitting.squares import Squares, numbered
from riskbeam.simulate.engine.channels import Route
from riskbeam.simulate.engine.device import one_thread
from riskbeam.simulate.network.beam_power import BeamPower
from riskbeam.stations import RadioCell
from riskbeam.twins.kriging import Kernel

MOST_VALUES = 1 << 18  # rows times beams, at a time
TURNS = np.array([0, -30, 30, -60, 60, -90, 90, -120, 120, -150, 150, 180])  # that are tried first
INDEPENDENT = 15  # the most that a cell's readings count for in that try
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
        points = np.column_stack([squares.xy - masts[squares.cell], squares.cell])
        mast = numbered(masts)[squares.cell]
        for rows in (np.flatnonzero(mast == k) for k in np.unique(mast)):
            yield rows, points[rows]

    def start(self, unknowns: Unknowns) -> Floats:
        """Each cell at the turn that fits best, and then at its mean level."""
        z, priors, squares = np.zeros(len(unknowns)), unknowns.priors, self.squares
        cells = np.unique(squares.cell).tolist()
        columns = [unknowns.column("turn_deg", k) for k in cells]
        if priors.spread[columns].any():
            costs, tried = [], [[priors.z_of(k, turn) for k in columns] for turn in TURNS]
            for z[columns] in tried:
                left = squares.level_dbm - self.levels(unknowns, z)
                own = (left[squares.cell == k] for k in cells)
                costs.append([min(len(k), INDEPENDENT) * np.log(k.var() + 4) for k in own])
            z[columns] = np.choose((costs + np.square(tried)).argmin(axis=0), tried)
        left = squares.level_dbm - self.levels(unknowns, z)
        means = np.array([left[squares.cell == k].mean() for k in cells])
        z[0] = priors.z_of(0, priors.mean[0] + np.median(means))
        for k, mean in zip(cells, means - np.median(means), strict=True):
            z[unknowns.column("level_db", k)] = priors.z_of(unknowns.column("level_db", k), mean)
        return z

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


class LevelProblem:
    """The misfit of a model's readings, whose errors are correlated as a kernel says."""

    def __init__(self, model: LevelModel, unknowns: Unknowns, kernel: Kernel) -> None:
        self.model, self.unknowns, squares = model, unknowns, model.squares
        self._spread = np.sqrt(kernel.variance + kernel.noise_db**2 + squares.within_db**2)
        self._masts = [
            (rows, kernel.whitening(points, squares.noise[rows]))
            for rows, points in model.by_mast()
        ]

    def misfit(self, z: Floats) -> Floats:
        return self.misfit_of(self.model.levels(self.unknowns, z))

    def misfit_of(self, levels: Floats) -> Floats:
        left = self.model.squares.level_dbm - self.as_heard(levels)
        return np.concatenate([whitening @ left[rows] for rows, whitening in self._masts])

    def slopes(self, z: Floats) -> sparse.csr_array:
        slopes, parts = self.heard_slopes(z), []
        for rows, whitening in self._masts:
            own = np.unique(slopes[rows].indices)
            dense = sparse.csr_array(whitening @ slopes[rows][:, own].toarray())
            parts.append(dense @ sparse.eye_array(len(z), format="csr")[own])
        return sparse.vstack(parts, "csr")

    def heard_slopes(self, z: Floats) -> sparse.csr_array:
        levels = self.model.levels(self.unknowns, z)
        flattened = (self.as_heard(levels + STEP) - self.as_heard(levels)) / STEP
        return sparse.diags_array(flattened) @ self.model.slopes(self.unknowns, z)

    def as_heard(self, levels: Floats) -> Floats:
        """The mean of the readings that a receiver lists: those over its cut-off."""
        over = (levels - self.model.squares.cut_off_dbm) / self._spread
        return levels + self._spread * np.sqrt(2 / np.pi) / erfcx(-over / np.sqrt(2))

    def left_over(self, z: Floats) -> list[LeftOver]:
        """As if the unknowns were still at their priors, which the kernel's fit allows for."""
        squares, slopes = self.model.squares, self.heard_slopes(z)
        left = squares.level_dbm - self.as_heard(self.model.levels(self.unknowns, z)) + slopes @ z
        return [
            LeftOver(
                points,
                left[rows, None],
                squares.noise[rows],
                slopes[rows][:, np.unique(slopes[rows].indices)].toarray(),
            )
            for rows, points in self.model.by_mast()
        ]


@dataclass(frozen=True)
class LevelFit:
    unknowns: Unknowns
    posterior: Posterior
    kernel: Kernel
    level_error_db: Floats  # (cells,): of each one's mean level over its readings


@one_thread()
def fit_levels(model: LevelModel, unknowns: Unknowns) -> LevelFit:
    """The unknowns and the kernel in turn, until the kernel stays."""
    usual = kernel = usual_kernel(model.squares.xy)
    problem, z = LevelProblem(model, unknowns, kernel), model.start(unknowns)
    posterior = solved(problem.misfit, problem.slopes, z)
    for _ in range(3):
        earlier, kernel = kernel, fitted_kernel(problem.left_over(posterior.z), usual, kernel)
        problem = LevelProblem(model, unknowns, kernel)
        posterior = solved(problem.misfit, problem.slopes, posterior.z)
        if (kernel.variance + kernel.noise_db**2) > 0.5 * (earlier.variance + earlier.noise_db**2):
            break
    slopes, errors = model.slopes(unknowns, posterior.z), np.full(len(model.cells), new_error_db())
    for k in np.unique(model.squares.cell):
        mean = slopes[np.flatnonzero(model.squares.cell == k)].mean(axis=0)
        errors[k] = np.sqrt(mean @ posterior.covariance @ mean)
    return LevelFit(unknowns, posterior, kernel, errors)


def new_error_db() -> float:
    """Of the level of a cell that was not measured."""
    return float(OWN["level_db"].spread)


class Screen:
    """What a fit would cost with other paths, after one more step. For a quick look at many."""

    def __init__(self, model: LevelModel, fit: LevelFit) -> None:
        self._problem, self._z = LevelProblem(model, fit.unknowns, fit.kernel), fit.posterior.z
        self._slopes, self._levels = (
            self._problem.slopes(self._z),
            model.levels(fit.unknowns, self._z),
        )
        self._covariance = np.linalg.inv(precision_of(self._slopes))
        self._cost = self._cost_of(self._levels)

    def __call__(self, other: LevelModel, rows: Indices | slice = slice(None)) -> float:
        """The rise in chi-squared, where `other` takes the place of those rows."""
        levels = self._levels.copy()
        levels[rows] = other.levels(self._problem.unknowns, self._z)
        return self._cost_of(levels) - self._cost

    def _cost_of(self, levels: Floats) -> float:
        left = self._problem.misfit_of(levels)
        downhill = self._slopes.T @ left - self._z
        return float(left @ left - downhill @ self._covariance @ downhill)
