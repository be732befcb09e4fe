"""Optimized certainty equivalents: the lowest t + E[penalty(loss - t)] over reserves t."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit, logsumexp

from riskbeam.arrays import Floats
from riskbeam.calibration.oce import kernels
from riskbeam.calibration.oce.inputs import Model, array, checked_range, number, weighted_sample
from riskbeam.calibration.oce.risks.roots import falling_root
from riskbeam.errors import InputError
from riskbeam.threads import in_threads


class Risk(ABC):
    """A risk measure, given by its convex penalty."""

    label: ClassVar[str] = "risk"  # in reports, with its fields in braces

    @abstractmethod
    def penalty(self, excess: ArrayLike) -> Floats:
        """The paper's rho, of the loss minus the reserve."""

    @abstractmethod
    def derivative(self, excess: ArrayLike) -> Floats:
        """The penalty's slope; at a kink, one of its slopes."""

    def penalty_range(
        self, reserve: ArrayLike, loss_range: tuple[float, float] = (0.0, 1.0)
    ) -> tuple[Floats, Floats]:
        """The lowest and highest penalty that a loss in the range can get, for each reserve."""
        low, high = (end - array("reserve", reserve) for end in checked_range(loss_range))
        ends = np.maximum(self.penalty(low), self.penalty(high))
        return self.penalty(self._cheapest(low, high)), ends

    def reserve(self, losses: ArrayLike, weights: ArrayLike | None = None) -> float:
        """The reserve that attains the risk of a weighted sample."""
        return self._reserve(*weighted_sample(losses, weights))

    def risk(self, losses: ArrayLike, weights: ArrayLike | None = None) -> float:
        """The risk of a weighted sample."""
        return self._risk(*weighted_sample(losses, weights))

    def highest(self, loss: float) -> float:
        """What the risk of losses from 0 to `loss` cannot pass."""
        return loss + max(0.0, float(self.penalty([-loss, 0.0]).max()))

    def _tangent(self, excess: Floats) -> tuple[Floats, Floats]:
        return self.penalty(excess), self.derivative(excess)

    def _cheapest(self, low: Floats, high: Floats) -> Floats:
        """The excess between `low` and `high` with the lowest penalty."""
        return low

    def _balance(self) -> float:
        """The excess at which the slope is 1."""
        return 0.0

    def _reserve(self, losses: Floats, weights: Floats) -> float:
        """Solves the stationarity condition E[slope] = 1."""
        shift = self._balance()
        return falling_root(
            lambda reserve: float(weights @ self.derivative(losses - reserve)) - 1,
            losses.min() - shift,
            losses.max() - shift,
        )

    def _risk(self, losses: Floats, weights: Floats) -> float:
        reserve = self._reserve(losses, weights)
        return float(reserve + weights @ self.penalty(losses - reserve))

    def _choose(self, model: Model, reserves: Floats) -> NDArray[np.int32]:
        weight = model.weight[:, None, :]
        mean = (weight @ model.loss)[:, 0]
        loss = model.loss.astype(float)
        scores = (array("risk", weight @ self.penalty(loss - t))[:, 0] for t in reserves)
        return np.stack([kernels.lowest_scores(score, mean) for score in scores], axis=1)


def best_actions(model: Model, risk: Risk, reserves: Floats) -> NDArray[np.int32]:
    """(n, reserves): the action with the lowest expected penalty; ties go to the lowest mean."""
    parts = in_threads(lambda rows: risk._choose(model[rows], reserves), model.chunks)
    return np.concatenate(list(parts))


def checked_risk(risk: object) -> Risk:
    if not isinstance(risk, Risk):
        raise InputError(f"risk is {risk!r}, but must be a risk measure such as CVaR(0.2)")
    return risk


