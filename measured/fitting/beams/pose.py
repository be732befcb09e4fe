"""The pose of an array, the order of its beams and the receiver's floor, from beam sweeps.

Each sweep has a level of its own, so only its pattern counts. That is compared in amplitude, in
which the main lobe weighs most and a null hardly at all.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from riskbeam.arrays import Floats, Indices, Numbers
from riskbeam.measured.fitting.arrivals import Arrivals, RouteGains
from riskbeam.measured.fitting.beams.orders import BeamOrder
from riskbeam.measured.fitting.levels.unknowns import OWN, SHARED, UNAIMED, WEIGHTS
from riskbeam.measured.fitting.solving import STEP, Posterior, Prior, Priors, nudged, solved
from riskbeam.simulate.engine.device import one_thread
from riskbeam.simulate.network.beam_power import BeamPower
from riskbeam.stations import Station
from riskbeam.twins.corrections import Adjustment, Propagation
from riskbeam.twins.summary import AS_STATED

SHIFT = ("x_m", "y_m", "z_m")
OF_PATHS = ("background_db", "shadow_share", *WEIGHTS)
POSE = {
    "turn_deg": OWN["turn_deg"],
    "tilt_deg": OWN["tilt_deg"],
    **dict.fromkeys(SHIFT, Prior(0, 2)),
    "spacing": Prior(0, 0.15),  # its logarithm
    "floor_db": Prior(-3, 6),  # against the weak readings
    **{name: SHARED[name] for name in OF_PATHS},
}
COLUMN = {name: k for k, name in enumerate(POSE)}
SPACINGS = (1.0, 0.8, 0.6, 0.4)  # that are tried first
NEAR = (45, 0.6)  # the turn, and the logarithm of the spacing, within which a start is always tried
OTHER_ORDER = 10.0  # what another order must gain, in chi-squared
LOBES = 8  # the most independent values that a sweep is first taken to hold
SLIPS = np.arange(-10, 10.1, 0.5)  # degrees by which one row's position may be off
STRONG = 0.25  # of the best beam's power


@dataclass(frozen=True, eq=False)
class SweepModel:
    arrivals: Arrivals
    power: Floats  # (n, beams), relative to each sweep's best; 0 if not heard
    level_db: Floats  # of that best

    def __getitem__(self, rows: Any) -> "SweepModel":
        return SweepModel(self.arrivals[rows], self.power[rows], self.level_db[rows])

    def __len__(self) -> int:
        return len(self.power)

    def gains(self, pose: "Pose") -> Floats:
        """(n, beams)."""
        arrivals = self.arrivals
        routes = RouteGains(arrivals.from_nearby(pose.shift)) if pose.shift.any() else self._routes
        by_route = routes(pose.station, BeamPower(pose.station, pose.weights))
        weights = pose.propagation.weights(arrivals.metres, arrivals.shadow_db)
        return (weights[:, None] @ by_route)[:, 0]

    def floor(self, pose: "Pose") -> Floats:
        """(n, 1), relative to each sweep's best."""
        return 10 ** ((pose.floor_db - self.level_db[:, None]) / 10)

    def signal(self, pose: "Pose") -> Floats:
        """The gains, at the level that fits each sweep."""
        gains = self.gains(pose)
        gains /= np.maximum(gains.max(axis=1, keepdims=True), 1e-300)
        heard = gains * (self.power > 0)
        level = (heard * (self.power - self.floor(pose))).sum(axis=1) / (
            (heard**2).sum(axis=1) + 0.01
        )
        return gains * np.maximum(level, 0.01)[:, None]

    def errors(self, pose: "Pose") -> Floats:
        """A beam that was not heard errs only if the model has it over the weakest that was."""
        errors = self._amplitude - np.sqrt(self.signal(pose) + self.floor(pose))
        return np.where(self.power > 0, errors, np.minimum(errors, 0))

    @cached_property
    def weak_db(self) -> float:
        """A level under which few readings lie."""
        heard = self.power > 0
        return float(
            np.quantile((10 * np.log10(self.power + ~heard) + self.level_db[:, None])[heard], 0.05)
        )

    @property
    def weakest(self) -> Floats:
        """(n, 1), of the beams that were heard."""
        return np.where(self.power > 0, self.power, 1).min(axis=1, keepdims=True)

    @cached_property
    def _amplitude(self) -> Floats:
        return np.sqrt(np.maximum(self.power, self.weakest))

    @cached_property
    def _routes(self) -> RouteGains:
        return RouteGains(self.arrivals)


