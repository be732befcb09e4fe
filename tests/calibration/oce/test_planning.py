from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from riskbeam import InputError
from riskbeam.calibration import CVaR, calibrate
from riskbeam.calibration.oce import calibrating
from riskbeam.calibration.oce.certificate import certify_together
from riskbeam.calibration.oce.inputs import Model
from riskbeam.calibration.oce.planning import Rehearsal, rehearse
from riskbeam.calibration.oce.risk_control import RiskControl


def rows(n, seed):
    """Losses that are mostly small, and rarely large."""
    generator = np.random.default_rng(seed)
    model = generator.beta(1.5, 25, (n, 12, 3))
    return model, generator.beta(1.5, 25, (n, 3))


def planned(n, seed, rehearsal=None, **options):
    rehearsal = rows(300, 99)[0] if rehearsal is None else rehearsal
    return calibrate(*rows(n, seed), bound="planned", rehearsal=(rehearsal, None), **options)


def test_a_good_plan_tightens_the_bound_on_few_samples():
    found = planned(150, 0)
    assert found.upper_bound < 0.85 * found.compare_bounds()["betting"].min()


def test_the_plan_does_not_change_with_the_calibration_rows_and_spends_delta_once():
    with mock.patch.object(calibrating, "certify_together", wraps=certify_together) as bounding:
        planned(150, 0), planned(150, 1)
    first, second = (call.args[0][0].control.plan for call in bounding.call_args_list)
    assert np.array_equal(first.shares, second.shares)
    assert np.array_equal(first.stakes, second.stakes)
    assert first.shares.sum() == pytest.approx(1) and first.shares.min() > 0
    assert 0 < first.stakes.min() <= first.stakes.max() < 1


@pytest.mark.parametrize("rehearsed", [0.0, 0.05, 0.9], ids=["hopeful", "near", "gloomy"])
def test_the_guarantee_holds_with_a_model_that_misleads_the_plan(rehearsed):
    """The truth is 1 with probability 0.04 and else 0, so CVaR(0.2) is 0.2."""
    model, generator, failures = np.full((2, 1), rehearsed), np.random.default_rng(0), 0
    for _ in range(40):
        truth = (generator.random((50, 1)) < 0.04).astype(float)
        found = calibrate(
            model, truth, None, CVaR(0.2), 0.25, 0.3, 2, "planned", rehearsal=(model, None)
        )
        failures += found.upper_bound < 0.2
    assert failures <= 0.3 * 40


def test_a_plan_needs_rows_of_its_own():
    model, truth = rows(50, 0)
    with pytest.raises(InputError, match="needs rehearsal"):
        calibrate(model, truth, bound="planned")
    with pytest.raises(InputError, match="holds the calibration rows"):
        calibrate(model, truth, bound="planned", rehearsal=(model, None))


def test_a_trusted_plan_spends_delta_once_and_tightens_the_bound_on_shortlists():
    control = RiskControl.checked(CVaR(0.2), 0.2, 0.05, 10, "planned", (0, 1), 3)
    model = Model(rows(4000, 99)[0].astype(np.float32), np.full((4000, 12), 1 / 12))
    rehearsal = Rehearsal.of(control, [rehearse(control, model, np.random.default_rng(0))])
    usual, trusted = (replace(rehearsal, trusted=k).planned_for(150) for k in (False, True))
    shares = trusted.plan.shares
    assert shares.sum() == pytest.approx(1) and (shares >= 0.3 * usual.plan.shares - 1e-12).all()
    assert shares.sum(axis=1).max() > 0.45 > 2 * usual.plan.shares.sum(axis=1).max()
    evidence = replace(rehearsal.evidence, n=150)
    assert trusted.upper_bounds(evidence).min() < 0.95 * usual.upper_bounds(evidence).min()
