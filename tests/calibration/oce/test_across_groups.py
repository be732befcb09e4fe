import numpy as np
import pytest
from scipy import stats

from riskbeam.calibration import CVaR
from riskbeam.calibration.oce.bounds.across_groups import Fold, risk_across_groups


def test_for_the_mean_of_normal_groups_the_interval_is_students():
    generator = np.random.default_rng(0)
    means, sizes = generator.normal(0.5, 0.1, 30), generator.integers(1, 50, 30)
    group = np.repeat(np.arange(30), sizes)
    found = risk_across_groups(
        CVaR(1), [Fold(means[group], group, np.ones(len(group)))], 0.95, generator
    )
    expected = stats.ttest_1samp(means, 0).confidence_interval(0.95)
    assert found == pytest.approx((means.mean(), *expected), abs=0.004)


def test_more_rows_of_the_same_groups_do_not_narrow_it():
    losses, group = np.random.default_rng(0).random(60), np.arange(60) // 5
    once, often = (
        risk_across_groups(
            CVaR(0.2),
            [Fold(np.tile(losses, k), np.tile(group, k), np.ones(60 * k))],
            0.9,
            np.random.default_rng(1),
        )
        for k in (1, 20)
    )
    assert often == pytest.approx(once, abs=0.003)
    assert once.risk == pytest.approx(np.sort(losses)[-12:].mean())


def test_models_that_differ_widen_it_although_the_groups_are_alike():
    folds = [Fold(np.full(10, loss), np.arange(10), np.ones(10)) for loss in (0.2, 0.4)]
    found = risk_across_groups(CVaR(1), folds, 0.95, np.random.default_rng(0))
    assert found == pytest.approx((0.3, 0.2, 0.4))


def test_a_group_weighs_by_the_share_of_it_that_counts():
    fold = Fold(np.tile([1.0, 0], 50), np.arange(100), np.tile([0.1, 0.9], 50))
    found = risk_across_groups(CVaR(1), [fold], 0.95, np.random.default_rng(0))
    assert 0.05 < found.low < found.risk == pytest.approx(0.1) and found.high < 0.2
