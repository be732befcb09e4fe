"""The paper's Algorithm 1: a policy from a model, certified on held-out samples."""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from riskbeam.calibration.oce.bounds import BOUNDS, Evidence
from riskbeam.calibration.oce.diagnosis import Diagnosis, diagnose
from riskbeam.calibration.oce.guarantee_terms import Terms, row_weights
from riskbeam.calibration.oce.inputs import Floats, Model, calibration_tables, group_numbers
from riskbeam.calibration.oce.risks import CVaR, Risk, best_actions


@dataclass(frozen=True, eq=False)
class Certificate:
    """With probability 1 - delta over the calibration samples, the risk of `policy` is at most
    `upper_bound`. It is `certified` if that meets the target."""

    certified: bool
    upper_bound: float
    reserve: float
    risk: Risk
    target: float
    delta: float
    bound: str
    n: int  # independent samples
    reserves: Floats = field(repr=False)
    upper_bounds: Floats = field(repr=False)
    _terms: Terms = field(repr=False)
    _evidence: Evidence = field(repr=False)
    _estimated_risk: float = field(repr=False)
    _actions: int = field(repr=False)
    _weighted: bool = field(default=False, repr=False)

    def policy(self, model_loss: ArrayLike, model_weight: ArrayLike | None = None) -> NDArray[Any]:
        """(n,) actions. The guarantee needs the model that was calibrated."""
        return self._decide(model_loss, model_weight)[1]

    def prediction_set(
        self, model_loss: ArrayLike, model_weight: ArrayLike | None = None
    ) -> NDArray[np.bool_]:
        """(n, samples): the outcomes on which the policy loses no more than the reserve."""
        model, actions = self._decide(model_loss, model_weight)
        return model.loss_of(actions) <= self.reserve

    @cached_property
    def diagnosis(self) -> Diagnosis | None:
        """Why the target was missed; None if it was met."""
        if self.certified:
            return None
        return diagnose(self._terms, self._evidence, self._estimated_risk)

    def compare_bounds(self) -> dict[str, Floats]:
        """`upper_bounds` under every bound. To look at only: choosing now voids the guarantee."""
        return {name: self._terms.upper_bounds(self._evidence, name) for name in BOUNDS}

    def _decide(self, loss: ArrayLike, weight: ArrayLike | None) -> tuple[Model, NDArray[np.intp]]:
        if self._weighted and weight is None:
            message = "calibrated with model_weight; without it, this is not the certified policy"
            warnings.warn(message, stacklevel=3)
        model = Model.checked(loss, weight, self._terms.loss_range).require_actions(self._actions)
        return model, best_actions(model, self.risk, np.array([self.reserve]))[:, 0].astype(np.intp)


def calibrate(
    model_loss: ArrayLike,
    true_loss: ArrayLike,
    model_weight: ArrayLike | None = None,
    risk: Risk = CVaR(0.2),
    target: float = 0.25,
    delta: float = 0.05,
    reserves: int | ArrayLike = 30,
    bound: str = "betting",
    loss_range: tuple[float, float] = (0.0, 1.0),
    *,
    groups: ArrayLike | None = None,
) -> Certificate:
    """Chooses a policy by the model, and bounds its risk by the true losses.

    model_loss: (n, samples, actions), or (samples, actions) for all n.
    true_loss: (n, actions), on samples that played no part in making the model.
    model_weight: (n, samples) or (samples,); None means equal.
    reserves: a count, spaced evenly from the lowest loss to the target, or the grid itself.
    groups: (n,) labels of rows that depend on each other. Each group is one sample.
    """
    terms = Terms.checked(risk, target, delta, reserves, bound, loss_range)
    model, truth = calibration_tables(model_loss, true_loss, model_weight, terms.loss_range)
    numbered = group_numbers(groups, len(truth))
    certificate = certify(terms, realized_losses(terms, model, truth), model.actions, numbered)
    return replace(certificate, _weighted=bool(np.ptp(model.weight) > 0))


def realized_losses(terms: Terms, model: Model, true_loss: NDArray[Any]) -> NDArray[Any]:
    """(n, reserves): the true loss of the action that the model picks for each reserve."""
    return np.take_along_axis(true_loss, best_actions(model, terms.risk, terms.reserves), axis=1)


def certify(
    terms: Terms, realized: NDArray[Any], actions: int, groups: NDArray[np.intp] | None = None
) -> Certificate:
    """Bounds the risk of one policy for each reserve, and keeps the lowest bound."""
    penalties = (terms.penalties(realized, k, groups) for k in range(len(terms.reserves)))
    evidence = terms.evidence(penalties)
    upper = terms.upper_bounds(evidence)
    best = int(upper.argmin())
    promising = np.argmin(terms.reserves + evidence.unscaled(evidence.mean))
    return Certificate(
        certified=bool(upper[best] <= terms.target),
        upper_bound=float(upper[best]),
        reserve=float(terms.reserves[best]),
        risk=terms.risk,
        target=terms.target,
        delta=terms.delta,
        bound=terms.bound,
        n=evidence.n,
        reserves=terms.reserves,
        upper_bounds=upper,
        _terms=terms,
        _evidence=evidence,
        _estimated_risk=terms.risk.risk(realized[:, promising], row_weights(groups)),
        _actions=actions,
    )
