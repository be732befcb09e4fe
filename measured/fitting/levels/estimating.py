"""The likeliest unknowns of a model of RSRP, whose errors are correlated and may be wild."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.special import erfcx
from scipy.stats import median_abs_deviation

from riskbeam.arrays import Floats, Indices
from riskbeam.measured.fitting.kernels import LEAST_DB, LeftOver, fitted_kernel, usual_kernel
from riskbeam.measured.fitting.levels.model import LevelModel
from riskbeam.measured.fitting.levels.unknowns import OWN, Unknowns
from riskbeam.measured.fitting.solving import STEP, Posterior, precision_of, solved
from riskbeam.simulate.engine.device import one_thread
from riskbeam.twins.kriging import Kernel

TURNS = np.array([0.0, -30, 30, -60, 60, -90, 90, -120, 120, -150, 150, 180])  # tried first
INDEPENDENT = 15  # the most that a cell's readings count for in that try
# With fewer than FINE beams an antenna, the best one's gain ripples with the bearing. A fit may
# then rest a beam or two off, so these further turns are tried.
FINE, NUDGES = 4, np.arange(-18, 18.1, 1.5)
HEAVY = 1.5  # the errors' standard deviation, over that of a normal law with their middle half
OUTLYING = 2.5
LEAST_SHADOW_DB = 3.0  # by which the places' shadows must differ, for kriging to heed them


class LevelProblem:
    """The misfit of a model's readings, whose errors are correlated as a kernel says."""

    def __init__(
        self, model: LevelModel, unknowns: Unknowns, kernel: Kernel, outlying: Floats | float = 0
    ) -> None:
        """`outlying` is a further variance for each square."""
        self.model, self.unknowns, squares = model, unknowns, model.squares
        self._spread = np.sqrt(kernel.variance + kernel.noise_db**2 + squares.within_db**2)
        self._masts = [
            (rows, kernel.whitening(points, (squares.noise + outlying)[rows]))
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

    def left_over(self, z: Floats, outlying: Floats | float) -> list[LeftOver]:
        """As if the unknowns were still at their priors, which the kernel's fit allows for."""
        squares, slopes = self.model.squares, self.heard_slopes(z)
        left = squares.level_dbm - self.as_heard(self.model.levels(self.unknowns, z)) + slopes @ z
        return [
            LeftOver(
                points,
                left[rows, None],
                (squares.noise + outlying)[rows],
                slopes[rows][:, np.unique(slopes[rows].indices)].toarray(),
            )
            for rows, points in self.model.by_mast()
        ]


@dataclass(frozen=True)
class LevelFit:
    problem: LevelProblem
    posterior: Posterior
    kernel: Kernel  # of all that is left over, outliers too
    level_error_db: Floats  # (cells,): of each one's mean level over its readings

    @property
    def unknowns(self) -> Unknowns:
        return self.problem.unknowns


@one_thread()
def fit_levels(model: LevelModel, unknowns: Unknowns) -> LevelFit:
    """The unknowns and the kernel in turn, until the kernel stays."""
    shaded = unknowns.has_scene and np.ptp(model.arrivals.shadow_db) > LEAST_SHADOW_DB
    usual = kernel = usual_kernel(model.squares.xy, bool(shaded))
    z = _start(model, unknowns)
    problem = LevelProblem(model, unknowns, kernel, _outlying(model, unknowns, z))
    posterior = solved(problem.misfit, problem.slopes, z)
    for _ in range(3):
        earlier, outlying = kernel, _outlying(model, unknowns, posterior.z)
        kernel = fitted_kernel(problem.left_over(posterior.z, outlying), usual, kernel)
        problem = LevelProblem(model, unknowns, kernel, outlying)
        posterior = solved(problem.misfit, problem.slopes, posterior.z)
        if kernel.variance + kernel.noise_db**2 > (earlier.variance + earlier.noise_db**2) / 2:
            break
    if 1 < model.beams.beams < FINE * model.cells[0].station.antennas:
        z = _turned(model, unknowns, posterior.z, NUDGES, with_prior=False)  # the cost has that
        other = solved(problem.misfit, problem.slopes, z)
        posterior = min(posterior, other, key=lambda each: each.cost)
    if outlying.any():  # they may be a wall that the scene lacks: for kriging, and for doubt
        kernel = fitted_kernel(problem.left_over(posterior.z, 0), usual, kernel)
        whole = LevelProblem(model, unknowns, kernel).slopes(posterior.z)
        posterior = replace(posterior, precision=precision_of(whole))
    slopes, errors = model.slopes(unknowns, posterior.z), np.full(len(model.cells), new_error_db())
    for k in np.unique(model.squares.cell):
        mean = slopes[np.flatnonzero(model.squares.cell == k)].mean(axis=0)
        errors[k] = np.sqrt(mean @ posterior.covariance @ mean)
    return LevelFit(problem, posterior, kernel, errors)


def _outlying(model: LevelModel, unknowns: Unknowns, z: Floats) -> Floats:
    """Where the errors have heavy tails, a further variance that holds each within OUTLYING
    deviations. A position that errs across the edge of a shadow must not turn an antenna."""
    left = model.squares.level_dbm - model.levels(unknowns, z)
    deviation = max(median_abs_deviation(left, scale="normal"), LEAST_DB)
    excess = np.maximum(np.square((left - np.median(left)) / OUTLYING) - deviation**2, 0)
    return excess * (left.std() > HEAVY * deviation)


def _start(model: LevelModel, unknowns: Unknowns) -> Floats:
    """Each cell at the turn that fits best, and then at its mean level."""
    z = _turned(model, unknowns, np.zeros(len(unknowns)), TURNS, with_prior=True)
    priors, squares = unknowns.priors, model.squares
    left, cells = squares.level_dbm - model.levels(unknowns, z), np.unique(squares.cell).tolist()
    means = np.array([left[squares.cell == k].mean() for k in cells])
    z[0] = priors.z_of(0, priors.mean[0] + np.median(means))
    for k, mean in zip(cells, means - np.median(means), strict=True):
        z[unknowns.column("level_db", k)] = priors.z_of(unknowns.column("level_db", k), mean)
    return z


def _turned(
    model: LevelModel, unknowns: Unknowns, z: Floats, turns: Floats, *, with_prior: bool
) -> Floats:
    """Each cell by the one of these turns under which its errors scatter least."""
    priors, squares, z = unknowns.priors, model.squares, z.copy()
    cells = np.unique(squares.cell).tolist()
    columns = [unknowns.column("turn_deg", k) for k in cells]
    if not priors.spread[columns].any():
        return z
    costs, tried = [], [[priors.z_of(k, priors(z)[k] + turn) for k in columns] for turn in turns]
    for z[columns] in tried:
        left = squares.level_dbm - model.levels(unknowns, z)
        own = (left[squares.cell == k] for k in cells)
        costs.append(
            [
                min(len(k), INDEPENDENT) * 2 * np.log(np.abs(k - np.median(k)).mean() + 1)
                for k in own
            ]
        )
    prior = np.square(tried) * with_prior
    z[columns] = np.array(tried)[(costs + prior).argmin(axis=0), np.arange(len(cells))]
    return z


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
