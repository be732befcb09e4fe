"""What is known about a target that was missed."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Diagnosis:
    """Only `lowest_target` carries the guarantee. The rest are estimates."""

    cause: Literal["too_few_samples", "risk_above_target", "no_reserve_fits"]
    estimated_risk: float  # of the best policy on the calibration samples
    samples_needed: int | None  # if further samples look like these
    lowest_target: float  # that these data certify, with the same reserves
