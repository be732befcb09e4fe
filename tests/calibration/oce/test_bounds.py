import dataclasses

import numpy as np
import pytest
from mapie.risk_control.methods import compute_hoeffding_bentkus_p_value
from scipy.stats import binom

from riskbeam.calibration.oce.bounds.mean_bounds import BOUNDS, Evidence, Population, usual_stakes

DELTA, TRIALS = 0.1, 300

# Each draws (trials, n) losses, and knows its mean.
HARD = {
    "rare and large": (lambda g, size: (g.random(size) < 0.02) * 1.0, 0.02),
    "two values": (lambda g, size: np.where(g.random(size) < 0.5, 0.1, 0.93), 0.515),
    "nearly always one": (lambda g, size: (g.random(size) < 0.97) * 1.0, 0.97),
    "constant": (lambda g, size: np.full(size, 0.3), 0.3),
    "all zero": (lambda g, size: np.zeros(size), 0.0),
    "all one": (lambda g, size: np.ones(size), 1.0),
    "sorted": (lambda g, size: np.sort(g.beta(0.3, 2.7, size), axis=1), 0.1),
}


def evidence_of(rows):
    return Evidence.joined([Evidence.of(row, 0.0, 1.0) for row in rows])


def cases_missed_too_often(bound):
    failed = []
    for name, (draw, mean) in HARD.items():
        for n in (1, 2, 7, 40, 400):
            upper = bound(evidence_of(draw(np.random.default_rng(n), (TRIALS, n))), DELTA)
            if (~(upper >= mean - 1e-12)).sum() > binom.ppf(0.999, TRIALS, DELTA):
                failed.append((name, n))
    return failed


@pytest.mark.parametrize("name", BOUNDS)
def test_a_bound_holds_to_its_delta_on_hard_losses(name):
    assert cases_missed_too_often(BOUNDS[name].upper) == []


def test_the_same_trial_fails_the_normal_approximation():
    def normal(evidence, delta):
        return evidence.mean + 1.2816 * np.sqrt(evidence.variance / evidence.n)

    assert ("rare and large", 40) in cases_missed_too_often(normal)


@pytest.mark.parametrize("name", BOUNDS)
@pytest.mark.parametrize("n", [1, 10, 120])
def test_on_coins_the_exact_chance_of_failure_is_within_delta(name, n):
    heads = np.arange(n + 1)
    upper = BOUNDS[name].upper(evidence_of((np.arange(n) < heads[:, None]) * 1.0), DELTA)
    worst = [binom.pmf(heads, n, p)[upper < p].sum() for p in np.minimum(upper + 1e-9, 1)]
    assert max(worst) <= DELTA


def test_hoeffding_bentkus_is_where_mapies_p_value_reaches_delta():
    losses = np.random.default_rng(0).beta(1, 6, 500)
    upper = BOUNDS["hoeffding_bentkus"].upper(evidence_of([losses]), 0.01)[0]
    p_value = compute_hoeffding_bentkus_p_value(np.array([losses.mean()]), 500, upper)
    assert p_value.item() == pytest.approx(0.01, rel=1e-6)


def test_bernstein_equals_its_formula():
    losses = np.random.default_rng(0).beta(1, 6, 500)
    log = np.log(2 / 0.01)
    expected = losses.mean() + np.sqrt(2 * losses.var(ddof=1) * log / 500) + 7 * log / (3 * 499)
    assert BOUNDS["bernstein"].upper(evidence_of([losses]), 0.01)[0] == pytest.approx(
        expected, rel=1e-12
    )


def test_at_the_betting_bound_the_exact_capital_has_just_reached_one_over_delta():
    losses = np.random.default_rng(0).beta(1, 6, 500)
    upper = BOUNDS["betting"].upper(evidence_of([losses]), 0.01)[0]
    stakes, prior = usual_stakes(500)
    capital = prior @ np.prod(1 + stakes[:, None] * (upper - losses) / (1 - upper), axis=1)
    assert prior.sum() == pytest.approx(1)
    assert 100 <= capital < 101


@pytest.mark.parametrize("name", BOUNDS)
def test_sorting_the_losses_changes_no_bound(name):
    losses = np.random.default_rng(0).beta(1, 6, 500)
    upper = BOUNDS[name].upper(evidence_of([losses, np.sort(losses), np.sort(losses)[::-1]]), DELTA)
    assert upper == pytest.approx(upper[0], abs=1e-9)


@pytest.mark.parametrize("name", ["betting", "hoeffding_bentkus"])
def test_solving_only_for_the_lowest_bound_finds_the_same_one(name):
    generator, offsets = np.random.default_rng(0), np.linspace(0, 0.3, 9)
    excess = np.maximum(generator.beta(1, 8, (3000, 1)) - offsets, 0)
    population = Population.of(5 * excess, np.zeros(9), 5 * (1 - offsets))
    sets = Evidence.joined(
        [population.evidence(generator.integers(3000, size=200)) for _ in "abcdef"]
    )
    every, few = (
        offsets + BOUNDS[name].upper(each, 0.01).reshape(6, 9)
        for each in (sets, dataclasses.replace(sets, offsets=offsets))
    )
    assert np.array_equal(few.min(axis=1), every.min(axis=1))
    assert (few >= every).all() and (few > every).any()
