import numpy as np
import pytest
from scipy.stats import binom

from riskbeam.calibration import CVaR, Entropic, MeanVariance, SmoothCVaR
from riskbeam.calibration.oce.bounds.sequential import BettingTest

DELTA = 0.05
VALUES, CHANCES = np.array([0, 0.12, 0.3, 1]), np.array([0.6, 0.3, 0.08, 0.02])


def evidence(test, losses, counts=None, sample=None):
    counts = np.ones(len(losses), bool) if counts is None else counts
    sample = np.arange(len(losses)) if sample is None else sample
    return test.update(test.start(), losses, counts, sample)[1]


@pytest.mark.parametrize(
    "risk", [CVaR(0.2), CVaR(1), SmoothCVaR(0.2, 0.05), MeanVariance(3), Entropic(5)], ids=str
)
def test_at_the_limit_one_game_is_at_best_fair_and_past_it_none_is(risk):
    true = risk.risk(VALUES, CHANCES)
    payoffs = BettingTest(risk, true, 1).payoffs(VALUES)
    assert payoffs.min() >= 0 and 0.9 < (CHANCES @ payoffs).min() <= 1 + 1e-12
    assert (CHANCES @ BettingTest(risk, 0.9 * true, 1).payoffs(VALUES)).min() > 1


def test_false_alarms_stay_within_delta_at_the_limit_and_come_for_certain_past_it():
    generator, runs = np.random.default_rng(0), 100
    for share, fewest, most in ((0.05, 0, binom.ppf(0.99, runs, DELTA)), (0.1, runs, runs)):
        test = BettingTest(CVaR(0.2), 0.25, 1)  # the risk is share / 0.2
        draws = generator.random((runs, 2000)) < share
        assert fewest <= sum(evidence(test, each).max() >= 1 / DELTA for each in draws) <= most


def test_a_long_good_stretch_hardly_delays_the_alarm():
    test, bad = BettingTest(CVaR(0.2), 0.25, 1), np.full(50, 0.7)
    delays = [
        np.argmax(evidence(test, np.append(np.zeros(good), bad)) >= 1 / DELTA) - good
        for good in (0, 100_000)
    ]
    assert 0 < delays[0] < delays[1] < 12


def test_the_evidence_is_the_sum_over_gamblers_who_start_at_every_sample():
    test, losses = BettingTest(CVaR(0.2), 0.25, 1), np.array([0.1, 0.9, 0.0, 0.6, 0.8])
    stakes = np.array([0.9, *2.0 ** -np.arange(1, 10)])
    factors = 1 - stakes + stakes * test.payoffs(losses)[..., None]
    given = -np.diff(1 / np.log(np.arange(6) + np.e))
    held = sum(given[k] * factors[k:].prod(axis=0).mean(axis=1) for k in range(5))
    assert evidence(test, losses)[-1] == pytest.approx(held.min() + 1 - given.sum())


@pytest.mark.slow
def test_drives_that_only_touch_the_map_weigh_by_their_share_in_it():
    # Nine drives in ten lose everything in their one row inside; the tenth stays and loses nothing.
    drive, step = np.indices((3000, 50)).reshape(2, -1)
    stays = np.random.default_rng(0).random(3000)[drive] < 0.1
    inside, losses = stays | (step == 0), (~stays).astype(float)  # the mean inside is 9 / 59
    assert evidence(BettingTest(CVaR(1), 0.2, 1), losses, inside, drive).max() < 1 / DELTA
    assert evidence(BettingTest(CVaR(1), 0.1, 1), losses, inside, drive).max() > 1 / DELTA
