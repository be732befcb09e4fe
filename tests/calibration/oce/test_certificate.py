import math
import warnings

import numpy as np
import pandas as pd
import pytest

from riskbeam.calibration import (
    CVaR,
    Entropic,
    MeanVariance,
    Penalty,
    SmoothCVaR,
    calibrate,
    calibrate_var,
    optimize,
)

PENALTIES = [
    (CVaR(0.2), lambda z: max(z, 0) / 0.2),
    (SmoothCVaR(0.2, 0.05), lambda z: 0.05 / 0.2 * math.log(1 + math.exp(z / 0.05))),
    (MeanVariance(3.0), lambda z: z + 3 * z * z),
    (Entropic(2.0), lambda z: (math.exp(2 * z) - 1) / 2),
    (Penalty(lambda z: np.maximum(2 * z, z / 2)), lambda z: max(2 * z, z / 2)),
]
BOUNDS = ["hoeffding", "hoeffding_bentkus", "bernstein", "betting"]


def tables(n=40, samples=6, actions=5, seed=0):
    generator = np.random.default_rng(seed)
    model = generator.beta(1, 4, (n, samples, actions))
    return model, generator.beta(1, 4, (n, actions)), generator.dirichlet(np.ones(samples), n)


def algorithm_1(model, truth, weight, rho, grid, delta):
    """The paper's listing, line by line."""
    n, bounds, policies = len(truth), [], []
    values = [[rho(k / 6000 - t) for k in range(6001)] for t in grid]
    width = max(max(each) - min(each) for each in values)
    for t in grid:
        policy = []
        for i in range(n):
            scores = [
                (
                    sum(w * rho(y - t) for w, y in zip(weight[i], losses, strict=True)),
                    weight[i] @ losses,
                )
                for losses in model[i].T
            ]
            policy.append(scores.index(min(scores)))
        mean = sum(rho(truth[i, policy[i]] - t) for i in range(n)) / n
        bounds.append(t + mean + width * math.sqrt(math.log(len(grid) / delta) / (2 * n)))
        policies.append(policy)
    best = bounds.index(min(bounds))
    return bounds, grid[best], policies[best]


@pytest.mark.parametrize(("risk", "rho"), PENALTIES, ids=lambda each: type(each).__name__)
def test_calibrate_equals_the_papers_listing(risk, rho):
    model, truth, weight = tables()
    bounds, reserve, policy = algorithm_1(model, truth, weight, rho, np.linspace(0, 0.9, 7), 0.1)
    found = calibrate(model, truth, weight, risk, 0.9, 0.1, reserves=7, bound="hoeffding")
    assert found.upper_bounds == pytest.approx(bounds, abs=1e-10)
    assert (found.reserve, found.certified) == (reserve, min(bounds) <= 0.9)
    assert found.policy(model, weight).tolist() == policy


def test_chunks_and_threads_change_nothing():
    model, truth, weight = tables(n=700, samples=33, actions=64)
    found = calibrate(model.astype(np.float32), truth, weight, reserves=[0.1], bound="hoeffding")
    excess = np.maximum(model.astype(np.float32).astype(float) - 0.1, 0)
    expected = np.einsum("ns,nsa->na", weight, excess).argmin(axis=1)
    assert np.array_equal(found.policy(model.astype(np.float32), weight), expected)


def test_forgetting_the_weights_gets_a_warning():
    model, truth, weight = tables()
    with pytest.warns(UserWarning, match="not the certified policy"):
        calibrate(model, truth, weight).policy(model)


def test_ties_go_to_the_lowest_expected_loss():
    model = [[0.19, 0.01, 0.1], [0.18, 0.02, 0.1]]
    assert calibrate(model, [[0.1] * 3], reserves=[0.2]).policy(model).tolist() == [1]


@pytest.mark.parametrize("bound", BOUNDS)
@pytest.mark.parametrize("risk", [each for each, _ in PENALTIES], ids=lambda r: type(r).__name__)
def test_the_guarantee_holds_under_a_badly_wrong_model(risk, bound):
    generator = np.random.default_rng(1)
    truth = np.where(generator.random((60, 3)) < 0.1, 1.0, generator.beta(1, 9, (60, 3)))
    model = (1 - truth)[:, None]  # it prefers the worst action
    failures = 0
    for _ in range(20):
        drawn = generator.integers(60, size=150)
        found = calibrate(
            model[drawn], truth[drawn], risk=risk, target=0.6, reserves=5, bound=bound
        )
        failures += found.upper_bound < risk.risk(truth[np.arange(60), found.policy(model)])
    assert failures <= 1


def test_a_huge_beta_gives_a_true_and_finite_answer():
    model, truth, _ = tables()
    found = calibrate(model, truth, risk=Entropic(1e4))
    assert (found.certified, found.upper_bound) == (False, 1.0)
    assert np.array_equal(found.policy(model), model.max(axis=1).argmin(axis=1))


def test_a_penalty_that_overflows_certifies_nothing_false():
    with np.errstate(over="ignore", invalid="ignore"):
        found = calibrate(
            [[0]], [[0], [1e100]], None, MeanVariance(1), 1e155, loss_range=(0, 1e155)
        )
    assert not found.certified


def test_a_shared_table_lists_and_pandas_equal_the_full_arrays():
    cost, (_, truth, weight) = np.random.default_rng(2).random((6, 5)), tables()
    full = calibrate(np.tile(cost, (40, 1, 1)), truth, weight)
    for form in (np.asarray, np.ndarray.tolist, pd.DataFrame):
        shared = calibrate(form(cost), form(truth), form(weight))
        assert np.array_equal(shared.upper_bounds, full.upper_bounds)
    assert CVaR(0.5).risk(pd.Series([1, 2, 3, 4], dtype="Int64")) == 3.5


