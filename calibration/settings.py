"""Between the objects of the mathematics, the settings under `risk`, and a stored verdict."""

import inspect
import math

import numpy as np

from riskbeam.calibration.oce.bounds.mean_bounds import BOUNDS
from riskbeam.calibration.oce.certificate import Certificate
from riskbeam.calibration.oce.policies.shortlists import Rule
from riskbeam.calibration.oce.risk_control import RiskControl
from riskbeam.calibration.oce.risks.measures import MEASURES, Risk
from riskbeam.errors import InputError
from riskbeam.formats.certificate import RiskMeasure, SizeRule, Verdict
from riskbeam.settings import RiskSettings


def require_known(risk: RiskSettings, place: object) -> None:
    for key, name, table in (("measure", risk.measure, MEASURES), ("bound", risk.bound, BOUNDS)):
        if name not in table:
            raise InputError(f'{place}: risk.{key} = "{name}" should be one of {", ".join(table)}')


def risk_of(given: RiskSettings | RiskMeasure) -> Risk:
    kind = MEASURES[given.measure]
    return kind(**{name: getattr(given, name) for name in inspect.signature(kind).parameters})


def rule_of(stored: Verdict) -> Rule:
    rule = stored.rule or SizeRule(None, 1)
    return Rule(rule.price or math.inf, rule.least)


def control_of(risk: RiskSettings, highest_loss: float = 1.0, most: int = 1) -> RiskControl:
    reserves = np.linspace(0, risk.max_reserve or risk.target, risk.reserves)
    within = (0.0, highest_loss)
    return RiskControl.checked(
        risk_of(risk), risk.target, risk.delta, reserves, risk.bound, within, most
    )


def verdict_of(certificate: Certificate) -> Verdict:
    found, risk = certificate._candidates, certificate.risk
    price, least = found.control.rules[found.rule]
    rule = SizeRule(price if price < math.inf else None, least)
    (measure,) = (name for name, kind in MEASURES.items() if type(risk) is kind)
    return Verdict(
        certified=certificate.certified,
        risk=RiskMeasure(measure, **vars(risk)),
        target=certificate.target,
        delta=certificate.delta,
        n=certificate.n,
        bound=certificate.bound,
        reserve=certificate.reserve,
        upper_bound=certificate.upper_bound,
        reserves=tuple(certificate.reserves.tolist()),
        upper_bounds=tuple(certificate.upper_bounds.tolist()),
        all_bounds={k: tuple(each.tolist()) for k, each in certificate.compare_bounds().items()},
        diagnosis=certificate.diagnosis,
        mean_size=certificate.mean_size,
        rule=rule if found.control.most > 1 else None,
    )
