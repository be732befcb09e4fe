"""The likeliest unknowns, by Gauss and Newton. Each is counted in the deviations of its prior."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.stats import norm

from riskbeam.arrays import Floats
from riskbeam.twins.twin import LEVEL

STEP = 0.02  # of a difference quotient
MOST_STEPS = 25
SETTLED = 0.05  # the gain in chi-squared at which it stops
NARROWED = 0.7  # of its prior's deviation; a value that is less sure is not pinned down
REACH = float(norm.ppf((1 + LEVEL) / 2))


class Prior(NamedTuple):
    """Of the value `mean + spread * sinh(z)`, where z is standard normal. Its tails are heavy, so
    that the data can find an antenna that faces the other way. A spread of 0 fixes it."""

    mean: float
    spread: float


class Priors:
    def __init__(self, each: Iterable[Prior]) -> None:
        self.mean, self.spread = np.array(list(each), float).T

    def __call__(self, z: Floats) -> Floats:
        return self.mean + self.spread * np.sinh(z.clip(-8, 8))

    def z_of(self, column: int, value: Any) -> Any:
        return np.arcsinh((value - self.mean[column]) / (self.spread[column] or np.inf))


@dataclass(frozen=True)
class Posterior:
    """Laplace's approximation."""

    z: Floats
    precision: Floats
    cost: float  # chi-squared, with the priors

    @cached_property
    def covariance(self) -> Floats:
        return np.asarray(np.linalg.inv(self.precision), float)

    def interval(self, priors: Priors, column: int) -> tuple[float, float, float, bool]:
        """A value, its lowest and highest, and whether the data pin it down."""
        error = np.sqrt(self.covariance[column, column])
        value, low, high = (priors(self.z + k * REACH * error)[column] for k in (0, -1, 1))
        return float(value), float(low), float(high), bool(error < NARROWED)

    def draws(self, count: int, misfit: Callable[[Floats], Floats], random: Any) -> Floats:
        """One that misfits more than the approximation says is drawn in, by as much."""
        normal = random.normal(size=(count, len(self.z)))
        steps = np.linalg.solve(np.linalg.cholesky(self.precision).T, normal.T).T
        worse = np.array([cost_of(misfit(self.z + k), self.z + k) for k in steps]) - self.cost
        expected = np.square(normal).sum(axis=1)
        return self.z + steps * np.sqrt(expected / np.maximum(worse, expected))[:, None]


def cost_of(misfit: Floats, z: Floats) -> float:
    return float(misfit @ misfit + z @ z)


def solved(
    misfit: Callable[[Floats], Floats], slopes: Callable[[Floats], Any], z: Floats
) -> Posterior:
    """`misfit` is measured less modelled, in standard deviations. `slopes` is the derivative of
    what is modelled, dense or sparse."""
    left = misfit(z)
    for _ in range(MOST_STEPS):
        cost, jacobian = cost_of(left, z), slopes(z)
        precision, downhill = precision_of(jacobian), jacobian.T @ left - z
        step = np.linalg.solve(precision, downhill)
        if step @ downhill < SETTLED:
            break
        for damping in (0, 1, 10, 100, 1e3, 1e4, 1e6):
            step = np.linalg.solve(precision + damping * np.eye(len(z)), downhill)
            if np.abs(step).max() < 2 and cost_of(tried := misfit(z + step), z + step) < cost:
                z, left = z + step, tried
                break
        if cost - cost_of(left, z) < SETTLED:
            break
    return Posterior(z, precision, cost_of(left, z))


def precision_of(jacobian: Any) -> Floats:
    product = jacobian.T @ jacobian
    return (product.toarray() if sparse.issparse(product) else product) + np.eye(product.shape[0])


def nudged(z: Floats, column: int) -> Floats:
    other = z.copy()
    other[column] += STEP
    return other
