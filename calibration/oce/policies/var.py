"""The VaR baseline of Kiyani, Pappas, Roth and Hassani (2025), in terms of loss."""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from riskbeam.arrays import Floats, Indices, Mask, Numbers
from riskbeam.calibration.oce.inputs import (
    ANY_LOSS,
    Model,
    Range,
    calibration_tables,
    checked_range,
    number,
    probabilities,
)
from riskbeam.calibration.oce.policies.frontier import Frontier
from riskbeam.errors import InputError

Events = tuple[Floats, Floats]  # prices, and by how much the coverage changes at each


@dataclass(frozen=True, eq=False)
class VarDecisions:
    actions: Indices  # (n,) with the lowest worst loss over the set
    levels: Floats  # (n,) that worst loss
    sets: Mask  # (n, samples)
    prices: Floats | None = None  # (n, samples), where each label has its own


@dataclass(frozen=True, eq=False)
class VarPolicy:
    """Each x takes the action and level that minimize level - price * P(loss <= level)."""

    price: float
    alpha: float
    _range: Range = field(repr=False)
    _actions: int = field(repr=False)
    _nearly: Floats = field(repr=False)  # (spans, 2): prices at which one more point would do

    def policy(self, model_loss: ArrayLike, model_weight: ArrayLike | None = None) -> Numbers:
        """(n,) actions."""
        return self.decide(model_loss, model_weight).actions

    def decide(self, model_loss: ArrayLike, model_weight: ArrayLike | None = None) -> VarDecisions:
        """Actions, levels and prediction sets at the calibrated price."""
        model = Model.checked(model_loss, model_weight, self._range).require_actions(self._actions)
        return decide_at(model, self.price, self._range[1])

    def decide_by_label(
        self, model_loss: ArrayLike, model_weight: ArrayLike | None = None
    ) -> VarDecisions:
        """Their Algorithm 1 in full, where the samples are all the labels there are.

        Each label joins the calibration points in turn, and gets the lowest price that then
        covers enough of them. It is in the set if that price's set holds it.
        """
        model = Model.checked(model_loss, model_weight, self._range).require_actions(self._actions)
        frontier = Frontier.of(model, self._range[1])
        owner = frontier.owner
        span = np.searchsorted(self._nearly[:, 1], frontier.price, "right")
        first = np.maximum(frontier.price, np.append(self._nearly[:, 0], np.inf)[span])
        until = np.where(np.diff(owner, append=-1) == 0, np.roll(frontier.price, -1), np.inf)
        holds = model.loss[owner % len(model.loss), :, frontier.action] <= frontier.level[:, None]
        offers = np.where(holds & (first < until)[:, None], first[:, None], np.inf)
        prices = np.minimum.reduceat(offers, frontier.starts)
        sets = prices <= self.price
        worst = np.where(sets[:, :, None], model.loss, -np.inf).max(axis=1)
        mean = (model.weight[:, None] @ model.loss)[:, 0]
        actions = np.lexsort((mean, worst))[:, 0]
        return VarDecisions(actions, worst.min(axis=1), sets, np.minimum(prices, self.price))


def calibrate_var(
    model_loss: ArrayLike,
    true_loss: ArrayLike,
    model_weight: ArrayLike | None = None,
    alpha: float = 0.2,
    loss_range: tuple[float, float] = (0.0, 1.0),
) -> VarPolicy:
    """The lowest price at which ceil((n + 1)(1 - alpha)) calibration points are covered."""
    alpha, within = number("alpha", alpha, 0, 1, "(]"), checked_range(loss_range)
    model, truth = calibration_tables(model_loss, true_loss, model_weight, within)
    events = coverage_events(model, truth, within[1])
    return price_policy(events, len(truth), alpha, within, model.actions)


def coverage_events(model: Model, true_loss: Numbers, top: float) -> Events:
    """Where, as the price rises, calibration points enter and leave their sets."""
    if len(model) < len(true_loss):
        model = Model(model.loss, np.repeat(model.weight, len(true_loss), axis=0))
    frontier = Frontier.of(model, top)
    covered = true_loss[frontier.owner, frontier.action] <= frontier.level
    change = frontier.rises((covered | (frontier.level >= top)).astype(float))
    return frontier.price[change != 0], change[change != 0]


def price_policy(events: Events, n: int, alpha: float, within: Range, actions: int) -> VarPolicy:
    prices, covered = _coverage_curve(events)
    needed = math.ceil(round((n + 1) * (1 - alpha), 9))
    # Coverage can fall as the price rises, so this is a scan and not a bisection.
    price = prices[covered >= needed].min(initial=np.inf)
    spans = np.stack([prices, np.append(prices[1:], np.inf)], axis=1)
    nearly = spans[(covered >= needed - 1) & (prices <= price)]
    return VarPolicy(float(price), alpha, within, actions, nearly)


def _coverage_curve(events: Events) -> tuple[Floats, Floats]:
    prices, at = np.unique(np.append(events[0], 0.0), return_inverse=True)
    return prices, np.cumsum(np.bincount(at, np.append(events[1], 0.0)))


def decide_at(model: Model, price: float, top: float) -> VarDecisions:
    frontier = Frontier.of(model, top)
    return _decisions(model, frontier, frontier.last_where(frontier.price <= price))


def _decisions(model: Model, frontier: Frontier, steps: Indices) -> VarDecisions:
    actions, levels = frontier.action[steps], frontier.level[steps]
    return VarDecisions(actions, levels, model.loss_of(actions) <= levels[:, None])


def optimize_var(
    loss: ArrayLike,
    weight: ArrayLike | None = None,
    alpha: float = 0.2,
    *,
    form: Literal["conditional", "marginal"] = "conditional",
    x_weight: ArrayLike | None = None,
) -> VarDecisions:
    """The VaR policy for a known distribution, given as to `optimize`.

    "conditional" covers 1 - alpha for each x; "marginal" covers it on average, at one price.
    """
    model = Model.checked(loss, weight, ANY_LOSS, prefix="")
    enough = 1 - number("alpha", alpha, 0, 1, "(]") - 1e-10
    mass = probabilities("x_weight", x_weight, len(model))
    if form not in ("conditional", "marginal"):
        raise InputError(f'form is {form!r}, but must be "conditional" or "marginal"')
    frontier = Frontier.of(model, -math.inf, convex=form == "marginal")
    if form == "conditional":
        return _decisions(model, frontier, frontier.last_where(frontier.coverage < enough) + 1)
    gains = frontier.rises(frontier.coverage) * mass[frontier.owner]
    prices, covered = _coverage_curve((frontier.price, gains))
    price = prices[covered >= enough].min(initial=np.inf)
    return _decisions(model, frontier, frontier.last_where(frontier.price <= price))
