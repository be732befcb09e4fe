"""The settings under `risk`, or a stored certificate, as the objects of the mathematics."""

import inspect
import math

import numpy as np

from riskbeam.calibration.oce.bounds.mean_bounds import BOUNDS
from riskbeam.calibration.oce.policies.shortlists import Rule
from riskbeam.calibration.oce.risk_control import RiskControl
from riskbeam.calibration.oce.risks.measures import MEASURES, Risk
from riskbeam.errors import InputError
from riskbeam.formats.certificate import RiskMeasure, Verdict
from riskbeam.settings import RiskSettings


def require_known(risk: RiskSettings, place: object) -> None:
    for key, name, table in (("measure", risk.measure, MEASURES), ("bound", risk.bound, BOUNDS)):
        if name not in table:
            raise InputError(f'{place}: risk.{key} = "{name}" should be one of {", ".join(table)}')


def risk_of(given: RiskSettings | RiskMeasure) -> Risk:
    kind = MEASURES[given.measure]
    return kind(**{name: getattr(given, name) for name in inspect.signature(kind).parameters})


def rule_of(stored: Verdict) -> Rule:
    return (
        Rule(stored.rule.price or math.inf, stored.rule.least) if stored.rule else Rule(math.inf, 1)
    )


def control_of(risk: RiskSettings, highest_loss: float = 1.0, most: int = 1) -> RiskControl:
    reserves = np.linspace(0, risk.max_reserve or risk.target, risk.reserves)
    within = (0.0, highest_loss)
    return RiskControl.checked(
        risk_of(risk), risk.target, risk.delta, reserves, risk.bound, within, most
    )
