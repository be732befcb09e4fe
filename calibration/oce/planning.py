"""The bound `planned`: the model rehearses the calibration, and confidence goes where it won.

Any shares of delta and any stakes keep the guarantee, if they are fixed without the calibration
samples. So a model that misleads the plan costs tightness, and nothing else.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from riskbeam.arrays import Floats, Indices, Numbers
from riskbeam.calibration.oce.bounds.mean_bounds import Evidence, best_stakes
from riskbeam.calibration.oce.certificate import choose
from riskbeam.calibration.oce.inputs import Model
from riskbeam.calibration.oce.policies.shortlists import Outcomes
from riskbeam.calibration.oce.risk_control import Plan, RiskControl

ROWS = 4000  # of a rehearsal
WINNING_RESERVE = 0.7  # its share of delta
FEW = 200  # samples, below which a stratum gets no more of delta
LIGHT = 0.1  # the weight of a sample that the model can do without
# A trusted model's shares for the shortest lists that it expects to certify, and for those with the
# lowest bound; and by how much its risk may still be too low.
FAVOURITE, FALLBACK, DOUBT = 0.45, 0.25, 0.25


Misreading = Callable[[Numbers, np.random.Generator], Numbers | None]  # losses, to apparent ones


def rehearse(
    control: RiskControl,
    model: Model,
    generator: np.random.Generator,
    misread: Misreading | None = None,
) -> Outcomes:
    """One of each row's samples plays the truth. A light one leaves the model first: a policy
    that has seen the truth would rehearse too well."""
    weight = np.broadcast_to(model.weight, (len(model), model.weight.shape[1])).copy()
    rows = np.arange(len(model))
    drawn = (np.cumsum(weight, axis=1) > generator.random((len(rows), 1))).argmax(axis=1)
    weight[rows, drawn] *= weight[rows, drawn] > LIGHT
    blind = Model(model.loss, weight / weight.sum(axis=1, keepdims=True))
    truth = model.loss[rows % len(model.loss), drawn]
    return control.ranking(blind).against(truth, misread(truth, generator) if misread else None)


@dataclass(frozen=True, eq=False)
class Rehearsal:
    control: RiskControl
    evidence: Evidence
    sizes: Floats
    trusted: bool = False  # its uncertainty was fitted to measurements, and not guessed

    @classmethod
    def of(cls, control: RiskControl, parts: list[Outcomes]) -> "Rehearsal":
        return cls(control, *control.judge(Outcomes.joined(parts), None))

    def hoped_for(self, n: int) -> tuple[Floats, Floats]:
        """The best stakes on so many samples, and the (rules, reserves) bounds that they give."""
        control, rules = self.control, len(self.control.rules)
        with np.errstate(over="ignore"):
            stakes, upper = best_stakes(replace(self.evidence, n=max(n, 1)), control.delta / rules)
        return stakes, control.reserves + np.nan_to_num(upper, nan=np.inf).reshape(rules, -1)

    def planned_for(self, n: int, reserve: int | None = None) -> RiskControl:
        """The risk control, with a plan for about n calibration samples. `reserve` is the one that
        is expected to win, if that is not left to each rule."""
        (stakes, upper), control, rules = self.hoped_for(n), self.control, len(self.control.rules)
        by_reserve = (1 - WINNING_RESERVE) * _by_rank(upper)
        best = upper.argmin(axis=1) if reserve is None else np.full(rules, reserve)
        by_reserve[np.arange(rules), best] += WINNING_RESERVE

        # A model is mostly too hopeful, so the rules that count lie at and beyond its winner.
        bounds, sizes = (each[np.arange(rules), best] for each in (upper, self.sizes))
        merit = np.where(bounds <= control.target, -1 / sizes, bounds - control.target)
        by_rule = (_by_rank(merit) + 1 / rules) / 2
        if self.trusted:
            by_rule = by_rule * (1 - FAVOURITE - FALLBACK) + self._favoured(best, sizes, n)
        shares = by_rule[:, None] * by_reserve
        return replace(control, plan=Plan(shares / shares.sum(), stakes.reshape(rules, -1)))

    def _favoured(self, reserve: Indices, sizes: Floats, n: int) -> Floats:
        """Further shares for two rules, each judged at its best reserve."""
        control, rules = self.control, np.arange(len(sizes))
        delta = control.delta * FAVOURITE * WINNING_RESERVE
        with np.errstate(over="ignore"):
            upper = best_stakes(replace(self.evidence, n=max(n, 1)), delta)[1]
        risk, bound = (
            (control.reserves + each.reshape(len(rules), -1))[rules, reserve]
            for each in (self.evidence.mean, np.nan_to_num(upper, nan=np.inf))
        )
        safe = bound + DOUBT * (risk - control.loss_range[0]) <= control.target
        favourite = np.where(safe, sizes, np.inf).argmin() if safe.any() else bound.argmin()
        return FAVOURITE * (rules == favourite) + FALLBACK * (rules == bound.argmin())


def planned_together(rehearsals: Sequence[Rehearsal], counts: Sequence[int]) -> list[RiskControl]:
    """For strata that share a reserve, and their deltas. A bound's slack goes as log(1 / delta)
    over the samples, and the sum of those is lowest where delta goes as one over the samples."""
    if len(rehearsals) == 1:
        return [rehearsals[0].planned_for(counts[0])]
    total, need = sum(each.control.delta for each in rehearsals), 1 / np.maximum(counts, FEW)
    need[np.equal(counts, 0)] = need.min()  # the model expects nobody there
    shared = [
        replace(each, control=replace(each.control, delta=float(delta)))
        for each, delta in zip(rehearsals, total * need / need.sum(), strict=True)
    ]
    upper = np.array([each.hoped_for(n)[1] for each, n in zip(shared, counts, strict=True)])
    sizes, known = np.array([each.sizes for each in shared]), np.flatnonzero(counts)
    known = known if len(known) else np.arange(len(counts))
    weights = np.maximum(counts, 1)[known].tolist()
    reserve = choose(upper[known], sizes[known], weights, shared[0].control.target)[1]
    return [each.planned_for(n, reserve) for each, n in zip(shared, counts, strict=True)]


def _by_rank(costs: Floats) -> Floats:
    """Shares of 1, 1/2, 1/3, ... from the lowest cost up, scaled to sum to 1 on the last axis."""
    shares = 1 / (1 + costs.argsort(kind="stable").argsort(kind="stable"))
    return shares / shares.sum(axis=-1, keepdims=True)
