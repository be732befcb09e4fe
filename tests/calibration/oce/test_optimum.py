import itertools

import numpy as np
import pytest

from riskbeam.calibration import CVaR, Entropic, MeanVariance, Penalty, SmoothCVaR, optimize

MEASURES = [
    CVaR(0.25),
    CVaR(1.0),
    SmoothCVaR(0.25, 0.03),
    SmoothCVaR(0.25, 1e-4),
    MeanVariance(6.0),
    Entropic(4.0),
    Entropic(5000.0),
    Penalty(lambda z: (np.maximum(1 + 3 * z, 0) ** 2 - 1) / 6),
]


def problem(seed):
    generator = np.random.default_rng(seed)
    loss = generator.random((3, 4, 3))
    loss = loss.round(1) if seed % 2 else loss  # with ties
    return loss, generator.dirichlet(np.ones(4), 3), generator.dirichlet(np.ones(3))


@pytest.mark.parametrize("risk", MEASURES, ids=repr)
def test_optimize_equals_a_search_over_all_policies(risk):
    for seed in range(10):
        loss, weight, x_weight = problem(seed)
        joint = (x_weight[:, None] * weight).ravel()
        risks = {
            policy: risk.risk(loss[range(3), :, policy].ravel(), joint)
            for policy in itertools.product(range(3), repeat=3)
        }
        found = optimize(loss, weight, risk, x_weight=x_weight)
        assert found.risk == pytest.approx(min(risks.values()), abs=1e-10)
        assert risks[tuple(found.actions)] == pytest.approx(found.risk, abs=1e-12)


@pytest.mark.parametrize("risk", [CVaR(0.2), SmoothCVaR(0.2, 1e-3)], ids=repr)
def test_the_lower_of_two_valleys_in_the_reserve_is_found(risk):
    # The gamble's valley lies at reserve 0 with risk 0.5, the sure thing's at its own loss.
    for sure, best in ((0.48, 1), (0.52, 0)):
        assert optimize([[0, sure], [1, sure]], [0.9, 0.1], risk).actions.tolist() == [best]


@pytest.mark.parametrize("seed", range(10))
def test_the_set_of_the_cvar_policy_covers_one_minus_alpha_and_no_smaller_one_does(seed):
    loss, weight, _ = problem(seed)
    found = optimize(loss, weight, CVaR(0.25))
    chosen = loss[range(3), :, found.actions]
    assert (weight * found.sets).sum() / 3 >= 0.75 > (weight * (chosen < found.reserve)).sum() / 3


@pytest.mark.parametrize("risk", MEASURES[:7], ids=repr)
def test_a_huge_cost_that_forbids_an_action_blurs_nothing(risk):
    for seed in range(4):
        loss, weight, _ = problem(seed)
        forbidden = np.concatenate([loss, np.full((3, 4, 1), 1e15)], axis=2)
        expected = optimize(loss, weight, risk).risk
        assert optimize(forbidden, weight, risk).risk == pytest.approx(expected, abs=1e-10)


def test_a_tiny_beta_chooses_by_the_mean():
    assert optimize([[0, 0.5]] * 3 + [[1, 0.5]], risk=Entropic(1e-18)).risk == pytest.approx(0.25)
