"""`benchmarks/dependence.py` has the rates over many more runs."""

from functools import partial

import numpy as np
import pytest

from dependence import ORDERS, PLACES, SQUARE, devices, heard, independent, warned, warnings_on
from riskbeam.measured.independence import dependence


@pytest.mark.parametrize("order", ORDERS)
def test_devices_that_are_logged_together_get_the_warning(order):
    found = [warned(partial(devices, count, 1200, order), 4) for count in (2, 3, 8, 17, 30)]
    assert sum(found) >= 19


@pytest.mark.parametrize("places", PLACES)
def test_independent_rows_do_not(places):
    assert sum(warned(partial(independent, places, n), 10) for n in (40, 600)) <= 1


def test_a_long_lag_is_named():
    assert (
        "Rows 250 apart" in warnings_on(devices(250, 2000, "in turn", np.random.default_rng(0)))[0]
    )


@pytest.mark.parametrize("error", ["position", "level"])
def test_a_devices_own_error_shows_even_where_its_places_are_random(error):
    generator, device = np.random.default_rng(0), np.arange(1200) % 6
    true = generator.uniform(0, (300, 4), (1200, 2))
    own = generator.normal(0, 15 if error == "position" else 4, (6, 1))[device]
    db = heard(true, SQUARE, generator)
    rows = (true + own * [1, 0], db) if error == "position" else (true, db + own)
    assert "share an error" in warnings_on(rows)[0]


@pytest.mark.parametrize(
    ("speed", "jitter", "sign"), [(2, 0.02, "tracks"), (0, 0.3, "stand still")]
)
def test_no_shuffle_hides_tracks_or_parked_devices(speed, jitter, sign):
    generator = np.random.default_rng(0)
    heading = np.exp(1j * generator.uniform(0, 7, (20, 1)))
    places = generator.uniform(0, 300, (20, 2)) @ [[1], [1j]] + speed * np.arange(50) * heading
    position = generator.permutation(places.view(float).reshape(-1, 2))
    position += generator.normal(0, jitter, position.shape)
    assert sign in warnings_on((position, heard(position, SQUARE, generator)))[0]


@pytest.mark.parametrize(("rows_each", "warned"), [(8, True), (24, True), (None, False)])
def test_stretches_of_time_are_no_drives_but_devices_are(rows_each, warned):
    count = 8 if rows_each else 40
    position, db = devices(count, 1200, "in turn", np.random.default_rng(1))
    group = np.arange(1200) // rows_each if rows_each else np.arange(1200) % count
    assert bool(dependence(position, group, db.max(axis=1))) == warned
