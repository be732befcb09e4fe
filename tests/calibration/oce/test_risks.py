import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import minimize_scalar
from skfolio import measures

from riskbeam.calibration import CVaR, Entropic, MeanVariance, Penalty, SmoothCVaR

QUADRATIC = Penalty(lambda z: (np.maximum(1 + z, 0) ** 2 - 1) / 2)
MEASURES = [CVaR(0.2), SmoothCVaR(0.3, 0.05), MeanVariance(2.0), Entropic(3.0), QUADRATIC]
samples = arrays(float, 12, elements=st.integers(0, 40).map(lambda k: k / 40))


def tied_sample(seed):
    generator = np.random.default_rng(seed)
    weights = generator.dirichlet(np.ones(200))
    return generator.integers(0, 9, 200) / 8, weights if seed % 2 else None


@pytest.mark.parametrize("seed", range(6))
def test_risks_equal_skfolios_with_ties_and_weights(seed):
    losses, weights = tied_sample(seed)
    for alpha in (0.01, 0.2, 0.37, 0.9):
        expected = measures.cvar(-losses, 1 - alpha, sample_weight=weights)
        assert CVaR(alpha).risk(losses, weights) == pytest.approx(expected, abs=1e-9)
    expected = measures.entropic_risk_measure(-losses, 1 / 3, beta=0, sample_weight=weights)
    assert Entropic(3).risk(losses, weights) == pytest.approx(expected, abs=1e-9)
    expected = measures.mean(losses, sample_weight=weights)
    expected += 2 * measures.variance(losses, biased=True, sample_weight=weights)
    assert MeanVariance(2).risk(losses, weights) == pytest.approx(expected, abs=1e-9)


def test_risks_of_a_coin_equal_their_closed_forms():
    coin = ([0, 1], [0.9, 0.1])
    assert CVaR(0.25).risk(*coin) == pytest.approx(0.4, abs=1e-12)
    assert CVaR(1).risk(*coin) == pytest.approx(0.1, abs=1e-12)
    assert SmoothCVaR(1, 0.01).risk(*coin) == pytest.approx(0.1, abs=1e-9)
    assert MeanVariance(2).risk(*coin) == pytest.approx(0.1 + 2 * 0.09, abs=1e-12)
    assert Entropic(2).risk(*coin) == pytest.approx(np.log(0.9 + 0.1 * np.e**2) / 2, abs=1e-12)


def test_smooth_cvar_of_a_constant_equals_its_closed_form():
    entropy = -(0.3 * np.log(0.3) + 0.7 * np.log(0.7))
    assert SmoothCVaR(0.3, 0.02).risk([0.5]) == pytest.approx(0.5 + 0.02 * entropy / 0.3, abs=1e-12)


@pytest.mark.parametrize("risk", [*MEASURES, SmoothCVaR(0.2, 1e-4)], ids=repr)
def test_a_risk_is_the_minimum_of_its_objective(risk):
    losses, weights = tied_sample(1)
    found = minimize_scalar(
        lambda t: t + weights @ risk.penalty(losses - t), (0, 1), method="golden", tol=1e-13
    )
    assert risk.risk(losses, weights) == pytest.approx(found.fun, abs=1e-9)


def test_the_smooth_stationarity_condition_is_alpha_and_not_one():
    losses = np.random.default_rng(0).random(500)
    reserve = SmoothCVaR(0.3, 0.01).reserve(losses)
    assert np.mean(1 / (1 + np.exp((reserve - losses) / 0.01))) == pytest.approx(0.3, abs=1e-10)


@pytest.mark.parametrize("risk", MEASURES[:4], ids=repr)
def test_a_users_copy_of_a_penalty_gives_the_same_risk(risk):
    sample = tied_sample(3)
    for own in (Penalty(risk.penalty), Penalty(risk.penalty, risk.derivative)):
        assert own.risk(*sample) == pytest.approx(risk.risk(*sample), abs=1e-9)


@pytest.mark.parametrize("risk", MEASURES, ids=repr)
def test_derivative_and_range_equal_brute_force(risk):
    z = np.array([-0.9, -0.3, 0.1, 0.8])
    slope = (risk.penalty(z + 1e-6) - risk.penalty(z - 1e-6)) / 2e-6
    assert risk.derivative(z) == pytest.approx(slope, abs=1e-6)
    for reserve in (0.0, 0.4, 3.0):
        dense = risk.penalty(np.linspace(-1, 2, 60001) - reserve)
        assert risk.penalty_range(reserve, (-1, 2)) == pytest.approx((dense.min(), dense.max()))


def test_the_range_of_a_users_penalty_finds_a_minimum_inside():
    low, _ = Penalty(lambda z: z + 3 * z * z).penalty_range([0.3, 0.7])
    assert low == pytest.approx([-1 / 12] * 2, abs=1e-13)


def test_extreme_parameters_stay_finite():
    losses = [0, 0.5, 1]
    assert Entropic(1e6).risk(losses) == pytest.approx(1 - np.log(3) / 1e6, abs=1e-12)
    assert Entropic(1e-12).risk(losses) == pytest.approx(0.5, abs=1e-9)
    assert Entropic(1e6).risk([0, 1], [1, 0]) == 0
    assert SmoothCVaR(0.5, 1e-4).penalty([-1e3, 1e3]).tolist() == [0, 2e3]


@pytest.mark.parametrize("risk", MEASURES, ids=repr)
@given(a=samples, b=samples, shift=st.floats(-5, 5), share=st.floats(0, 1))
def test_a_risk_shifts_with_the_loss_and_is_convex(risk, a, b, shift, share):
    assert risk.risk(a + shift) == pytest.approx(risk.risk(a) + shift, abs=1e-9)
    mixed = risk.risk(share * a + (1 - share) * b)
    assert mixed <= share * risk.risk(a) + (1 - share) * risk.risk(b) + 1e-9


@given(a=samples, scale=st.floats(0.01, 100))
def test_cvar_scales_with_the_loss(a, scale):
    assert CVaR(0.3).risk(scale * a) == pytest.approx(scale * CVaR(0.3).risk(a))


@given(a=samples, tau=st.sampled_from([1e-1, 1e-2, 1e-4, 1e-7]))
def test_smooth_cvar_tends_to_cvar_from_above(a, tau):
    assert -1e-12 <= SmoothCVaR(0.3, tau).risk(a) - CVaR(0.3).risk(a) <= tau * np.log(2) / 0.3


@pytest.mark.parametrize(
    ("penalty", "cause"),
    [(np.sin, "not convex"), (lambda z: np.maximum(z, 0) / 2, "never reaches 1")],
)
def test_a_penalty_that_gives_no_risk_measure_is_refused(penalty, cause):
    with pytest.raises(ValueError, match=cause):
        Penalty(penalty).risk([0, 1, 2])
