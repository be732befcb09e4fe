"""The way over roofs, against ITU-R P.526 and brute force."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy.special import fresnel

import riskbeam
from riskbeam.simulate.engine.diffraction.over_roofs import OverRoofs, knife_edge_db
from support import box, free_space_db, lobe, plane, predicted, quad, write_msi, write_scene

WAVELENGTH = 299_792_458 / 3.5e9
ONE = "network.cells=cells.csv base_station.antennas=1 tracing.over_roofs=true users.floor=0"
ONE += " scene.indoor=false"
WALL = quad((200, -400, 0), (200, 400, 0), (200, 400, 20), (200, -400, 20))


def exact_db(nu):
    """The Recommendation's own loss, from the Fresnel integrals."""
    sine, cosine = fresnel(nu)
    return -20 * np.log10(np.hypot(1 - cosine - sine, cosine - sine) / 2)


def excess_db(meshes, users, *overrides, antenna="iso"):
    """Below free space, from (0, 0, 30)."""
    Path("cells.csv").write_text(f"name,x,y,z,rs_power,azimuth,antenna\nA,0,0,30,0,90,{antenna}\n")
    scene = write_scene(Path("scene.xml"), [("mat-itu_concrete", each) for each in meshes])
    found = predicted(scene, users, ONE, *overrides).rsrp_dbm
    return free_space_db(np.linalg.norm(np.subtract(users, [0, 0, 30]), axis=1)) - found


def behind(x, heights):
    return np.column_stack(np.broadcast_arrays(x, 3, heights)).astype(float)


def nu_of(edge, users):
    (x, z), far = edge, users[:, 0]
    above = z - (30 + (users[:, 2] - 30) * x / far)
    return above * np.sqrt(2 / WAVELENGTH * (1 / x + 1 / (far - x)))


def test_a_knife_edge_loses_what_the_fresnel_integrals_say():
    nu = np.linspace(-0.75, 60, 500)
    assert knife_edge_db(nu) == pytest.approx(exact_db(nu), abs=0.15)
    assert not knife_edge_db(np.array([-0.78, -5, np.nan])).any()


# ITU-R Study Group 3's validation examples for the delta-Bullington method: the Bullington loss of
# the actual profile. Of each profile, the two horizons alone decide it.
@pytest.mark.parametrize(
    ("km", "ends", "horizons", "mhz", "loss_db"),
    [
        (83.07993853, (850, 312), [(48.1, 570), (55.05, 548)], 2500, 37.229036),
        (132.315397, (619, 538), [(32.95, 556), (131.65, 539)], 2500, 44.812409),
        (17.39688966, (727, 599), [(12.7, 639)], 1000, 17.620406),
        (17.39688966, (737, 619), [(12.7, 639)], 200, 10.189909),
        (40.51112702, (740, 1428), [(2.3, 778)], 600, 15.308764),
        (40.51112702, (750, 1438), [(2.3, 778)], 1000, 7.870985),
        (40.51112702, (770, 1418), [(2.3, 778)], 2500, 0),
    ],
)
def test_hills_lose_what_the_itus_own_examples_say(km, ends, horizons, mhz, loss_db):
    bulged = [(1000 * at, z + 500 * at * (km - at) / 8500) for at, z in horizons]
    edges = np.array([[(x, -50, z), (x, 50, z)] for x, z in bulged], np.float32)
    user = np.array([[1000 * km, 0, ends[1] - ends[0]]])
    in_sight = np.array([all(z < np.interp(x, (0, 1000 * km), ends) for x, z in bulged)])
    found = OverRoofs(edges, edges, np.array([0, 0, ends[0]])).way(
        user, in_sight, np.zeros(1, bool), mhz * 1e6
    )
    assert found[0] == pytest.approx(loss_db, abs=0.01)


@pytest.mark.parametrize("meshes", [[WALL], [WALL, WALL], [box((150, -400, 0), (200, 400, 20))]])
def test_one_roof_is_a_knife_edge_on_both_sides_of_its_shadow(meshes):
    users = behind(400, np.linspace(1, 13, 60))
    found = excess_db(meshes, users, "tracing.max_depth=0")
    assert found == pytest.approx(exact_db(nu_of((200, 20), users)), abs=0.2)


def test_two_rows_are_one_edge_where_their_horizons_meet():
    rows = [box((90, -300, 0), (100, 300, 32)), box((240, -300, 0), (250, 300, 14))]
    users = behind(300, [2.0])
    x, z = np.linalg.solve([[-2 / 90, 1], [12 / 50, 1]], [30, 14 + 250 * 12 / 50])
    found = excess_db(rows, users, "tracing.max_depth=0")
    assert found == pytest.approx(exact_db(nu_of((x, z), users)), abs=0.2)


def test_a_ridge_of_the_ground_gets_the_correction_and_a_wall_does_not():
    ends = [(-50, 0), (150, 0), (200, 20), (250, 0), (400, 0)]
    slopes = [
        quad((a, -300, p), (b, -300, q), (b, 300, q), (a, 300, p))
        for (a, p), (b, q) in pairwise(ends)
    ]
    users = behind(300, [5.0, 10])
    knife = exact_db(nu_of((200, 20), users))
    found = excess_db(slopes, users, "tracing.max_depth=0 users.floor=unset")
    assert found == pytest.approx(knife + (1 - np.exp(-knife / 6)) * 10.006, abs=0.2)


