import numpy as np
import pyproj
import pytest

from riskbeam.geodesy import EQUIRECTANGULAR, Frame, known_projection

MUNICH = (48.14, 11.58)


def around(origin, metres):
    """Latitudes and longitudes along geodesics, and the same as east and north."""
    bearing = np.arange(10.0, 360, 40)
    start = np.broadcast_to(origin[::-1], (9, 2)).T
    lon, lat, _ = pyproj.Geod(ellps="WGS84").fwd(*start, bearing, np.full(9, metres))
    return np.c_[lat, lon], metres * np.c_[np.sin(np.radians(bearing)), np.cos(np.radians(bearing))]


@pytest.mark.parametrize("origin", [MUNICH, (-33.9, 151.2), (-16.8, 179.99), (78.2, 15.6), (0, 0)])
def test_the_local_frame_keeps_distances_and_bearings_in_both_directions(origin):
    degrees, xy = around(origin, 5000)
    assert Frame(origin).to_metres(degrees) == pytest.approx(xy, abs=0.002)
    assert Frame(origin).to_degrees(xy) == pytest.approx(degrees, abs=1e-7)
    assert Frame(origin).to_metres(degrees[:1]) == pytest.approx(xy[:1], abs=0.002)


@pytest.mark.parametrize("origin", [MUNICH, (-16.8, 179.99)])
def test_the_frame_of_a_drive_test_gives_its_degrees_back(origin):
    degrees, frame = around(origin, 5000)[0], Frame(origin, EQUIRECTANGULAR)
    assert frame.to_degrees(frame.to_metres(degrees)) == pytest.approx(degrees, abs=1e-9)


def test_blosm_is_a_transverse_mercator_on_a_sphere():
    degrees = around((1.35, 103.8), 1000)[0]
    lat, lon = np.radians(degrees - [0, 103.8]).T
    east, north = np.arctanh(np.sin(lon) * np.cos(lat)), np.arctan2(np.tan(lat), np.cos(lon))
    expected = 6378137 * np.c_[east, north - np.radians(1.35)]
    assert Frame((1.35, 103.8), "blosm").to_metres(degrees) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("origin", "projection", "code", "unit"),
    [
        (MUNICH, "utm", 32632, 1),
        ((-33.9, 151.2), "utm", 32756, 1),
        ((60.39, 5.32), "utm", 32632, 1),  # Bergen, west of its zone
        (MUNICH, "EPSG:31468", 31468, 1),  # north first, on another datum
        ((40.7, -74.0), "EPSG:2263", 2263, 1200 / 3937),
    ],
)
def test_a_grid_counts_metres_from_the_origin_or_from_its_own(origin, projection, code, unit):
    degrees = np.vstack([origin, around(origin, 1000)[0]])
    grid = unit * np.transpose(pyproj.Proj(code)(*degrees.T[::-1]))
    if code == 31468:
        grid = np.transpose(pyproj.Transformer.from_crs(4326, code).transform(*degrees.T))[:, ::-1]
    frame = Frame(origin, projection)
    assert frame.to_metres(degrees) == pytest.approx(grid - grid[0], abs=1e-3)
    assert frame.to_degrees(grid - grid[0]) == pytest.approx(degrees, abs=1e-7)
    assert Frame.of(None, f"EPSG:{code}").to_metres(degrees) == pytest.approx(grid, abs=1e-3)


def test_a_file_that_names_no_projection_keeps_its_formula_also_across_the_date_line():
    # On WGS 84 at 45 degrees, a degree is 78,847 m to the east and 111,132 m to the north.
    frame = Frame.of([45, 179.995], None)
    assert frame.projection == EQUIRECTANGULAR
    found = frame.to_metres(np.array([[45.01, -179.995]]))
    assert found == pytest.approx(np.array([[788.47, 1111.32]]), abs=0.01)


def test_a_place_that_the_projection_cannot_show_is_far_away():
    assert np.abs(Frame((0, 0)).to_metres(np.array([[0, 90], [95, 0]]))).max(axis=1).min() > 1e7


def test_a_projection_is_taken_as_people_write_it():
    assert [*map(known_projection, ["UTM", 25832, "epsg:25832"])] == ["utm", *["EPSG:25832"] * 2]
    for wrong, cause in {4326: "no projection", 99999: "no EPSG code", "tm": "should be"}.items():
        with pytest.raises(ValueError, match=cause):
            known_projection(wrong)
