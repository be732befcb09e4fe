"""The paper's test: the risk of each policy on many test sets."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskbeam.analysis.evaluation import Evaluation
from riskbeam.calibration.oce.guarantee_terms import row_weights
from riskbeam.errors import InputError
from riskbeam.settings import Settings
from riskbeam.streams import stream

TEST_SIZE = 2000


def redraw_size(settings: Settings, available: int) -> int:
    stated = settings.analysis.test_size
    if stated and stated > available:
        raise InputError(
            f"analysis.test_size is {stated:,}, but there are only {available:,} test samples; "
            "lower it, or raise samples.test"
        )
    return stated or (TEST_SIZE if available > TEST_SIZE else max(1, available // 2))


def redraw(evaluation: Evaluation, settings: Settings) -> tuple[int, dict[str, NDArray[Any]]]:
    """The size of a test set, and each policy's risk on each. A group is drawn whole."""
    groups, weights = evaluation.groups, row_weights(evaluation.groups)
    available = len(evaluation.beam) if groups is None else int(groups.max()) + 1
    size, generator = redraw_size(settings, available), stream(settings.seed, "redraws")
    risks = {name: np.empty(settings.analysis.redraws) for name in evaluation.losses}
    for k in range(settings.analysis.redraws):
        rows = generator.choice(available, size, replace=False)
        if groups is not None:
            rows = np.flatnonzero(np.isin(groups, rows))
        for name, losses in evaluation.losses.items():
            risks[name][k] = evaluation.terms.risk.risk(
                losses[rows], None if weights is None else weights[rows]
            )
    return size, risks


def summarize(evaluation: Evaluation, size: int, risks: dict[str, NDArray[Any]]) -> dict[str, Any]:
    terms, weights = evaluation.terms, row_weights(evaluation.groups)
    policies = {
        name: {
            "risk_mean": float(each.mean()),
            "risk_std": float(each.std()),
            "violations": int((each > terms.target).sum()),
            "test_risk": terms.risk.risk(evaluation.losses[name], weights),
            "mean_loss": float(np.average(evaluation.losses[name].astype(float), weights=weights)),
        }
        for name, each in risks.items()
    }
    tested, beam_map = np.isfinite(evaluation.map_loss), None
    if tested.any():
        share = None if weights is None else weights[tested]
        beam_map = {
            "test_risk": terms.risk.risk(evaluation.map_loss[tested], share),
            "rows": int(tested.sum()),
        }
    return {
        "redraws": len(risks["oce"]),
        "test_size": size,
        "target": terms.target,
        "policies": policies,
        "beam_map": beam_map,
    }
