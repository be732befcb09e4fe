import itertools
import math

import numpy as np
import pytest

from riskbeam.calibration import calibrate_var, optimize_var


def options(loss, weight):
    """Every (level, coverage, action) of one x, and the top of the range."""
    listed = [
        (level, weight[column <= level].sum(), action)
        for action, column in enumerate(loss.T)
        for level in column
    ]
    return [*listed, (1.0, 1 + 1e-9, loss.max(axis=0).argmin())]


def choose(listed, price):
    return min(listed, key=lambda option: option[0] - price * option[1])


def prices_to_try(all_options):
    """Just above every price at which any choice can change."""
    slopes = {
        (a[0] - b[0]) / (a[1] - b[1])
        for listed in all_options
        for a, b in itertools.combinations(listed, 2)
        if abs(a[1] - b[1]) > 1e-12
    }
    return [0.0, *sorted(slope * (1 + 1e-5) for slope in slopes if slope > 0)]


def covers(listed, losses, price):
    level, _, action = choose(listed, price)
    return losses[action] <= level


@pytest.mark.parametrize("seed", range(6))
def test_the_price_is_the_lowest_that_covers_enough_by_brute_force(seed):
    generator = np.random.default_rng(seed)
    model, truth = generator.random((14, 3, 3)), generator.random((14, 3))
    weight = generator.dirichlet(np.ones(3), 14)
    listed = [options(*each) for each in zip(model, weight, strict=True)]
    price = next(
        price
        for price in prices_to_try(listed)
        if sum(covers(*each, price) for each in zip(listed, truth, strict=True))
        >= math.ceil(15 * 0.7)
    )
    found = calibrate_var(model, truth, weight, alpha=0.3)
    assert found.price == pytest.approx(price, rel=2e-5)
    decisions, expected = found.decide(model, weight), [choose(each, price) for each in listed]
    assert decisions.actions.tolist() == [action for _, _, action in expected]
    assert decisions.levels.tolist() == [level for level, _, _ in expected]


def test_coverage_is_reached_even_when_the_model_never_saw_such_losses():
    model, truth = np.full((20, 2, 1), 0.1), np.full((20, 1), 0.9)
    assert calibrate_var(model, truth).decide(model).levels.tolist() == [1.0] * 20


def test_too_few_points_give_the_set_of_everything():
    assert calibrate_var([[0.1], [0.6]], [[0.1]] * 3).decide([[0.1], [0.6]]).sets.all()


@pytest.mark.parametrize("seed", range(4))
def test_each_label_gets_the_price_of_their_algorithm_1(seed):
    generator = np.random.default_rng(seed)
    cost, weight = generator.random((4, 3)), generator.dirichlet(np.ones(4), 16)
    truth, listed = cost[generator.integers(4, size=10)], [options(cost, each) for each in weight]
    found = calibrate_var(cost, truth, weight[:10], alpha=0.3).decide_by_label(cost, weight[10:])
    prices = prices_to_try(listed)
    covered = [sum(covers(*each, p) for each in zip(listed, truth, strict=False)) for p in prices]
    for x, y in itertools.product(range(6), range(4)):
        inside = [covers(listed[10 + x], cost[y], price) for price in prices]
        first = next(k for k in range(len(prices)) if covered[k] + inside[k] >= 11 * 0.7)
        assert found.sets[x, y] == inside[first]
        assert found.prices[x, y] == pytest.approx(prices[first], rel=2e-5)
    assert found.levels.tolist() == [
        cost[each].max(axis=0, initial=-np.inf).min() for each in found.sets
    ]


def test_the_conditional_form_has_the_lowest_quantile_for_each_x():
    loss = np.random.default_rng(0).random((30, 10, 4))
    quantiles = np.quantile(loss, 0.7, axis=1, method="inverted_cdf")
    found = optimize_var(loss, alpha=0.3)
    assert np.array_equal(found.levels, quantiles.min(axis=1))
    assert np.array_equal(found.actions, quantiles.argmin(axis=1))


def test_the_marginal_form_gives_up_on_the_dear_x():
    loss = [[[0.1], [0.2]], [[0.1], [0.9]]]
    assert optimize_var(loss, alpha=0.25, form="marginal").levels.tolist() == [0.2, 0.1]
    assert optimize_var(loss, alpha=0.25).levels.tolist() == [0.2, 0.9]


@pytest.mark.parametrize("scale", [0, 1e-320, 1e-30, 1, 1e300])
@pytest.mark.parametrize("power", [1, 3, 41])  # high ones crowd the values at 0
def test_levels_rise_as_numpy_sorts_them(scale, power):
    values = scale * np.random.default_rng(0).uniform(-1, 1, 700).round(3) ** power
    for alpha, rank in ((0.9, 70), (0.5, 350), (0.001, 700)):
        assert optimize_var(values[:, None], alpha=alpha).levels[0] == np.sort(values)[rank - 1]
