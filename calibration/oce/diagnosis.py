"""Why a target was not certified, and what would help."""

import math
from dataclasses import replace

from riskbeam.calibration.oce.bounds.mean_bounds import Evidence
from riskbeam.calibration.oce.risk_control import RiskControl
from riskbeam.diagnosis import Diagnosis

MOST_SAMPLES = 10**12


def diagnose(control: RiskControl, evidence: Evidence, estimated_risk: float) -> Diagnosis:
    lowest = min(float(control.upper_bounds(evidence).min()), control.highest_risk)

    def enough(n: float) -> bool:
        return bool(control.upper_bounds(replace(evidence, n=round(n))).min() <= control.target)

    if estimated_risk >= control.target:
        return Diagnosis("risk_above_target", estimated_risk, None, lowest)
    means = evidence.unscaled(evidence.mean).reshape(-1, len(control.reserves))
    if (control.reserves + means).min() >= control.target:
        return Diagnosis("no_reserve_fits", estimated_risk, None, lowest)
    if not enough(MOST_SAMPLES):
        return Diagnosis("too_few_samples", estimated_risk, None, lowest)
    few, many = float(evidence.n), float(MOST_SAMPLES)
    while many > 1.005 * few:
        middle = math.sqrt(few * many)
        few, many = (few, middle) if enough(middle) else (middle, many)
    step = 10 ** max(0, int(math.log10(many)) - 1)  # two digits: it is an estimate
    return Diagnosis("too_few_samples", estimated_risk, math.ceil(many / step) * step, lowest)
