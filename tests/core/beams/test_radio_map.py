import numpy as np
import pytest
from scipy.stats import chi2, norm

from riskbeam.beams.radio_map import REACH, Lattice, RadioMapModel

POINTS = np.indices((80, 80)).reshape(2, -1).T - 40.0
LATTICE = Lattice(1.0, ((6.0, 0.0), (-6.0, 1.0)), (0.75, 0.25), 2.0)


def test_the_weights_have_the_errors_mean_and_variance():
    points, weight = RadioMapModel(LATTICE, POINTS, np.ones(6400, bool))(np.array([[0.3, -2.6]]))
    at = POINTS[points[0]]
    mean = weight[0] @ at
    assert mean == pytest.approx([0.3 + 3, -2.6 + 0.25], abs=0.02)
    within = 4 * chi2.cdf(REACH**2, 4) / chi2.cdf(REACH**2, 2)  # a Gaussian cut off at a circle
    assert weight[0] @ (at - mean) ** 2 == pytest.approx([within + 27, within + 3 / 16], rel=0.01)


def test_only_served_points_weigh_and_a_dark_place_borrows_the_nearest():
    served = POINTS[:, 0] > 5.5
    model = RadioMapModel(LATTICE, POINTS, served)
    estimates = np.array([[0.0, 0], [-30, 7], [-500, 7]])
    points, weight = model(estimates)
    assert served[points[weight > 0]].all() and weight.sum(axis=1) == pytest.approx(1)
    assert weight[1] @ POINTS[points[1]] == pytest.approx([6, 7.25], abs=0.5)
    assert model.served_share(estimates) == pytest.approx([0.75 * norm.sf(-0.25), 0, 0], abs=0.01)
