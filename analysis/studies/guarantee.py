"""The guarantee itself, which is over calibration sets.

The test samples stand for the whole population, so each policy's true risk is known exactly, and
calibration sets drawn from them with replacement are independent samples of it. Shortlists keep
the certified rule for their size, with its share of delta.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from riskbeam.analysis.studies.evaluation import Evaluation
from riskbeam.arrays import Floats, Indices, Singles
from riskbeam.calibration.oce.bounds.mean_bounds import Evidence
from riskbeam.calibration.oce.bounds.shares import share_bound
from riskbeam.calibration.oce.inputs import group_numbers
from riskbeam.calibration.oce.risk_control import RiskControl, row_weights
from riskbeam.calibration.settings import rules_of
from riskbeam.formats.certificate import Verdict
from riskbeam.formats.summary import BoundStudy, GuaranteeStudy
from riskbeam.progress import Reporter
from riskbeam.streams import stream
from riskbeam.threads import in_threads

SIZES = (100, 200, 400, 800, 1500, 3000, 6000, 12000)
SETS_A_SIZE = 15
VARIABLES_A_TASK = 3000


class Pool(NamedTuple):
    """The test rows that stand for a population."""

    control: RiskControl
    rule: int  # the certified one
    losses: Singles  # (rows, reserves)
    groups: Indices | None
    zone: int = 0


def pool_of(evaluation: Evaluation, certificate: Verdict, zones: int) -> Pool:
    """With zones, that of the one with the highest bound, which has its share of delta."""
    control, zone = evaluation.control, evaluation.zone[: len(evaluation.pool)]
    bounds = {k: each.upper_bound for k, each in enumerate(certificate.zones or ()) if each.n}
    k = max(np.unique(zone).tolist(), key=lambda each: bounds.get(each, -1))
    rule = rules_of(certificate, np.zeros((0, zones), bool)).rules[k]
    rows, groups = np.flatnonzero(zone == k), evaluation.groups
    return Pool(
        replace(control, delta=control.delta / zones),
        control.rules.index(rule) if rule in control.rules else len(control.rules) - 1,
        evaluation.pool if zones == 1 else evaluation.pool[rows],
        group_numbers(None if groups is None else groups[rows], len(rows)),
        k,
    )


def study_guarantee(
    pool: Pool,
    n: int,
    sets: int,
    seed: int,
    reporter: Reporter,
    planned_for: Callable[[int], RiskControl] | None = None,
) -> GuaranteeStudy:
    control, rule, losses, groups, _ = pool
    true_risk = np.array([control.risk.risk(each, row_weights(groups)) for each in losses.T])
    population = control.population(losses.T, groups)
    sizes = sorted({*SIZES, n})
    control_at = dict(
        zip(sizes, in_threads(planned_for or (lambda _: control), sizes), strict=True)
    )
    names = control_at[n].bounds

    def calibrate_sets(task: list[tuple[int, int, int]]) -> Floats:
        """(sets, bounds, 2): the lowest upper bound, and the true risk of its policy."""
        parts = []
        for attempt, size, count in task:
            generator = stream(seed, "study", attempt)
            for _ in range(count):
                drawn = np.sort(generator.integers(len(population.scaled), size=size))
                parts.append(population.evidence(drawn))
        evidence = replace(Evidence.joined(parts), offsets=control.reserves)
        upper = np.stack([control_at[size].upper_bounds(evidence, name, rule) for name in names], 1)
        return np.stack([upper.min(axis=2), true_risk[upper.argmin(axis=2)]], axis=2)

    tasks = [[(k, size, min(SETS_A_SIZE, sets))] for k, size in enumerate(SIZES)]
    starts = enumerate(range(0, sets, SETS_A_SIZE), len(SIZES))
    streams = [(k, n, min(SETS_A_SIZE, sets - done)) for k, done in starts]
    step = max(1, VARIABLES_A_TASK // (SETS_A_SIZE * len(control.reserves)))
    tasks += [streams[k : k + step] for k in range(0, len(streams), step)]
    outcomes, total = [], sum(count for task in tasks for _, _, count in task)
    with reporter.progress("Testing the bounds", total) as advance:
        for outcome in in_threads(calibrate_sets, tasks):
            outcomes.append(outcome)
            advance(len(outcome))
    by_size, at_n = np.array(outcomes[: len(SIZES)]), np.concatenate(outcomes[len(SIZES) :])
    bounds = {}
    for k, name in enumerate(names):
        failures = int((at_n[:, k, 0] < at_n[:, k, 1]).sum())
        bounds[name] = BoundStudy(
            failures=failures,
            failure_interval=clopper_pearson(failures, sets),
            certified=int((at_n[:, k, 0] <= control.target).sum()),
            mean_bound=float(at_n[:, k, 0].mean()),
            median_bound_by_size=tuple(np.median(by_size[:, :, k, 0], axis=1).tolist()),
        )
    return GuaranteeStudy(sets, n, float(true_risk.min()), SIZES, bounds)


def clopper_pearson(count: int, trials: int) -> tuple[float, float]:
    """The exact 95 % confidence interval of a rate."""
    low = share_bound(count, trials, 0.025)
    high = 1 - share_bound(trials - count, trials, 0.025)
    return float(low), float(high)
