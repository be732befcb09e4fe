"""The paper's test: the risk of each policy on many test sets."""

from dataclasses import dataclass

import numpy as np

from riskbeam.analysis.outputs import redraw_size
from riskbeam.analysis.studies.baselines import sizes_by_level
from riskbeam.analysis.studies.evaluation import Evaluation, mean
from riskbeam.arrays import Floats
from riskbeam.calibration.oce.inputs import probabilities
from riskbeam.formats.summary import Curve, PolicyTest
from riskbeam.settings import AnalysisSettings
from riskbeam.streams import stream


@dataclass(frozen=True)
class Redraws:
    size: int  # of a test set
    risks: dict[str, Floats]  # by policy


def redraw(evaluation: Evaluation, analysis: AnalysisSettings, seed: int) -> Redraws:
    """A group is drawn whole."""
    groups, weights = evaluation.groups, evaluation.weights
    available = len(evaluation.beam) if groups is None else int(groups.max()) + 1
    size, generator = redraw_size(analysis.test_size, available), stream(seed, "redraws")
    losses = {name: evaluation.losses(name).astype(float) for name in evaluation.by_length}
    risks = {name: np.empty(analysis.redraws) for name in losses}
    for k in range(analysis.redraws):
        rows = generator.choice(available, size, replace=False)
        if groups is not None:
            rows = np.flatnonzero(np.isin(groups, rows))
        mass = probabilities("weights", None if weights is None else weights[rows], len(rows))
        for name, each in losses.items():
            risks[name][k] = evaluation.control.risk._risk(each[rows], mass)
    return Redraws(size, risks)


def policy_tests(evaluation: Evaluation, redraws: Redraws) -> dict[str, PolicyTest]:
    control, weights = evaluation.control, evaluation.weights
    return {
        name: PolicyTest(
            risk_mean=float(each.mean()),
            risk_std=float(each.std()),
            violations=int((each > control.target).sum()),
            test_risk=control.risk.risk(evaluation.losses(name), weights),
            mean_loss=mean(evaluation.losses(name), weights),
            mean_size=mean(evaluation.sizes(name), weights) if control.most > 1 else None,
        )
        for name, each in redraws.risks.items()
    }


def risk_by_size(evaluation: Evaluation) -> dict[str, Curve]:
    """The policy as its price falls, at the certified reserve; other adaptive lists as their level
    does; and lists of each fixed size."""
    control, weights, n = evaluation.control, evaluation.weights, len(evaluation.beam)
    fixed = [np.full(n, size) for size in range(1, control.most + 1)]
    priced = [rule.sizes(evaluation.gains["oce"]) for rule in control.rules if rule.price < np.inf]
    curves = {}
    for name in evaluation.by_length:
        tried = [fixed[0], *priced, fixed[-1]] if name == "oce" else fixed
        if name != "oce" and name in evaluation.gains:
            means = 1 + np.geomspace(0.03, control.most - 1, 16)
            tried = [fixed[0], *sizes_by_level(evaluation.gains[name], means, weights)]
        points = {
            mean(sizes, weights): control.risk.risk(evaluation.losses(name, sizes), weights)
            for sizes in tried
        }
        curves[name] = Curve(*zip(*sorted(points.items()), strict=True))
    return curves
