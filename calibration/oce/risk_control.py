"""What is fixed before the calibration data are seen, and the bounds that follow from it."""

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from riskbeam.arrays import Floats, Indices, Mask, Numbers
from riskbeam.calibration.oce.bounds.mean_bounds import BOUNDS, Evidence, Population
from riskbeam.calibration.oce.inputs import Model, Range, array, checked_range, number
from riskbeam.calibration.oce.policies.shortlists import Outcomes, Ranking, Rule, ranked, size_rules
from riskbeam.calibration.oce.risks.measures import Entropic, Risk, checked_risk
from riskbeam.errors import InputError


@dataclass(frozen=True, eq=False)
class Plan:
    """Where the confidence goes. Both are (rules, reserves)."""

    shares: Floats  # of delta; they sum to 1
    stakes: Floats


@dataclass(frozen=True, eq=False)
class RiskControl:
    """A candidate is a reserve together with a rule for the size of its lists."""

    risk: Risk
    target: float
    delta: float
    reserves: Floats
    bound: str
    loss_range: Range
    most: int = 1  # actions on a list
    plan: Plan | None = None

    @classmethod
    def checked(
        cls,
        risk: Risk,
        target: float,
        delta: float,
        reserves: int | ArrayLike,
        bound: str,
        loss_range: Range,
        most: int = 1,
    ) -> "RiskControl":
        within = checked_range(loss_range)
        target = number("target", target, -math.inf, math.inf)
        if not isinstance(bound, str) or bound not in BOUNDS:
            raise InputError(f"bound is {bound!r}, but must be one of {', '.join(BOUNDS)}")
        if isinstance(most, bool) or not isinstance(most, numbers.Integral) or most < 1:
            raise InputError(f"most is {most!r}, but must be a whole number from 1")
        if isinstance(reserves, numbers.Integral):
            count = int(number("reserves", reserves, 1, 100_000, "[]"))
            number("target", target, within[0], math.inf, "[)")
            grid = np.linspace(within[0], target, count)
        else:
            grid = array("reserves", reserves).astype(float)
            if grid.ndim != 1:
                raise InputError("reserves must be a whole number, or a list of reserves")
        delta = number("delta", delta, 0, 1)
        return cls(checked_risk(risk), target, delta, grid, bound, within, int(most))

    @cached_property
    def rules(self) -> tuple[Rule, ...]:
        """They follow the reserves and not the target, so that the same bounds serve any target."""
        low, high = self.loss_range
        span = float(self.reserves.max()) - low
        return size_rules(self.most, span if span > 0 else (high - low) / 20)

    @property
    def bounds(self) -> list[str]:
        """The names of those that can be worked out."""
        return [name for name, each in BOUNDS.items() if self.plan or not each.planned]

    @property
    def highest_risk(self) -> float:
        """That any losses in the range can have."""
        low, high = self.loss_range
        return low + self.risk.highest(high - low)

    @property
    def needs_plan(self) -> bool:
        return BOUNDS[self.bound].planned

    @cached_property
    def _ranges(self) -> tuple[Floats, Floats]:
        return self.risk.penalty_range(self.reserves, self.loss_range)

    def ranking(self, model: Model) -> Ranking:
        """Equation (16), for every reserve."""
        return ranked(model, self.risk, self.reserves, self.most)

    def penalties(self, losses: Numbers, k: int, groups: Indices | None) -> Floats:
        """Equation (17) for reserve k. A group is one sample: the mean of its penalties."""
        penalties = self.risk.penalty(losses.astype(float) - self.reserves[k])
        if groups is None:
            return penalties
        return np.bincount(groups, penalties) / np.bincount(groups)

    def population(self, losses: Iterable[Numbers], groups: Indices | None) -> Population:
        """The independent penalties, from the losses under each reserve in turn."""
        penalties = [self.penalties(each, k, groups) for k, each in enumerate(losses)]
        return Population.of(np.column_stack(penalties), *self._ranges)

    def judge(self, outcomes: Outcomes, groups: Indices | None) -> tuple[Evidence, Floats]:
        """The evidence on every candidate, rule by rule, and their mean sizes (rules, reserves)."""
        weights = row_weights(groups)

        def candidate(pair: tuple[Rule, int]) -> tuple[Evidence, float]:
            rule, k = pair
            losses, sizes = outcomes.under(rule, k)
            low, high = (end[k] for end in self._ranges)
            evidence = Evidence.of(self.penalties(losses, k, groups), low, high)
            return evidence, float(np.average(sizes, weights=weights))

        found = [candidate(pair) for pair in product(self.rules, range(len(self.reserves)))]
        evidence, sizes = zip(*found, strict=True)
        return Evidence.joined(list(evidence)), np.reshape(sizes, (len(self.rules), -1))

    def upper_bounds(
        self, evidence: Evidence, bound: str | None = None, rule: int | None = None
    ) -> Floats:
        """Equation (19): bounds that hold for all candidates at once, by the union bound.

        They are (rules, reserves). With a `rule`, the evidence is that of several calibration
        sets of one size under that rule, and they are (sets, reserves).
        """
        shape = (len(evidence.mean) // len(self.reserves), len(self.reserves))
        with np.errstate(over="ignore"):
            if (chosen := BOUNDS[bound or self.bound]).planned:
                assert self.plan
                shares, stakes = (
                    np.broadcast_to(each if rule is None else each[rule], shape).ravel()
                    for each in (self.plan.shares, self.plan.stakes)
                )
                upper = chosen.upper(evidence, self.delta * shares, stakes)
            else:
                candidates = len(self.rules) * len(self.reserves)
                upper = chosen.upper(evidence, self.delta / candidates)
        upper = upper.reshape(shape)
        # The entropic penalty overflows easily, but that risk never passes the highest loss.
        ceiling = self.loss_range[1] if isinstance(self.risk, Entropic) else np.inf
        return np.where(np.isfinite(upper), self.reserves + upper, ceiling)


def row_weights(groups: Indices | None) -> Floats | None:
    """Weights under which each group counts the same."""
    return None if groups is None else 1 / np.bincount(groups)[groups]


def fair_groups(inside: Mask, groups: Indices, generator: np.random.Generator) -> Mask:
    """The rows `inside`, of groups kept with a probability equal to their share inside.

    Those rows come more often from groups that hold many of them. Counting a group that holds a
    single one as a whole sample would certify another population.
    """
    share = np.bincount(groups, inside) / np.bincount(groups)
    return inside & (generator.random(len(share)) < share)[groups]
