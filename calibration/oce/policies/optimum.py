"""The best policy when the distribution is known: the paper's section III."""

import heapq
import itertools
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from riskbeam.arrays import Floats, Indices, Mask, Numbers
from riskbeam.calibration.oce.inputs import ANY_LOSS, Model, probabilities
from riskbeam.calibration.oce.risks.measures import CVaR, Entropic, Risk, best_actions, checked_risk

TOLERANCE = 1e-12  # of the risk, relative to the size of the losses


@dataclass(frozen=True, eq=False)
class Optimum:
    risk: float
    reserve: float
    actions: Indices  # (n,)
    sets: Mask = field(repr=False)  # (n, samples): where the loss <= the reserve


def optimize(
    loss: ArrayLike,
    weight: ArrayLike | None = None,
    risk: Risk = CVaR(0.2),
    *,
    x_weight: ArrayLike | None = None,
) -> Optimum:
    """The action for each x, and the reserve, with the lowest risk of all.

    loss: (n, samples, actions), or (samples, actions) for all n.
    weight: P(sample | x), as (n, samples) or (samples,); None means equal.
    x_weight: P(x), as (n,); None means equal.
    """
    model = Model.checked(loss, weight, ANY_LOSS, prefix="")
    problem = _Problem(model, probabilities("x_weight", x_weight, len(model)), checked_risk(risk))
    low, high = (float(end) - risk._balance() for end in (model.loss.min(), model.loss.max()))
    best = min((problem.at(end) for end in (low, high)), key=lambda optimum: optimum.risk)
    if not isinstance(risk, Entropic):  # whose actions do not depend on the reserve
        best = _search(problem, low, high, best)
    return problem.at(best.reserve)  # breaks ties as every policy here does


@dataclass(frozen=True)
class _Problem:
    model: Model
    x_weight: Floats
    risk: Risk

    def at(self, reserve: float) -> Optimum:
        """Equation (7)."""
        return self.under(best_actions(self.model, self.risk, np.array([reserve]))[:, 0])

    def under(self, actions: Numbers) -> Optimum:
        """With the actions fixed, the stationarity condition (9) has no jumps."""
        losses = self.model.loss_of(actions)
        joint = (self.x_weight[:, None] * self.model.weight).ravel()
        values, mass = losses.ravel()[joint > 0], joint[joint > 0]
        reserve = self.risk._reserve(values, mass)
        risk = float(reserve + mass @ self.risk.penalty(values - reserve))
        return Optimum(risk, reserve, actions.astype(np.intp), losses <= reserve)

    def tangents(self, reserve: float, actions: Indices) -> tuple[Floats, Floats]:
        """(n, actions) each: the expected penalty, and its slope in the reserve."""
        values, slopes = [], []
        for rows in self.model.chunks:
            part = self.model[rows]
            excess, weight = part.loss[:, :, actions].astype(float) - reserve, part.weight[:, None]
            penalty, slope = self.risk._tangent(excess)
            values.append((weight @ penalty)[:, 0])
            slopes.append(-(weight @ slope)[:, 0])
        return np.concatenate(values), np.concatenate(slopes)

    def penalty_of(self, actions: Indices, reserve: float) -> Floats:
        return (self.model.weight * self.risk.penalty(self.model.loss_of(actions) - reserve)).sum(1)


def _search(problem: _Problem, low: float, high: float, best: Optimum) -> Optimum:
    """Splits the reserves until each piece keeps its actions, or cannot hold the optimum.

    Each action's expected penalty is convex in the reserve. So it lies above its tangent and
    below its chord, which bounds the objective and rules actions out, piece by piece.
    """
    # Of the best action, so that one huge cost does not blur all others.
    typical = float(
        problem.x_weight
        @ (problem.model.weight[:, None] @ np.abs(problem.model.loss))[:, 0].min(axis=1)
    )
    order = itertools.count()
    pieces = [(-np.inf, next(order), low, high, np.arange(problem.model.actions))]
    while pieces:
        floor, _, low, high, actions = heapq.heappop(pieces)
        slack = TOLERANCE * max(typical, abs(best.risk), 1e-30)
        if floor >= best.risk - slack:
            break
        size = max(abs(low), abs(high))
        rounding = max(TOLERANCE * size / 100 - slack, 0)
        middle = (low + high) / 2
        values, slopes = problem.tangents(middle, actions)
        leader = values.argmin(axis=1)
        rival = np.zeros(values.shape, bool)
        floor = np.inf
        for end in (low, high):
            tangent = values + slopes * (end - middle) - rounding
            floor = min(floor, end + problem.x_weight @ tangent.min(axis=1))
            rival |= tangent < problem.penalty_of(actions[leader], end)[:, None]
        rival[np.arange(len(leader)), leader] = False
        settled = not rival.any() or high - low <= max(slack, TOLERANCE * size)
        if floor >= best.risk - slack:
            continue
        if settled or middle + problem.x_weight @ values.min(axis=1) < best.risk:
            best = min(best, problem.under(actions[leader]), key=lambda optimum: optimum.risk)
        if not settled:
            left = actions[np.union1d(leader, np.flatnonzero(rival.any(axis=0)))]
            for piece in ((low, middle), (middle, high)):
                heapq.heappush(pieces, (floor, next(order), *piece, left))
    return best
