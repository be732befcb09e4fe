import itertools
import math

import numpy as np
import pytest
from scipy.stats import binom

from riskbeam import InputError
from riskbeam.calibration import (
    CVaR,
    Entropic,
    MeanVariance,
    Penalty,
    SmoothCVaR,
    calibrate,
    calibrate_shortlist,
)
from riskbeam.calibration.oce.inputs import Model
from riskbeam.calibration.oce.policies.shortlists import ranked

RISKS = [
    CVaR(0.2),
    SmoothCVaR(0.2, 0.05),
    MeanVariance(3.0),
    Entropic(2.0),
    Penalty(lambda z: np.maximum(2 * z, z / 2)),
]


def loss_of(lists, truth):
    return np.array([min(row[k] for k in each if k >= 0) for each, row in zip(lists, truth)])  # noqa: B905


def population(places=40, outcomes=5, actions=6, seed=0):
    """At each place, one of a few outcomes comes true; in each, one action is free of loss."""
    generator = np.random.default_rng(seed)
    loss = generator.uniform(0.1, 1, (places, outcomes, actions))
    best = generator.integers(actions, size=(places, outcomes, 1))
    np.put_along_axis(loss, best, 0, axis=2)
    return loss, generator.dirichlet(np.full(outcomes, 0.4), places)


def draw(loss, weight, n, generator):
    place = generator.integers(len(loss), size=n)
    outcome = (weight[place].cumsum(axis=1) > generator.random((n, 1))).argmax(axis=1)
    return place, loss[place, outcome]


def true_risk(risk, lists, loss, weight):
    each = loss_of(lists.repeat(loss.shape[1], axis=0), loss.reshape(-1, loss.shape[2]))
    return risk.risk(each, weight.ravel())


@pytest.mark.parametrize("risk", RISKS, ids=repr)
def test_each_action_added_lowers_the_expected_penalty_most(risk):
    loss, weight = population(places=12, outcomes=9)
    found = ranked(Model(loss, weight), risk, np.array([0.05, 0.3]), 4)
    for x, (r, reserve) in itertools.product(range(12), enumerate([0.05, 0.3])):
        chosen = found.actions[x, r].tolist()

        def penalty(actions, x=x, reserve=reserve):
            return weight[x] @ risk.penalty(loss[x][:, actions].min(axis=1) - reserve)

        assert len(set(chosen)) == 4
        for k in range(4):
            best = min(penalty([*chosen[:k], a]) for a in set(range(6)) - set(chosen[:k]))
            if k == 0 or best < penalty(chosen[:k]):  # with no gain left, the mean loss decides
                assert penalty(chosen[: k + 1]) == pytest.approx(best, abs=1e-4)


def test_lists_come_near_the_best_of_all_subsets():
    loss, weight = population(places=60, outcomes=12, actions=8)
    found = ranked(Model(loss, weight), CVaR(0.2), np.array([0.1]), 4).actions[:, 0]
    shares = []
    for x, size in itertools.product(range(60), (2, 3, 4)):

        def gain(actions, x=x):
            return 0.9 - weight[x] @ np.maximum(loss[x][:, list(actions)].min(axis=1) - 0.1, 0)

        shares.append(
            gain(found[x, :size]) / max(map(gain, itertools.combinations(range(8), size)))
        )
    assert min(shares) >= 1 - 1 / math.e  # Nemhauser, Wolsey and Fisher's bound
    assert np.mean(shares) > 0.99


def test_easy_places_get_one_action_and_hard_ones_more():
    easy, hard = np.tile([0, 1.0, 1], (3, 1)), 1 - np.eye(3)
    model = np.array([easy, hard] * 1500)
    truth = model[range(3000), np.random.default_rng(0).integers(3, size=3000)]
    found = calibrate_shortlist(model, truth, target=0.1, most=3)
    assert found.certified and found.mean_size == 2
    assert found.policy(model[:2]).tolist() == [[0, -1, -1], [0, 1, 2]]