@pytest.mark.parametrize("diffraction", ["false", "true"])
def test_the_level_is_continuous_where_the_line_of_sight_ends(diffraction):
    """Past a roof that slopes, so that its reflection does not begin there too."""
    users = behind(300, np.arange(11, 19, 0.02) + 0.007)
    block = box((170, -400, 0), (200, 400, 20))
    block[0][:4, 2] /= 2
    rays = f"tracing.max_depth=1 tracing.diffraction={diffraction}"
    found = excess_db([block], users, rays)
    assert np.abs(np.diff(found)).max() < 0.15 and abs(found[199] - 6) < 1
    alone = excess_db([block], users, rays, "tracing.over_roofs=false")
    assert not abs(alone[199] - alone[200]) < 4  # so the edge of the shadow lies between these


def test_power_that_a_ray_carries_over_the_roof_is_not_counted_again():
    users, block = behind(300, [2.0, 6, 10, 14]), box((170, -400, 0), (200, 400, 20))
    rays, way, both = (
        excess_db(
            [block], users, "tracing.max_depth=1", f"tracing.diffraction={a} tracing.over_roofs={b}"
        )
        for a, b in (("true", "false"), ("false", "true"), ("true", "true"))
    )
    assert np.abs(rays - way).max() < 4  # so that their sum would show, by over 1 dB
    assert both == pytest.approx(np.minimum(rays, way), abs=0.1)


def test_the_way_leaves_the_antenna_toward_the_roof():
    write_msi("own.msi", lobe(65), lobe(4))
    users = behind(220, [1.5])
    narrow, even = (excess_db([WALL], users, antenna=k) for k in ("own.msi", "iso"))
    assert even - narrow == pytest.approx(15 - lobe(4)(np.degrees(np.arctan(10 / 200))), abs=0.1)


def test_a_ray_under_a_bridge_keeps_its_power():
    bridge = box((100, -50, 25), (110, 50, 28))
    assert excess_db([bridge], behind(200, [1.5]), "tracing.max_depth=0") == pytest.approx(
        0, abs=0.01
    )


def test_the_way_bends_under_a_canopys_rim_and_never_passes_through_it():
    canopy, users = box((100, -200, 5.8), (160, 200, 6)), behind([125, 140, 159], 1.5)
    found = excess_db([canopy, plane(300)], users, "tracing.max_depth=0")
    longer = np.hypot(100, 24.2) + np.hypot(users[:, 0] - 100, 4.3) - np.hypot(users[:, 0], 28.5)
    assert found == pytest.approx(exact_db(2 * np.sqrt(longer / WAVELENGTH)), abs=0.2)


def test_profiles_of_random_blocks_are_those_of_brute_force():
    random = np.random.default_rng(1)
    low = random.uniform(-150, 150, (40, 2))
    low = low[np.abs(low + 10).max(axis=1) > 25]
    high = np.column_stack(
        [low + random.uniform(5, 20, low.shape), random.uniform(10, 45, len(low))]
    )
    turn = random.uniform(0, 2 * np.pi, 50)
    users = np.column_stack([260 * np.cos(turn), 260 * np.sin(turn), np.full(50, 1.5)])
    found = excess_db(
        [*map(box, np.pad(low, ((0, 0), (0, 1))), high)], users, "tracing.max_depth=0"
    )
    along, shaded = np.linspace(0, 260, 26001)[1:-1], 0
    for user, loss in zip(users, found, strict=True):
        xy = along[:, None, None] * user[:2] / 260
        roof = (((xy >= low) & (xy <= high[:, :2])).all(axis=2) * high[:, 2]).max(axis=1)
        out, back = ((roof - 30) / along).max(), ((roof - 1.5) / (260 - along)).max()
        if out > -28.5 / 260:
            x, shaded = (1.5 - 30 + back * 260) / (out + back), shaded + 1
            longer = np.hypot(x, out * x) + np.hypot(260 - x, 28.5 + out * x) - np.hypot(260, 28.5)
            assert loss == pytest.approx(exact_db(2 * np.sqrt(longer / WAVELENGTH)), abs=0.2)
    assert shaded > 20


@pytest.mark.slow
def test_channels_and_a_run_get_the_way_as_a_path(town, monkeypatch):
    monkeypatch.setattr("riskbeam.pipeline.channel_stages.draw_maps", lambda *_: {})
    users, files = [[20, 45, 1.5], [20, 0, 1.5]], []
    for way in (False, True):
        found = riskbeam.run_channels(town, users, f"out{way}", {"tracing.over_roofs": way})
        with riskbeam.open_channels(found.path) as file:
            files.append({name: values[()] for name, values in file.items()})
    rays, both = files
    assert (both["path_count"] - rays["path_count"]).tolist() == [1, 0] and not rays["path_gain"][0]
    assert np.abs(both["channel"][0]) ** 2 == pytest.approx(both["path_gain"][0], 1e-4)
    assert both["channel"][1] == pytest.approx(rays["channel"][1], 1e-3)
    shadow = {"tracing.over_roofs": True, "users.y": [44, 60], "model.step": 3}
    assert riskbeam.run(town, "run", shadow, figures=False).certificate.no_path == 0
