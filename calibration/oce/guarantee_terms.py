"""What is fixed before the calibration data are seen, and the bounds that follow from it."""

import math
import numbers
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskbeam.calibration.oce.bounds import BOUNDS, Evidence
from riskbeam.calibration.oce.inputs import Floats, Range, array, checked_range, number
from riskbeam.calibration.oce.risks import Entropic, Risk, checked_risk
from riskbeam.errors import InputError


@dataclass(frozen=True)
class Terms:
    risk: Risk
    target: float
    delta: float
    reserves: Floats
    bound: str
    loss_range: Range

    @classmethod
    def checked(
        cls, risk: Any, target: Any, delta: Any, reserves: Any, bound: Any, loss_range: Any
    ) -> "Terms":
        within = checked_range(loss_range)
        target = number("target", target, -math.inf, math.inf)
        if not isinstance(bound, str) or bound not in BOUNDS:
            raise InputError(f"bound is {bound!r}, but must be one of {', '.join(BOUNDS)}")
        if isinstance(reserves, numbers.Integral):
            count = int(number("reserves", reserves, 1, 100_000, "[]"))
            number("target", target, within[0], math.inf, "[)")
            grid = np.linspace(within[0], target, count)
        else:
            grid = array("reserves", reserves).astype(float)
            if grid.ndim != 1:
                raise InputError("reserves must be a whole number, or a list of reserves")
        return cls(checked_risk(risk), target, number("delta", delta, 0, 1), grid, bound, within)

    @cached_property
    def _ranges(self) -> tuple[Floats, Floats]:
        return self.risk.penalty_range(self.reserves, self.loss_range)

    def penalties(self, realized: NDArray[Any], k: int, groups: NDArray[np.intp] | None) -> Floats:
        """Equation (17) for reserve k. A group is one sample: the mean of its penalties."""
        penalties = self.risk.penalty(realized[:, k].astype(float) - self.reserves[k])
        if groups is None:
            return penalties
        return np.bincount(groups, penalties) / np.bincount(groups)

    def evidence(self, penalties: Any) -> Evidence:
        """From the independent penalties of each reserve in turn."""
        each = zip(penalties, *self._ranges, strict=True)
        return Evidence.joined([Evidence.of(*arguments) for arguments in each])

    def upper_bounds(self, evidence: Evidence, bound: str | None = None) -> Floats:
        """Equation (19): bounds that hold for all reserves at once, by the union bound."""
        return self.upper_bounds_of_sets(evidence, bound or self.bound)[0]

    def upper_bounds_of_sets(self, evidence: Evidence, bound: str) -> Floats:
        """(sets, reserves), from the joined evidence of several calibration sets of one size."""
        with np.errstate(over="ignore"):
            upper = BOUNDS[bound](evidence, self.delta / len(self.reserves))
        upper = upper.reshape(-1, len(self.reserves))
        # The entropic penalty overflows easily, but that risk never passes the highest loss.
        ceiling = self.loss_range[1] if isinstance(self.risk, Entropic) else np.inf
        return np.where(np.isfinite(upper), self.reserves + upper, ceiling)


def row_weights(groups: NDArray[np.intp] | None) -> Floats | None:
    """Weights under which each group counts the same."""
    return None if groups is None else 1 / np.bincount(groups)[groups]
