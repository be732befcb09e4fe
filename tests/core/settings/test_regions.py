import numpy as np
import pytest
from matplotlib.path import Path

from riskbeam.errors import InputError
from riskbeam.scenes.catalog import open_experiment
from riskbeam.settings import Rectangle, Sector

REGIONS = [
    (Rectangle((-3, 5), (10, 12)), 16),
    (Sector((8, 21), (20, 250), 62, 120), np.pi * (250**2 - 20**2) / 3),
    (Sector((6e5, 5e6), (0, 10), 175, 30), np.pi * 100 / 12),
    (Sector((0, 0), (5, 10), -300, 360), np.pi * 75),
]


@pytest.mark.parametrize(("region", "area"), REGIONS)
def test_draws_are_even_by_area_within_the_outline_and_fill_the_box(region, area):
    generator = np.random.default_rng(0)
    drawn, (low, high) = region.spread(generator.random((50_000, 2))), region.box
    anywhere = generator.uniform(low, high, (50_000, 2))
    inside = region.contains(anywhere)
    assert region.contains(drawn).all()
    assert inside.mean() == pytest.approx(area / np.prod(high - low), abs=0.01)
    assert (Path(region.outline).contains_points(anywhere) != inside).mean() < 0.001
    levels = [0, 0.1, 0.5, 0.9, 1]
    gap = np.quantile(drawn, levels, axis=0) - np.quantile(anywhere[inside], levels, axis=0)
    assert (np.abs(gap) < 0.02 * (high - low)).all()


def test_a_sector_that_is_set_replaces_the_rectangle_of_the_file():
    region = open_experiment("munich", ["users.distance=[20,250]"]).settings.region
    assert region == Sector((8.5, 21), (20, 250), 62, 120)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("users.distance=[20,250] users.x=[0,1] users.y=[0,1]", "or distance for a sector"),
        ("users.sector_deg=90", "needs distance"),
        ("users.distance=[250,20]", "lowest, highest"),
        ("scene.origin=[148,11]", "scene.origin"),
    ],
)
def test_an_unclear_region_is_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        open_experiment("munich", [given])


def test_the_place_on_the_globe_does_not_shape_a_dataset():
    placed = open_experiment("street_canyon", ["scene.origin=[48.1,11.6]"])
    assert placed.recipe() == open_experiment("street_canyon").recipe()
