"""The settings under `risk` as the objects of the mathematics."""

from collections.abc import Callable

import numpy as np

from riskbeam.calibration.oce.risk_control import RiskControl
from riskbeam.calibration.oce.risks.measures import CVaR, Entropic, MeanVariance, Risk, SmoothCVaR
from riskbeam.settings import RiskSettings

MEASURES: dict[str, tuple[Callable[..., Risk], tuple[str, ...]]] = {
    "cvar": (CVaR, ("alpha",)),
    "smooth_cvar": (SmoothCVaR, ("alpha", "tau")),
    "mean_variance": (MeanVariance, ("beta",)),
    "entropic": (Entropic, ("beta",)),
}


def risk_parameters(risk: object) -> dict[str, float]:
    """Of the settings' `risk`, or a stored certificate's."""
    return {name: getattr(risk, name) for name in MEASURES[vars(risk)["measure"]][1]}


def risk_of(risk: object) -> Risk:
    return MEASURES[vars(risk)["measure"]][0](**risk_parameters(risk))


def control_of(risk: RiskSettings, highest_loss: float = 1.0, most: int = 1) -> RiskControl:
    reserves = np.linspace(0, risk.max_reserve or risk.target, risk.reserves)
    within = (0.0, highest_loss)
    return RiskControl.checked(
        risk_of(risk), risk.target, risk.delta, reserves, risk.bound, within, most
    )
