import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

from riskbeam.measured.fitting.kernels import LeftOver, fitted_kernel, usual_kernel
from riskbeam.twins.fitted_rows import FittedRows
from riskbeam.twins.kriging import Kernel, Kriging

KERNEL = Kernel(noise_db=2, near_db=3, near_m=12, far_db=5, far_m=70, radial_db=1e-6)
THEIRS = 9 * Matern(12, nu=0.5) + 25 * Matern(70, nu=0.5)


def field(count, seed=0):
    random = np.random.default_rng(seed)
    xy = random.uniform(-300, 300, (count, 2))
    covariance = THEIRS(xy) + 4 * np.eye(count)
    return xy, np.linalg.cholesky(covariance) @ random.normal(size=(count, 1))


def kriging_of(xy, values, kernel=KERNEL, cell=0):
    zeros = np.zeros(len(xy))
    kriging = Kriging(kernel, np.zeros((2, 2)), xy, np.full(len(xy), cell), values, zeros, zeros)
    return lambda cell, places, shadow_db=0: kriging(
        cell, places, np.zeros(len(places)) + shadow_db
    )


@pytest.mark.parametrize(("count", "within"), [(200, 1e-3), (1500, 0.1)])
def test_it_agrees_with_scikit_learn_also_where_it_takes_only_the_neighbours(count, within):
    xy, values = field(count)
    places = np.random.default_rng(1).uniform(-400, 400, (300, 2))
    reference = GaussianProcessRegressor(THEIRS, alpha=4, optimizer=None).fit(xy, values)
    mean, deviation = reference.predict(places, return_std=True)
    found = kriging_of(xy, values)(0, places)
    assert np.sqrt(np.mean((found.mean[:, 0] - mean) ** 2)) < within
    assert np.sqrt(found.variance) == pytest.approx(deviation, abs=within)
    assert kriging_of(xy, values)(0, places[7:8]).mean == pytest.approx(found.mean[7:8], abs=1e-3)


def test_a_cell_without_readings_gets_nothing():
    found = kriging_of(*field(30))(1, np.zeros((2, 2)))
    assert (
        not found.mean.any()
        and found.variance == pytest.approx(34)
        and np.isinf(found.metres).all()
    )


def test_a_reading_tells_more_along_the_line_from_the_mast_than_across_it():
    kriging = kriging_of(np.array([[200.0, 0]]), np.array([[10.0]]), Kernel())
    along, across = kriging(0, np.array([[300.0, 0], [200, 100]])).mean[:, 0]
    assert along > 1.5 * across > 0


def test_a_reading_tells_more_in_as_deep_a_shadow():
    kernel, places = Kernel(2, 1e-6, 10, 1e-6, 60, 1e-6, shaded_db=4), np.full((2, 2), [200.0, 100])
    found = kriging_of(np.array([[200.0, 0]]), np.array([[10.0]]), kernel)(0, places, [0, 30])
    expected = 10 * 16 / (16 + 4) * np.exp(-100 / 200 - np.square([0, 30 / 15]))
    assert found.mean[:, 0] == pytest.approx(expected, rel=1e-4)


def test_errors_that_follow_the_shadow_are_found_to():
    random, zeros = np.random.default_rng(0), np.zeros(400)
    xy, shadow = random.uniform(-300, 300, (400, 2)), random.uniform(0, 40, 400)
    points, noise = np.column_stack([xy, zeros, shadow]), random.normal(0, 2, (400, 1))
    alike = np.exp(-cdist(xy, xy) / 200 - np.square(shadow[:, None] - shadow) / 15**2)
    errors = np.linalg.cholesky(16 * alike) @ random.normal(size=(400, 1))
    following, blind = (
        fitted_kernel([LeftOver(points, k, zeros, k[:, :0])], usual_kernel(xy, shaded=True))
        for k in (noise + errors, noise)
    )
    assert following.shaded_db > 3 > 1 > blind.shaded_db
    assert following.noise_db == pytest.approx(2, 0.2)


def test_the_kernel_of_a_simulated_field_is_found_and_pure_noise_gets_hardly_any():
    def fitted(xy, values):
        points, zeros = np.column_stack([xy, 0 * xy]), np.zeros(len(xy))
        return LeftOver(points, values, zeros, values[:, :0])

    found = fitted_kernel([fitted(*field(400, k)) for k in range(3)], Kernel())
    assert found.variance + found.noise_db**2 == pytest.approx(38, 0.2)
    assert 40 < found.far_m < 120 and found.radial_db < 2.5
    noise = fitted_kernel(
        [fitted(field(400)[0], np.random.default_rng(2).normal(size=(400, 1)))], Kernel()
    )
    assert noise.variance < 0.3 and noise.variance + noise.noise_db**2 == pytest.approx(1, 0.2)


@pytest.mark.parametrize(("metres", "digits"), [(0, 9), (1.1, 2), (1.1, 1), (0.11, 0), (1.1, 0)])
def test_fitted_sweeps_are_known_again_when_rounded_and_others_are_not(metres, digits):
    random = np.random.default_rng(0)
    xy, db = random.uniform(0, 30, (400, 2)), random.uniform(-30, 0, (400, 16))
    fitted = FittedRows.of_sweeps(xy[:100], 10 ** ((db - db.max(axis=1, keepdims=True))[:100] / 10))
    db = (db - 71.3).round(digits)
    again = FittedRows.of_sweeps(xy + metres, 10 ** ((db - db.max(axis=1, keepdims=True)) / 10))
    assert fitted.among(again).tolist() == [True] * 100 + [False] * 300
    assert FittedRows.of_places(xy[:9]).among(again).sum() == 9 * (metres < 0.15)
