"""The settings of the radio link: its band, its budget and its beams."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from riskbeam.settings.value_kinds import Bandwidth, Number, Ratio, Section, Whole, Word

THERMAL_NOISE_DBM = -174.0  # in one hertz
MOST_ON_A_LIST = 64


class LinkSettings(Section):
    bandwidth_hz: Bandwidth = 0.0
    power_dbm: Number | None = Field(default=None, ge=-200, le=200)
    noise_figure_db: Number = Field(default=7.0, ge=0, le=100)
    min_snr_db: Number = Field(default=-5.0, ge=-100, le=100)
    subcarrier_spacing_hz: Bandwidth = Field(default=30e3, gt=0, le=1e7)

    @model_validator(mode="after")
    def _noise_needs_a_band(self) -> Self:
        if self.power_dbm is not None and not self.bandwidth_hz:
            raise ValueError(
                "gives power_dbm without a bandwidth, on which the noise depends; "
                'set link.bandwidth_hz, such as "100 MHz"'
            )
        return self

    @property
    def least_gain(self) -> float | None:
        """The linear gain that a served user's best beam reaches. None: everybody counts."""
        if self.power_dbm is None:
            return None
        needed_db = THERMAL_NOISE_DBM + self.noise_figure_db + self.min_snr_db - self.power_dbm
        return self.bandwidth_hz * 10 ** (needed_db / 10)

    @property
    def noise_mw(self) -> float:
        """In one subcarrier."""
        return self.subcarrier_spacing_hz * 10 ** ((THERMAL_NOISE_DBM + self.noise_figure_db) / 10)

    @property
    def least_rsrp_mw(self) -> float:
        """Of a user whom a network serves."""
        return self.noise_mw * 10 ** (self.min_snr_db / 10)


class BeamSettings(Section):
    count: Whole = Field(default=64, ge=1, le=4096)
    rows: Whole | None = Field(default=None, ge=1, le=128)
    downward: bool | None = None
    file: str | None = None
    patterns: str | None = None
    shortlist: Whole = Field(default=1, ge=1, le=MOST_ON_A_LIST)
    loss: Annotated[Literal["capacity_gap", "power_db"], Word] = "capacity_gap"
    snr: Ratio = Field(default=10.0, ge=1e-6, le=1e12)
    cap_db: Number = Field(default=20.0, ge=0.01, le=300)
    reading_error_db: Number = Field(default=0.0, ge=0, le=20)

    @model_validator(mode="after")
    def _weights_or_patterns(self) -> Self:
        if self.file and self.patterns:
            raise ValueError("should give file for weights, or patterns for gains, not both")
        return self
