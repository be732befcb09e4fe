"""How often a survey claims too much."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.ndimage import gaussian_filter

from riskbeam.calibration.oce.bounds.shares import share_bound
from riskbeam.measured.survey import bounds, drawing
from riskbeam.measured.survey.route import short_walk, walk_length
from riskbeam.settings import Rectangle
from support import ROOT
from surveys import campus, false_claims

DUKE, DELTA = ROOT.parent / "shared/duke", 0.05
SHORT_CUTS = ("and those spots dropped", "best reading", "stretch")


@pytest.mark.skipif(not DUKE.exists(), reason="needs the campus walk test")
@pytest.mark.slow
def test_2000_surveys_of_a_real_campus_are_false_within_delta_and_no_short_cut_is():
    area, walk, _ = campus(DUKE)
    false = false_claims(area, walk, -128, runs=2000)
    assert 0 < false["survey"] <= DELTA
    assert max(false["weak blocks missed"], false["worst 5 %"]) <= DELTA
    assert min(false[each] for each in SHORT_CUTS) > 2 * DELTA


@pytest.mark.slow
def test_likewise_in_a_simulated_town():
    luck = np.random.default_rng(0)
    shadow = gaussian_filter(luck.normal(size=(120, 120)), 20)
    level = -100 + 10 * shadow / shadow.std() + luck.normal(0, 3, shadow.shape)
    x, y = 4.0 * np.indices(level.shape).reshape(2, -1)
    area = pd.DataFrame({"x": x, "y": y, "rsrp": level.ravel().round(2)})
    false = false_claims(area, np.arange(len(area)), area.rsrp.quantile(0.05).round(1), runs=300)
    assert false["survey"] <= stats.binom.ppf(0.99, 300, DELTA) / 300
    assert min(false[each] for each in SHORT_CUTS) > 2 * DELTA


@pytest.mark.parametrize(("passed", "spots"), [(59, 59), (293, 300), (1, 7), (0, 9)])
def test_the_bound_is_clopper_and_pearsons(passed, spots):
    expected = stats.binomtest(passed, spots, alternative="greater").proportion_ci(0.95).low
    assert share_bound(passed, spots, DELTA) == pytest.approx(expected)


def test_it_takes_59_spots_and_the_chance_of_acceptance_is_that_of_brute_force():
    assert bounds.spots_that_will_do(np.ones(1), 0.95, DELTA) == 59  # 0.95 ** 59 < 0.05
    assert bounds.spots_that_will_do(np.array([0.94]), 0.95, DELTA) is None
    passed = np.random.default_rng(0).binomial(300, [0.96, 0.98], (20_000, 2))
    accepted = stats.binom.sf(passed - 1, 300, 0.95) <= DELTA
    found = bounds.chance_of_acceptance(np.array([0.96, 0.98]), 300, 0.95, DELTA)
    assert found == pytest.approx(accepted.mean(), abs=0.01)


@pytest.mark.parametrize("holes", [0, 0.004, 0.03])
def test_the_bound_on_the_worst_twentieth_holds_with_holes_and_closes_in(holes):
    def level(u):
        return np.where(u < holes, -156, stats.norm.ppf(u, -95, 10))

    true, luck = level((np.arange(5000) + 0.5) / 1e5).mean(), np.random.default_rng(1)
    found = [bounds.worst_mean_bound(level(luck.random(300)), -156, DELTA) for _ in range(400)]
    assert np.mean(np.array(found) > true) <= DELTA
    many = bounds.worst_mean_bound(level(luck.random(20_000)), -156, DELTA)
    assert 0 < true - many < (true - np.median(found)) / 3


def test_spots_fall_evenly_wherever_a_user_can_stand():
    def stand(xy):
        return xy, xy[:, 0] > 25

    region, luck = Rectangle((0, 100), (0, 40)), np.random.default_rng(0)
    xy, square_metres = drawing.from_area(region, stand, 9000, luck)
    assert square_metres == pytest.approx(3000, 0.02)
    counts = np.histogram2d(*xy.T, 5, [(25, 100), (0, 40)])[0]
    assert counts.sum() == 9000 and stats.chisquare(counts.ravel()).pvalue > 0.01


def test_the_walk_meets_each_spot_once_and_is_near_the_shortest():
    """Beardwood, Halton and Hammersley's length is 0.7124 times the root of spots times area."""
    xy = np.random.default_rng(0).uniform(0, 500, (1000, 2))
    order = short_walk(xy)
    assert sorted(order) == list(range(1000))
    assert walk_length(xy[order]) < 1.15 * 0.7124 * np.sqrt(1000) * 500