@dataclass(frozen=True)
class Pose:
    order: BeamOrder
    values: Floats  # of POSE
    weak_db: float

    def __getitem__(self, name: str) -> float:
        return float(self.values[COLUMN[name]])

    @property
    def adjustment(self) -> Adjustment:
        return Adjustment(turn_deg=self["turn_deg"], tilt_deg=self["tilt_deg"])

    @cached_property
    def station(self) -> Station:
        """Not yet shifted."""
        return replace(self.adjustment.of(self.order.station), beams=self.order.patterns())

    @property
    def shift(self) -> Floats:
        return np.array([self[name] for name in SHIFT])

    @property
    def weights(self) -> Numbers:
        return self.order.weights(float(np.exp(self["spacing"])))

    @property
    def floor_db(self) -> float:
        return self.weak_db + self["floor_db"]

    @property
    def propagation(self) -> Propagation:
        return replace(Propagation(), **{name: self[name] for name in OF_PATHS})  # type: ignore[arg-type]

    def changed(self, **values: float) -> "Pose":
        return replace(self, values=np.array([values.get(name, self[name]) for name in POSE]))


def pose_priors(order: BeamOrder, unaimed: bool, fixed: tuple[str, ...] = ()) -> Priors:
    beams = order.station.beams
    idle = [*fixed, *["spacing"] * (not order.is_ideal)]
    idle += ["tilt_deg", "z_m"] * (len(beams.elevations) == 1 if beams else order.station.rows == 1)
    return Priors(
        (
            POSE | ({"turn_deg": UNAIMED} if unaimed else {}) | dict.fromkeys(idle, Prior(0, 0))
        ).values()
    )


class Scan:
    """Each sweep's misfit at every turn of each order, from which a fit takes its start."""

    @one_thread()
    def __init__(self, model: SweepModel, orders: list[BeamOrder], priors: Priors) -> None:
        self.orders, self.priors, station = orders, priors, orders[0].station
        step = 4 if station.beams else np.clip(100 / station.columns, 1.5, 6)
        spacings = np.log(SPACINGS if orders[0].is_ideal else SPACINGS[:1])
        starts = [(turn, k) for turn in np.arange(-180, 180, step) for k in spacings]
        self.z = np.zeros((len(starts), len(POSE)))
        for name, values in zip(("turn_deg", "spacing"), np.transpose(starts), strict=True):
            self.z[:, COLUMN[name]] = priors.z_of(COLUMN[name], values)
        # Between the steps of the scan, narrow beams miss, and a blur far off may seem better.
        self.near = (np.abs(starts) <= NEAR).all(axis=1)
        poses = ([Pose(order, priors(z), model.weak_db) for z in self.z] for order in orders)
        self.errors = np.array(
            [[(model.errors(k) ** 2).mean(axis=1) for k in each] for each in poses]
        )


@dataclass(frozen=True)
class PoseFit:
    problem: "_PoseProblem"
    posterior: Posterior
    order_pinned: bool

    @property
    def pose(self) -> Pose:
        return self.problem.pose(self.posterior.z)