def test_the_prediction_set_holds_the_outcomes_within_the_reserve():
    model = [[0.05, 0.9], [0.2, 0.9], [0.4, 0.9]]
    found = calibrate(model, [[0.1, 0.9]], reserves=[0.2])
    assert found.prediction_set(model).tolist() == [[True, True, False]]


def test_copies_within_a_group_add_no_confidence():
    model, truth, _ = tables()
    rows = np.repeat(np.arange(40), 9)
    grouped = calibrate(model[rows], truth[rows], groups=[f"drive {k}" for k in rows])
    assert grouped.n == 40
    assert grouped.upper_bounds == pytest.approx(calibrate(model, truth).upper_bounds)


@pytest.mark.parametrize("bound", BOUNDS)
def test_the_estimated_number_of_samples_would_do_and_half_of_it_would_not(bound):
    truth = np.random.default_rng(0).beta(1, 12, (25, 1))
    found = calibrate([[0.1]], truth, bound=bound).diagnosis
    assert found.cause == "too_few_samples"
    copies = math.ceil(found.samples_needed / 25)
    assert calibrate([[0.1]], np.tile(truth, (copies, 1)), bound=bound).certified
    assert not calibrate([[0.1]], np.tile(truth, (copies // 2, 1)), bound=bound).certified


def test_a_risk_above_the_target_is_told_from_a_coarse_grid():
    truth = np.linspace(0, 0.5, 5001)[:, None]  # CVaR 0.45
    missed = calibrate([[0.1]], truth, target=0.42)
    assert missed.diagnosis.cause == "risk_above_target"
    assert missed.diagnosis.estimated_risk == pytest.approx(0.45, abs=1e-3)
    again = calibrate(
        [[0.1]], truth, target=missed.diagnosis.lowest_target, reserves=missed.reserves
    )
    assert again.certified and again.diagnosis is None
    assert calibrate([[0.1]], truth, target=0.6, reserves=1).diagnosis.cause == "no_reserve_fits"


MODEL, TRUTH, WEIGHT = tables()
BAD_TABLES = [
    ("model_loss", MODEL * np.nan),
    ("model_loss", MODEL + 1),
    ("model_loss", MODEL[0, 0]),
    ("model_loss", MODEL[:0]),
    ("model_loss", [[0.1, 0.2], [0.3]]),
    ("true_loss", TRUTH - 0.5),
    ("true_loss", TRUTH[:7]),
    ("true_loss", TRUTH[:, :2]),
    ("true_loss", TRUTH + 0j),
    ("true_loss", pd.DataFrame([[None] * 5] * 40, dtype="Float64")),
    ("model_weight", -WEIGHT),
    ("model_weight", WEIGHT * 0),
    ("model_weight", WEIGHT[:, :2]),
    ("model_weight", WEIGHT[:3]),
    ("loss_range", (1, 0)),
]
BAD_TERMS = [
    ("delta", 0),
    ("target", math.nan),
    ("reserves", 0),
    ("reserves", []),
    ("reserves", 2.5),
    ("bound", "chernoff"),
    ("risk", "cvar"),
    ("groups", [1, 2]),
]


@pytest.mark.parametrize(
    ("function", "name", "value"),
    [(calibrate, *case) for case in BAD_TABLES + BAD_TERMS]
    + [(calibrate_var, *case) for case in [*BAD_TABLES, ("alpha", 1.5)]],
)
def test_bad_input_raises_a_value_error_that_names_the_argument(function, name, value):
    with pytest.raises(ValueError, match=name):
        function(**{"model_loss": MODEL, "true_loss": TRUTH, "model_weight": WEIGHT, name: value})


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: CVaR(0), "alpha"),
        (lambda: SmoothCVaR(0.2, 0), "tau"),
        (lambda: Entropic(-1), "beta"),
        (lambda: CVaR(0.2).risk([]), "losses"),
        (lambda: CVaR(0.2).risk([1, math.nan]), "losses"),
        (lambda: CVaR(0.2).risk([1, 2], [2, -1]), "weights"),
        (lambda: optimize(MODEL, x_weight=[1]), "x_weight"),
        (lambda: calibrate(MODEL, TRUTH).policy(MODEL[..., :2]), "model_loss"),
    ],
)
def test_other_bad_arguments_are_named_too(call, name):
    with pytest.raises(ValueError, match=name):
        call()


def test_one_prediction_for_each_row_gets_a_hint():
    losses = np.random.default_rng(0).random((50, 4))
    with pytest.warns(UserWarning, match=r"model_loss\[:, None, :\]"):
        calibrate(losses, losses)
    with warnings.catch_warnings(action="error"):
        calibrate(losses[:, None], losses)
        calibrate(losses, losses, np.ones(50))


def test_the_lowest_target_is_never_above_the_highest_loss_and_is_certified():
    losses = np.random.default_rng(0).uniform(60, 90, (60, 2))
    more = {"loss_range": (40, 140), "groups": np.arange(60) // 20, "reserves": [40, 50]}
    found = calibrate(losses[:, None], losses, target=80, **more)
    assert found.upper_bound > found.diagnosis.lowest_target == 140
    assert calibrate(losses[:, None], losses, target=140, **more).certified