@dataclass(frozen=True)
class CVaR(Risk):
    """The mean of the worst `alpha` of the losses."""

    alpha: float
    label = "CVaR({alpha:g})"

    def __post_init__(self) -> None:
        number("alpha", self.alpha, 0, 1, "(]")

    def penalty(self, excess: ArrayLike) -> Floats:
        return np.maximum(np.asarray(excess, float), 0) / self.alpha

    def derivative(self, excess: ArrayLike) -> Floats:
        return (np.asarray(excess, float) > 0) / self.alpha

    def _reserve(self, losses: Floats, weights: Floats) -> float:
        """The value at risk. The penalty above it then splits the atom there by itself."""
        order = np.argsort(-losses)
        beyond = np.searchsorted(np.cumsum(weights[order]), self.alpha * (1 + 1e-11), "right")
        return float(losses[order[min(int(beyond), len(order) - 1)]])

    def _choose(self, model: Model, reserves: Floats) -> NDArray[np.int32]:
        return kernels.cvar(model.loss, model.weight, reserves, 0.0)


@dataclass(frozen=True)
class SmoothCVaR(Risk):
    """CVaR with its kink rounded over a width of `tau`."""

    alpha: float
    tau: float
    label = "smooth CVaR({alpha:g}, {tau:g})"

    def __post_init__(self) -> None:
        number("alpha", self.alpha, 0, 1, "(]")
        number("tau", self.tau, 0, math.inf)

    def penalty(self, excess: ArrayLike) -> Floats:
        z = np.asarray(excess, float)
        return (np.maximum(z, 0) + self.tau * np.log1p(np.exp(-np.abs(z) / self.tau))) / self.alpha

    def derivative(self, excess: ArrayLike) -> Floats:
        return expit(np.asarray(excess, float) / self.tau) / self.alpha

    def _tangent(self, excess: Floats) -> tuple[Floats, Floats]:
        """Both from one exponential."""
        small = np.exp(np.abs(excess) / -self.tau)
        slope = np.where(excess > 0, 1, small) / (self.alpha * (1 + small))
        return (np.maximum(excess, 0) + self.tau * np.log1p(small)) / self.alpha, slope

    def highest(self, loss: float) -> float:
        return loss + self.tau * (1 - math.log(self.alpha))

    def _balance(self) -> float:
        return self.tau * math.log(self.alpha / max(1 - self.alpha, 1e-17))

    def _choose(self, model: Model, reserves: Floats) -> NDArray[np.int32]:
        return kernels.cvar(model.loss, model.weight, reserves, float(self.tau))


@dataclass(frozen=True)
class MeanVariance(Risk):
    """The mean plus `beta` times the variance."""

    beta: float
    label = "mean-variance risk({beta:g})"

    def __post_init__(self) -> None:
        number("beta", self.beta, 0, math.inf, "[)")

    def penalty(self, excess: ArrayLike) -> Floats:
        z = np.asarray(excess, float)
        return z + self.beta * z * z

    def derivative(self, excess: ArrayLike) -> Floats:
        return 1 + 2 * self.beta * np.asarray(excess, float)

    def highest(self, loss: float) -> float:
        chance = min(1, 0.5 + 0.5 / (self.beta * loss)) if self.beta else 1  # of the highest loss
        return chance * loss + self.beta * chance * (1 - chance) * loss * loss

    def _cheapest(self, low: Floats, high: Floats) -> Floats:
        return np.clip(-0.5 / self.beta, low, high) if self.beta else low

    def _reserve(self, losses: Floats, weights: Floats) -> float:
        return float(weights @ losses)

    def _choose(self, model: Model, reserves: Floats) -> NDArray[np.int32]:
        return kernels.mean_variance(model.loss, model.weight, reserves, float(self.beta))


