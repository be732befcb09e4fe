"""Why a target was not certified, and what would help."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from riskbeam.calibration.oce.bounds import Evidence
from riskbeam.calibration.oce.guarantee_terms import Terms

MOST_SAMPLES = 10**12


@dataclass(frozen=True)
class Diagnosis:
    """Only `lowest_target` carries the guarantee. The rest are estimates."""

    cause: Literal["too_few_samples", "risk_above_target", "no_reserve_fits"]
    estimated_risk: float  # of the best policy on the calibration samples
    samples_needed: int | None  # if further samples look like these
    lowest_target: float  # that these data certify, with the same reserves


def diagnose(terms: Terms, evidence: Evidence, estimated_risk: float) -> Diagnosis:
    lowest = float(terms.upper_bounds(evidence).min())

    def enough(n: float) -> bool:
        return bool(terms.upper_bounds(replace(evidence, n=round(n))).min() <= terms.target)

    if estimated_risk >= terms.target:
        return Diagnosis("risk_above_target", estimated_risk, None, lowest)
    if (terms.reserves + evidence.unscaled(evidence.mean)).min() >= terms.target:
        return Diagnosis("no_reserve_fits", estimated_risk, None, lowest)
    if not enough(MOST_SAMPLES):
        return Diagnosis("too_few_samples", estimated_risk, None, lowest)
    few, many = float(evidence.n), float(MOST_SAMPLES)
    while many > 1.005 * few:
        middle = math.sqrt(few * many)
        few, many = (few, middle) if enough(middle) else (middle, many)
    step = 10 ** max(0, int(math.log10(many)) - 1)  # two digits: it is an estimate
    return Diagnosis("too_few_samples", estimated_risk, math.ceil(many / step) * step, lowest)
