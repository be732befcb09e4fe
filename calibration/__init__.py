"""Risk-averse decisions from tables of losses, with a certificate. Knows nothing of radio."""

from riskbeam.calibration.oce.certificate import Certificate, calibrate
from riskbeam.calibration.oce.diagnosis import Diagnosis
from riskbeam.calibration.oce.optimum import Optimum, optimize
from riskbeam.calibration.oce.risks import CVaR, Entropic, MeanVariance, Penalty, Risk, SmoothCVaR
from riskbeam.calibration.oce.var import VarDecisions, VarPolicy, calibrate_var, optimize_var

__all__ = [
    "CVaR",
    "Certificate",
    "Diagnosis",
    "Entropic",
    "MeanVariance",
    "Optimum",
    "Penalty",
    "Risk",
    "SmoothCVaR",
    "VarDecisions",
    "VarPolicy",
    "calibrate",
    "calibrate_var",
    "optimize",
    "optimize_var",
]
