"""Between the objects of the mathematics, the settings under `risk`, and a stored verdict."""

import inspect
import math

import numpy as np

from riskbeam.arrays import Mask
from riskbeam.calibration.oce.bounds.mean_bounds import BOUNDS
from riskbeam.calibration.oce.certificate import Certificate
from riskbeam.calibration.oce.policies.shortlists import Rule, ZoneRules
from riskbeam.calibration.oce.risk_control import RiskControl
from riskbeam.calibration.oce.risks.measures import MEASURES, Risk
from riskbeam.errors import InputError
from riskbeam.formats.certificate import RiskMeasure, SizeRule, Verdict
from riskbeam.settings import RiskSettings

SHIFTABLE = ("cvar", "smooth_cvar")  # whose penalties are never negative, and go as 1 / alpha


def require_known(risk: RiskSettings, place: object) -> None:
    for key, name, table in (("measure", risk.measure, MEASURES), ("bound", risk.bound, BOUNDS)):
        if name not in table:
            raise InputError(f'{place}: risk.{key} = "{name}" should be one of {", ".join(table)}')
    if risk.shift > 1 and risk.measure not in SHIFTABLE:
        raise InputError(
            f'{place}: risk.shift has no bound for risk.measure = "{risk.measure}", whose penalty '
            f"can be negative; leave it out, or take {' or '.join(SHIFTABLE)}"
        )


def measure_of(given: RiskSettings) -> RiskMeasure:
    shift = given.shift if given.shift > 1 else None
    return RiskMeasure(given.measure, **_parameters(given), shift=shift)


def risk_of(given: RiskSettings | RiskMeasure) -> Risk:
    """The one that is bounded. Under a shift, no gathering of the users has a higher one."""
    values = _parameters(given)
    if (shift := given.shift or 1) > 1:
        values["alpha"] /= shift
    return MEASURES[given.measure](**values)


def _parameters(given: RiskSettings | RiskMeasure) -> dict[str, float]:
    names = inspect.signature(MEASURES[given.measure]).parameters
    return {name: getattr(given, name) for name in names}


def rules_of(stored: Verdict, applies: Mask) -> ZoneRules:
    """`applies` is (n, zones). Where nothing was certified, lists are as long as they can be."""
    kept = [each.rule for each in stored.zones or ()] or [stored.rule or SizeRule(None, 1)]
    rules = [Rule(each.price or math.inf, each.least) for each in kept]
    return ZoneRules([*rules, *[Rule(0.0, 1)] * (applies.shape[1] - len(rules))], applies)


def control_of(risk: RiskSettings, highest_loss: float = 1.0, most: int = 1) -> RiskControl:
    reserves = np.linspace(0, risk.max_reserve or risk.target, risk.reserves)
    within = (0.0, highest_loss)
    return RiskControl.checked(
        risk_of(risk), risk.target, risk.delta, reserves, risk.bound, within, most
    )


def verdict_of(certificate: Certificate, measure: RiskMeasure) -> Verdict:
    found = certificate._candidates
    price, least = found.control.rules[found.rule]
    rule = SizeRule(price if price < math.inf else None, least)
    return Verdict(
        certified=certificate.certified,
        risk=measure,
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