@dataclass(frozen=True)
class _PoseProblem:
    model: SweepModel
    order: BeamOrder
    priors: Priors
    deviation: Floats  # (n, 1), of each sweep's amplitudes

    def pose(self, z: Floats) -> Pose:
        return Pose(self.order, self.priors(z), self.model.weak_db)

    def misfit(self, z: Floats) -> Floats:
        return (self.model.errors(self.pose(z)) / self.deviation).ravel()

    def slopes(self, z: Floats) -> Floats:
        left = self.misfit(z)
        found = np.zeros((len(left), len(z)))
        for k in np.flatnonzero(self.priors.spread).tolist():
            found[:, k] = (left - self.misfit(nudged(z, k))) / STEP
        return found

    def reweighed(self, z: Floats, blocks: Indices) -> "_PoseProblem":
        """A sweep that fits badly counts less. And all count only as much as their pulls on the
        direction scatter, since the beams of a sweep and the sweeps of a block err together."""
        squares = (self.model.errors(self.pose(z)) ** 2).mean(axis=1, keepdims=True)
        even = replace(self, deviation=np.sqrt((squares + np.median(squares)) / 2 + 1e-6))
        left = even.misfit(z)
        slope = (left - even.misfit(nudged(z, COLUMN["turn_deg"]))) / STEP
        pulls = (left * slope).reshape(len(squares), -1).sum(axis=1)
        scatter = max(
            np.square(k).sum() * len(k) / max(len(k) - 3, 1)
            for k in (pulls, np.bincount(blocks, pulls))
        )
        return replace(
            even, deviation=even.deviation * np.sqrt(max(scatter / (slope @ slope + 1e-30), 1))
        )


@one_thread()
def fit_pose(model: SweepModel, scan: Scan, scanned: Indices, blocks: Indices) -> PoseFit:
    """`scanned` picks those of the scan's sweeps that the fit may see."""
    errors, beams = scan.errors[..., scanned], model.power.shape[1]
    usual, worth = errors.sum(axis=2).min() / max(len(scanned), 1) + 1e-6, min(beams, LOBES)
    costs = worth * errors.sum(axis=2) / usual + np.square(scan.z).sum(axis=1)
    deviation, found = np.full((len(model), 1), np.sqrt(usual * beams / worth)), []
    for order, cost in zip(scan.orders, costs, strict=True):
        problem = _PoseProblem(model, order, scan.priors, deviation)
        starts = sorted({cost.argmin(), np.where(scan.near, cost, np.inf).argmin()})
        fits = (solved(problem.misfit, problem.slopes, scan.z[k]) for k in starts)
        posterior = min(fits, key=lambda each: each.cost)
        found.append(
            (posterior.cost + OTHER_ORDER * (order.words != AS_STATED), problem, posterior)
        )
    (lowest, problem, posterior), *others = sorted(found, key=lambda each: each[0])
    rivals = [
        cost
        for cost, k, _ in others
        if (k.order.words == AS_STATED) != (problem.order.words == AS_STATED)
    ]
    blocks = np.unique(blocks, return_inverse=True)[1]
    for _ in range(2):
        problem = problem.reweighed(posterior.z, blocks)
        posterior = solved(problem.misfit, problem.slopes, posterior.z)
    return PoseFit(problem, posterior, min(rivals) > lowest + 1.5 * OTHER_ORDER)


def scatter_of(model: SweepModel, pose: Pose, metres: Floats) -> tuple[float, float]:
    """How far the rows' positions are off across the line from the mast, in metres; and then how
    much one strong beam still errs against the others, in dB."""
    poses = [pose.changed(turn_deg=pose["turn_deg"] + slip) for slip in SLIPS]
    best = np.argmin([np.square(model.errors(k)).sum(axis=1) for k in poses], axis=0)
    errors = np.zeros(model.power.shape)
    for k in np.unique(best):
        rows = model[best == k]
        errors[best == k] = rows.power / (rows.signal(poses[k]) + rows.floor(pose))
    strong = model.power > STRONG
    errors = 10 * np.log10(np.where(strong, errors, 1))
    errors -= errors.sum(axis=1, keepdims=True) / strong.sum(axis=1, keepdims=True)
    several = strong & (strong.sum(axis=1, keepdims=True) > 1)
    slips = _robust_deviation(np.radians(SLIPS[best]) * metres)
    return slips, _robust_deviation(errors[several]) if several.any() else 0.0


def _robust_deviation(values: Floats) -> float:
    """As of a normal law with the same 80th percentile."""
    return float(np.quantile(np.abs(values), 0.8) / 1.2816)