def test_a_looser_target_keeps_shorter_lists_and_a_list_of_one_is_the_papers_policy():
    loss, weight = population()
    place, truth = draw(loss, weight, 3000, np.random.default_rng(0))
    tables = (loss[place], truth, weight[place])
    tight, loose = (calibrate_shortlist(*tables, target=each, most=4) for each in (0.15, 0.5))
    assert tight.certified and 1 < loose.mean_size < tight.mean_size < 4
    assert tight.mean_size == (tight.policy(loss[place], weight[place]) >= 0).sum() / 3000
    one, plain = calibrate_shortlist(*tables, most=1), calibrate(*tables)
    assert one.upper_bound == plain.upper_bound
    assert np.array_equal(one.policy(loss, weight)[:, 0], plain.policy(loss, weight))


def false_bounds(model_of, bound, runs, leak=False):
    loss, weight = population()
    generator, failures = np.random.default_rng(1), 0
    model = model_of(loss, weight)
    for _ in range(runs):
        place, truth = draw(loss, weight, 80, generator)
        used = model
        if leak:  # the model learns each place's outcome from the calibration rows themselves
            place = np.arange(40)
            outcome = (weight.cumsum(axis=1) > generator.random((40, 1))).argmax(axis=1)
            used = (loss, np.eye(5)[outcome])
            place, truth = place.repeat(2), loss[place, outcome].repeat(2, axis=0)
        found = calibrate_shortlist(
            *(used[0][place], truth, used[1][place], CVaR(0.5), 0.45, 0.2, 2, bound),
            most=2,
            rehearsal=used,
        )
        failures += found.upper_bound < true_risk(CVaR(0.5), found.policy(*used), loss, weight)
    return failures


MODELS = {
    "right": lambda loss, weight: (loss, weight),
    "too sure": lambda loss, weight: (loss, np.eye(5)[weight.argmax(axis=1)] + 1e-3),
    "of other places": lambda loss, weight: (loss[::-1], weight),
}


@pytest.mark.parametrize(("bound", "runs"), [("betting", 30), ("planned", 12)])
@pytest.mark.parametrize("model", MODELS)
def test_the_stated_bound_is_false_no_more_often_than_delta(model, bound, runs):
    assert false_bounds(MODELS[model], bound, runs) <= 0.2 * runs


def test_that_test_fails_on_a_model_that_has_seen_the_calibration_rows():
    assert false_bounds(MODELS["right"], "betting", 15, leak=True) > binom.isf(1e-3, 15, 0.2)


@pytest.mark.parametrize("bound", ["hoeffding", "hoeffding_bentkus", "bernstein", "betting"])
def test_a_group_is_one_sample(bound):
    loss, weight = population()
    place, truth = draw(loss, weight, 200, np.random.default_rng(2))
    tables, options = (
        (loss[place], truth, weight[place]),
        {"most": 2, "reserves": 2, "bound": bound},
    )
    once = calibrate_shortlist(*tables, **options)
    thrice = (each.repeat(3, axis=0) for each in tables)
    grouped = calibrate_shortlist(*thrice, groups=np.arange(600) // 3, **options)
    assert (grouped.n, grouped.mean_size) == (200, pytest.approx(once.mean_size))
    assert grouped.upper_bound == pytest.approx(once.upper_bound)


def test_hoeffdings_bound_shares_delta_among_every_candidate():
    model = np.tile([0, 1.0], (500, 1, 1))
    found = calibrate_shortlist(model, model[:, 0], reserves=[0.0], bound="hoeffding", most=2)
    candidates = 24 + 2  # prices, and fixed sizes
    assert found.upper_bound == pytest.approx(5 * math.sqrt(math.log(candidates / 0.05) / 1000))


@pytest.mark.parametrize("most", [0, 7, 1.5, True])
def test_a_list_that_cannot_be_is_refused(most):
    loss, _ = population()
    with pytest.raises(InputError, match="most is"):
        calibrate_shortlist(loss, loss[:, 0], most=most)


def test_the_policy_is_the_same_in_single_precision():
    model = np.array([[0, 1.0]] * 20 + [[1, 0.0]] * 5)
    found = calibrate_shortlist(model, np.tile(model, (80, 1)), reserves=[0, 0.25], most=2)
    assert found.policy(model).tolist() == found.policy(np.float32(model)).tolist() == [[0, 1]]