@dataclass(frozen=True)
class Entropic(Risk):
    """log E[exp(beta * loss)] / beta."""

    beta: float
    label = "entropic risk({beta:g})"

    def __post_init__(self) -> None:
        number("beta", self.beta, 0, math.inf)

    def penalty(self, excess: ArrayLike) -> Floats:
        with np.errstate(over="ignore"):
            return np.expm1(self.beta * np.asarray(excess, float)) / self.beta

    def derivative(self, excess: ArrayLike) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(self.beta * np.asarray(excess, float))

    def _reserve(self, losses: Floats, weights: Floats) -> float:
        scaled = self.beta * (losses - losses.max())
        if scaled.min() > -1:  # near 1, the logarithm's argument would round the answer away
            return float(losses.max() + np.log1p(weights @ np.expm1(scaled)) / self.beta)
        return float(losses.max() + logsumexp(scaled, b=weights) / self.beta)

    def _risk(self, losses: Floats, weights: Floats) -> float:
        return self._reserve(losses, weights)

    def _choose(self, model: Model, reserves: Floats) -> NDArray[np.int32]:
        return kernels.entropic(model.loss, model.weight, reserves, float(self.beta))


# By the name in `risk.measure`. Each is a dataclass whose fields are settings under `risk`.
MEASURES: dict[str, type[Risk]] = {
    "cvar": CVaR,
    "smooth_cvar": SmoothCVaR,
    "mean_variance": MeanVariance,
    "entropic": Entropic,
}


class Penalty(Risk):
    """The risk of your own convex penalty: a function of an array, element by element.

    Without `derivative`, slopes come from differences. Somewhere the slope must reach 1.
    """

    def __init__(
        self,
        penalty: Callable[[Floats], ArrayLike],
        derivative: Callable[[Floats], ArrayLike] | None = None,
    ) -> None:
        if not callable(penalty) or not (derivative is None or callable(derivative)):
            raise InputError("penalty and derivative must be functions of a NumPy array")
        self._penalty, self._derivative = penalty, derivative

    def __repr__(self) -> str:
        return f"Penalty({getattr(self._penalty, '__name__', 'function')})"

    def penalty(self, excess: ArrayLike) -> Floats:
        return np.asarray(self._penalty(np.asarray(excess, float)), float)

    def derivative(self, excess: ArrayLike) -> Floats:
        z = np.asarray(excess, float)
        if self._derivative:
            return np.asarray(self._derivative(z), float)
        above, below = z + 1e-11 + 1e-6 * np.abs(z), z - 1e-11 - 1e-6 * np.abs(z)
        return (self.penalty(above) - self.penalty(below)) / (above - below)

    def _cheapest(self, low: Floats, high: Floats) -> Floats:
        """By values alone, so that a wrong derivative cannot make a certificate false."""
        self._require_convex(np.min(low), np.max(high))
        for _ in range(12):
            grid = np.linspace(low, high, 65)
            at = self.penalty(grid).argmin(axis=0)[None]
            low, best, high = (
                np.take_along_axis(grid, np.clip(at + step, 0, 64), axis=0)[0]
                for step in (-1, 0, 1)
            )
        return best

    def _require_convex(self, low: float, high: float) -> None:
        values = self.penalty(np.linspace(low, high, 1025))
        if values.shape != (1025,) or not np.isfinite(values).all():
            raise InputError(
                f"penalty must give one finite value for each z in [{low:g}, {high:g}]"
            )
        if np.diff(values, 2).min() < -1e-10 * np.abs(values).max():
            raise InputError(f"penalty is not convex between {low:g} and {high:g}")

    def _balance(self) -> float:
        for reach in (0, *2.0 ** np.arange(-20, 40)):
            if self.derivative(-reach) - 1e-9 <= 1 <= self.derivative(reach) + 1e-9:
                return falling_root(lambda z: 1 - float(self.derivative(z)), -reach, reach)
        raise InputError("the slope of penalty never reaches 1, so its risk has no lowest value")

    def _reserve(self, losses: Floats, weights: Floats) -> float:
        shift, width = self._balance(), np.ptp(losses)
        if width:
            self._require_convex(shift - width, shift + width)
        return super()._reserve(losses, weights)
