"""The library's two ways in: a policy of single actions, and one of shortlists."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from riskbeam.calibration.oce.certificate import (
    Certificate,
    ShortlistCertificate,
    Stratum,
    certify_together,
)
from riskbeam.calibration.oce.inputs import Model, calibration_tables, group_numbers
from riskbeam.calibration.oce.planning import ROWS, Rehearsal, rehearse
from riskbeam.calibration.oce.policies.shortlists import Outcomes
from riskbeam.calibration.oce.risk_control import RiskControl
from riskbeam.calibration.oce.risks.measures import CVaR, Risk
from riskbeam.errors import InputError
from riskbeam.threads import chunks

ModelRows = tuple[ArrayLike, ArrayLike | None]  # losses and weights


def calibrate(
    model_loss: ArrayLike,
    true_loss: ArrayLike,
    model_weight: ArrayLike | None = None,
    risk: Risk = CVaR(0.2),
    target: float = 0.25,
    delta: float = 0.05,
    reserves: int | ArrayLike = 30,
    bound: str = "betting",
    loss_range: tuple[float, float] = (0.0, 1.0),
    *,
    groups: ArrayLike | None = None,
    rehearsal: ModelRows | None = None,
) -> Certificate:
    """Chooses a policy by the model, and bounds its risk by the true losses.

    model_loss: (n, samples, actions), or (samples, actions) for all n.
    true_loss: (n, actions), on samples that played no part in making the model.
    model_weight: (n, samples) or (samples,); None means equal.
    reserves: a count, spaced evenly from the lowest loss to the target, or the grid itself.
    groups: (n,) labels of rows that depend on each other. Each group is one sample.
    rehearsal: for the bound "planned", (model_loss, model_weight) of rows other than these.
    """
    given = (model_loss, true_loss, model_weight, risk, target, delta, reserves, bound, loss_range)
    of_lists = calibrate_shortlist(*given, most=1, groups=groups, rehearsal=rehearsal)
    return Certificate(**vars(of_lists))


def calibrate_shortlist(
    model_loss: ArrayLike,
    true_loss: ArrayLike,
    model_weight: ArrayLike | None = None,
    risk: Risk = CVaR(0.2),
    target: float = 0.25,
    delta: float = 0.05,
    reserves: int | ArrayLike = 30,
    bound: str = "betting",
    loss_range: tuple[float, float] = (0.0, 1.0),
    *,
    most: int,
    groups: ArrayLike | None = None,
    rehearsal: ModelRows | None = None,
) -> ShortlistCertificate:
    """As `calibrate`, for lists of up to `most` actions, each losing its lowest true loss.

    Of the policies that certify, it keeps the one whose lists are shortest on average.
    """
    control = RiskControl.checked(risk, target, delta, reserves, bound, loss_range, most)
    model, truth = calibration_tables(model_loss, true_loss, model_weight, control.loss_range)
    numbers = group_numbers(groups, len(truth))
    if control.most > model.actions:
        raise InputError(f"most is {control.most}, but there are only {model.actions} actions")
    if control.needs_plan:
        n = len(truth) if numbers is None else int(numbers.max()) + 1
        control = _rehearsal(control, rehearsal, model).planned_for(n)
    outcomes = Outcomes.joined([control.ranking(model).against(truth)])
    (certificate,) = certify_together([Stratum(control, outcomes, numbers)], model.actions)
    return replace(certificate, _weighted=bool(np.ptp(model.weight) > 0))


def _rehearsal(control: RiskControl, given: ModelRows | None, calibrated: Model) -> Rehearsal:
    if not (isinstance(given, tuple) and len(given) == 2):
        raise InputError(
            'the bound "planned" needs rehearsal=(model_loss, model_weight), for rows that are '
            "not calibration rows; the weights may be None"
        )
    model = Model.checked(*given, control.loss_range, "rehearsal_")
    if model.actions != calibrated.actions:
        raise InputError(f"rehearsal has {model.actions} actions, not {calibrated.actions}")
    if len(model) > 1 and all(map(np.array_equal, vars(model).values(), vars(calibrated).values())):
        raise InputError("rehearsal holds the calibration rows, which must not shape the plan")
    generator = np.random.default_rng(0)
    rows = np.resize(generator.permutation(len(model)), ROWS)
    parts = (rows[part] for part in chunks(ROWS, model.loss[0].size))
    return Rehearsal.of(control, [rehearse(control, model.take(part), generator) for part in parts])
