"""An experiment: its fields, the kinds of value that they take, and TOML."""

from riskbeam.settings.experiment import TRACED, Analysis, Area, Risk, Settings
from riskbeam.settings.link import Beams, Link
from riskbeam.settings.measured import Measured
from riskbeam.settings.regions import Rectangle, Region, Sector
from riskbeam.settings.site import BaseStation, LocationError, Material, Users
from riskbeam.settings.tracing import Tracing

__all__ = [
    "TRACED",
    "Analysis",
    "Area",
    "BaseStation",
    "Beams",
    "Link",
    "LocationError",
    "Material",
    "Measured",
    "Rectangle",
    "Region",
    "Risk",
    "Sector",
    "Settings",
    "Tracing",
    "Users",
]
