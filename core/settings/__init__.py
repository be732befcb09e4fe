"""An experiment: its fields, the kinds of value that they take, and TOML."""

from riskbeam.settings.experiment import (
    TRACED,
    AcceptanceSettings,
    AnalysisSettings,
    RiskSettings,
    Settings,
)
from riskbeam.settings.link import BeamSettings, LinkSettings
from riskbeam.settings.measured import MeasuredSettings
from riskbeam.settings.regions import Polygon, Rectangle, Region, Sector
from riskbeam.settings.site import LocationErrorSettings, MaterialSettings, SceneSettings
from riskbeam.settings.tracing import TracingSettings
