"""One verdict from the zones' own: a rule for each, a reserve for all, and delta shared.

Each zone could meet a target with a reserve of its own while all users together miss it: the worst
fifth of a mixture need not be made of each part's worst fifth. With one reserve, the cost of any
mixture is the mean of its zones' costs.
"""

from dataclasses import dataclass, replace

import numpy as np

from riskbeam.arrays import Indices
from riskbeam.calibration.losses.tables import LossTables
from riskbeam.calibration.losses.training import Training
from riskbeam.calibration.oce.certificate import Stratum, certify_together
from riskbeam.calibration.oce.inputs import group_numbers
from riskbeam.calibration.oce.planning import planned_together
from riskbeam.calibration.oce.policies.shortlists import Outcomes
from riskbeam.calibration.oce.risk_control import RiskControl, fair_groups, row_weights
from riskbeam.calibration.settings import control_of, measure_of, verdict_of
from riskbeam.calibration.zones.shapes import Zones
from riskbeam.diagnosis import Diagnosis
from riskbeam.formats.certificate import SizeRule, Verdict, ZoneVerdict
from riskbeam.settings import Settings
from riskbeam.streams import stream


@dataclass(frozen=True)
class Certifier:
    """All that is fixed before the calibration samples are seen."""

    settings: Settings
    zones: Zones
    controls: tuple[RiskControl, ...]  # of each zone
    actions: int

    @classmethod
    def of(cls, tables: LossTables, settings: Settings, training: Training) -> "Certifier":
        losses, zones = tables.losses, tables.losses.zones
        control = control_of(settings.risk, losses.loss.highest, settings.beams.shortlist)
        control = replace(control, delta=control.delta / len(zones))
        controls = [control] * len(zones)
        if control.needs_plan:
            numbers = range(len(zones))
            rehearsals = [training.rehearsal(control, settings.seed, k) for k in numbers]
            controls = planned_together(rehearsals, [training.expected(k) for k in numbers])
        return cls(settings, zones, tuple(controls), losses.beams)

    @property
    def control(self) -> RiskControl:
        """For what all zones share."""
        return self.controls[0]

    def __call__(self, outcomes: Outcomes, zone: Indices, groups: Indices | None) -> Verdict:
        measure = measure_of(self.settings.risk)
        if len(self.zones) == 1:
            (alone,) = certify_together([Stratum(self.control, outcomes, groups)], self.actions)
            return verdict_of(alone, measure)
        strata = {k: self._stratum(k, outcomes, zone, groups) for k in range(len(self.zones))}
        held = {k: each for k, each in strata.items() if each}
        if not held:  # luck kept no group in any zone
            held = {-1: Stratum(self.control, outcomes, groups)}
        found = certify_together(list(held.values()), self.actions)
        own = {k: verdict_of(each, measure) for k, each in zip(held, found, strict=True)}
        only_in_zones = self.zones.has_rest and not (zone == len(self.zones) - 1).any()
        names = self.zones.names[: len(self.zones) - only_in_zones]
        zones = tuple(self._of_zone(name, own.get(k)) for k, name in enumerate(names))
        worst, verdicts = max(zones, key=lambda each: each.upper_bound), list(own.values())
        n = len(outcomes) if groups is None else int(groups.max()) + 1
        return replace(
            verdicts[0],
            certified=all(each.certified for each in zones),
            delta=self.settings.risk.delta,
            n=n,
            upper_bound=worst.upper_bound,
            upper_bounds=_highest([each.upper_bounds for each in verdicts]),
            all_bounds={
                name: _highest([each.all_bounds[name] for each in verdicts])
                for name in verdicts[0].all_bounds
            },
            diagnosis=_for_all(worst, n),
            mean_size=float(
                np.average([zones[k].mean_size for k in zone], weights=row_weights(groups))
            ),
            rule=None,
            zones=zones,
            only_in_zones=only_in_zones or None,
        )

    def _stratum(
        self, k: int, outcomes: Outcomes, zone: Indices, groups: Indices | None
    ) -> Stratum | None:
        inside = zone == k
        if groups is not None:
            inside = fair_groups(inside, groups, stream(self.settings.seed, "zones", k))
        if not len(rows := np.flatnonzero(inside)):
            return None
        own = group_numbers(None if groups is None else groups[rows], len(rows))
        return Stratum(self.controls[k], outcomes.take(rows), own)

    def _of_zone(self, name: str, found: Verdict | None) -> ZoneVerdict:
        control = self.control
        if not found:
            top, longest = control.highest_risk, SizeRule(None, control.most)
            why = Diagnosis("too_few_samples", top, None, top) if top > control.target else None
            return ZoneVerdict(name, not why, top, 0, control.most, longest, why)
        why = found.diagnosis
        if why and why.lowest_target <= control.target:  # with a reserve that suits no other zone
            why = replace(why, cause="no_reserve_fits", samples_needed=None)
        claim = (found.certified, found.upper_bound, found.n, found.mean_size)
        return ZoneVerdict(name, *claim, found.rule or SizeRule(None, 1), why)


def _highest(bounds: list[tuple[float, ...]]) -> tuple[float, ...]:
    return tuple(np.max(bounds, axis=0).tolist())


def _for_all(worst: ZoneVerdict, n: int) -> Diagnosis | None:
    """Further samples would fall into that zone as often as these did."""
    if not (why := worst.diagnosis):
        return None
    needed = why.samples_needed and int(float(f"{why.samples_needed * n / worst.n:.2g}"))
    return replace(why, samples_needed=needed, lowest_target=worst.upper_bound)
