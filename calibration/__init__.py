"""Risk-averse decisions from tables of losses, with a certificate. Knows nothing of radio."""

from typing import TYPE_CHECKING

from riskbeam.diagnosis import Diagnosis
from riskbeam.lazy import lazy_names

if TYPE_CHECKING:
    from riskbeam.calibration.oce.calibrating import calibrate, calibrate_shortlist
    from riskbeam.calibration.oce.certificate import Certificate, ShortlistCertificate
    from riskbeam.calibration.oce.policies.optimum import Optimum, optimize
    from riskbeam.calibration.oce.policies.var import (
        VarDecisions,
        VarPolicy,
        calibrate_var,
        optimize_var,
    )
    from riskbeam.calibration.oce.risks.measures import (
        CVaR,
        Entropic,
        MeanVariance,
        Penalty,
        Risk,
        SmoothCVaR,
    )

__all__ = [
    "CVaR",
    "Certificate",
    "Diagnosis",
    "Entropic",
    "MeanVariance",
    "Optimum",
    "Penalty",
    "Risk",
    "ShortlistCertificate",
    "SmoothCVaR",
    "VarDecisions",
    "VarPolicy",
    "calibrate",
    "calibrate_shortlist",
    "calibrate_var",
    "optimize",
    "optimize_var",
]

__getattr__ = lazy_names(
    __name__,
    {
        "oce.calibrating": ["calibrate", "calibrate_shortlist"],
        "oce.certificate": ["Certificate", "ShortlistCertificate"],
        "oce.policies.optimum": ["Optimum", "optimize"],
        "oce.risks.measures": ["CVaR", "Entropic", "MeanVariance", "Penalty", "Risk", "SmoothCVaR"],
        "oce.policies.var": ["VarDecisions", "VarPolicy", "calibrate_var", "optimize_var"],
    },
)
