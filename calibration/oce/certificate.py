"""The paper's Algorithm 1: a policy from a model, certified on held-out samples."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from riskbeam.arrays import Floats, Indices, Mask
from riskbeam.calibration.oce.bounds.mean_bounds import Evidence
from riskbeam.calibration.oce.diagnosis import diagnose
from riskbeam.calibration.oce.inputs import Model
from riskbeam.calibration.oce.policies.shortlists import NO_ACTION, Outcomes, ranked
from riskbeam.calibration.oce.risk_control import RiskControl, row_weights
from riskbeam.calibration.oce.risks.measures import Risk
from riskbeam.diagnosis import Diagnosis


@dataclass(frozen=True, eq=False)
class Candidates:
    """Every candidate's evidence, and the one that was kept."""

    control: RiskControl
    evidence: Evidence
    rule: int
    reserve: int
    estimated_risk: float  # of the most promising one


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
    mean_size: float  # of the lists, on the calibration samples
    reserves: Floats = field(repr=False)
    upper_bounds: Floats = field(repr=False)
    _candidates: Candidates = field(repr=False)
    _actions: int = field(repr=False)
    _weighted: bool = field(default=False, repr=False)

    def policy(self, model_loss: ArrayLike, model_weight: ArrayLike | None = None) -> Indices:
        """(n,) actions. The guarantee needs the model that was calibrated."""
        return self._decide(model_loss, model_weight)[1][:, 0]

    def prediction_set(self, model_loss: ArrayLike, model_weight: ArrayLike | None = None) -> Mask:
        """(n, samples): the outcomes on which the policy loses no more than the reserve."""
        model, lists = self._decide(model_loss, model_weight)
        filled = np.where(lists == NO_ACTION, lists[:, :1], lists)
        return np.min([model.loss_of(each) for each in filled.T], axis=0) <= self.reserve

    @cached_property
    def diagnosis(self) -> Diagnosis | None:
        """Why the target was missed; None if it was met."""
        found = self._candidates
        if self.certified:
            return None
        return diagnose(found.control, found.evidence, found.estimated_risk)

    def compare_bounds(self) -> dict[str, Floats]:
        """`upper_bounds` under every bound. To look at only: choosing now voids the guarantee."""
        found, count = self._candidates, len(self.reserves)
        evidence = found.evidence[found.rule * count : (found.rule + 1) * count]
        return {
            name: found.control.upper_bounds(evidence, name, found.rule)[0]
            for name in found.control.bounds
        }

    def _decide(self, loss: ArrayLike, weight: ArrayLike | None) -> tuple[Model, Indices]:
        if self._weighted and weight is None:
            message = "calibrated with model_weight; without it, this is not the certified policy"
            warnings.warn(message, stacklevel=3)
        control = self._candidates.control
        model = Model.checked(loss, weight, control.loss_range).require_actions(self._actions)
        ranking = ranked(model, self.risk, np.array([self.reserve]), control.most)
        return model, ranking.lists(control.rules[self._candidates.rule])


@dataclass(frozen=True, eq=False)
class ShortlistCertificate(Certificate):
    """For a policy that lists a few actions, of which the truly best one is used."""

    def policy(self, model_loss: ArrayLike, model_weight: ArrayLike | None = None) -> Indices:
        """(n, most) actions, best first and padded with -1."""
        return self._decide(model_loss, model_weight)[1]


class Stratum(NamedTuple):
    """A part of the population, with its own samples and its own share of delta."""

    control: RiskControl
    outcomes: Outcomes
    groups: Indices | None


def certify_together(strata: Sequence[Stratum], actions: int) -> list[ShortlistCertificate]:
    """One certificate for each, all with the same reserve. The bounds hold all at once, so the
    choice among them may follow the data."""
    evidence, sizes = zip(*(k.control.judge(k.outcomes, k.groups) for k in strata), strict=True)
    upper = [k.control.upper_bounds(each) for k, each in zip(strata, evidence, strict=True)]
    counts, target = [each.n for each in evidence], strata[0].control.target
    rules, reserve = choose(np.array(upper), np.array(sizes), counts, target)
    return [
        _certificate(*each, reserve, actions)
        for each in zip(strata, evidence, upper, sizes, rules, strict=True)
    ]


def choose(
    upper: Floats, sizes: Floats, counts: Sequence[int], target: float
) -> tuple[list[int], int]:
    """From (strata, rules, reserves): each stratum's rule, and the reserve. Of those that certify,
    the ones with the shortest lists; and otherwise the lowest bound."""
    rules = np.lexsort((sizes, upper, np.where(upper <= target, sizes, np.inf)), axis=1)[:, :1]
    upper, sizes = (np.take_along_axis(each, rules, axis=1)[:, 0] for each in (upper, sizes))
    missed, size = (upper > target).sum(axis=0), np.average(sizes, axis=0, weights=counts)
    reserve = int(np.lexsort((size, upper.max(axis=0), np.where(missed, 0, size), missed))[0])
    return rules[:, 0, reserve].tolist(), reserve


def _certificate(
    stratum: Stratum, evidence: Evidence, upper: Floats, sizes: Floats, rule: int, reserve: int,
    actions: int,
) -> ShortlistCertificate:  # fmt: skip
    control, outcomes, groups = stratum
    hopes = control.reserves + evidence.unscaled(evidence.mean).reshape(upper.shape)
    best_rule, best_reserve = divmod(int(hopes.argmin()), len(control.reserves))
    losses = outcomes.under(control.rules[best_rule], best_reserve)[0]
    risk, bound = control.risk.risk(losses, row_weights(groups)), float(upper[rule, reserve])
    if control.highest_risk <= control.target < bound:  # such a target needs no samples
        bound = control.highest_risk
    return ShortlistCertificate(
        certified=bound <= control.target,
        upper_bound=bound,
        reserve=float(control.reserves[reserve]),
        risk=control.risk,
        target=control.target,
        delta=control.delta,
        bound=control.bound,
        n=evidence.n,
        mean_size=float(sizes[rule, reserve]),
        reserves=control.reserves,
        upper_bounds=upper[rule],
        _candidates=Candidates(control, evidence, rule, reserve, risk),
        _actions=actions,
    )
