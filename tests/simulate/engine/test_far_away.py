import os
import subprocess
import sys

import numpy as np
import pytest
import sionna.rt as rt

from riskbeam import InputError
from riskbeam.simulate import trace
from riskbeam.simulate.agreement import error_db
from support import TOWN, plane, quad, write_scene

USERS = np.random.default_rng(0).uniform((-30, -15, 1), (55, 14, 2), (40, 3))
GROUND = ("itu_concrete", plane(12_000))


def scene_of(parts, station, path, shift=(0, 0, 0)):
    moved = [(material, (vertices + shift, faces)) for material, (vertices, faces) in parts]
    scene = rt.load_scene(str(write_scene(path / "s.xml", moved)))
    scene.tx_array = scene.rx_array = rt.PlanarArray(
        num_rows=1, num_cols=1, pattern="iso", polarization="V"
    )
    scene.add(rt.Transmitter("station", np.add(station, shift).tolist()))
    return scene


@pytest.mark.parametrize("shift", [(-400_003, 300_000, 520), (691_001, 5e6, 0)])
def test_a_moved_scene_gives_the_same_channels_and_a_warning(tmp_path, shift):
    home = scene_of(TOWN, (-40, 1, 14), tmp_path)
    expected = trace(home, USERS, rays=1_000_000, paths=True)
    away = scene_of(TOWN, (-40, 1, 14), tmp_path, shift)
    with pytest.warns(UserWarning, match="Sionna has rounded its vertices"):
        moved = trace(away, USERS + shift, rays=1_000_000, paths=True)
    placed = trace(home, USERS + shift, rays=1_000_000, paths=True, origin=shift)
    for found in (moved, placed):
        assert error_db(found.channel, expected.channel).max() < -50
        vertices = (found.paths.vertices - shift)[found.paths.kinds > 0]
        assert vertices == pytest.approx(
            expected.paths.vertices[expected.paths.kinds > 0], abs=0.01
        )


@pytest.mark.parametrize(
    ("station", "distance", "height"),
    [
        ((0, 0, 30), 11_000, 1.5),
        ((0, 0, 30), 3000, 1.5),
        ((0, 0, 30), 500, 11_000),
        ((0, 0, 11_000), 40, 1.5),
    ],
)
def test_a_long_link_keeps_its_ground_reflection(tmp_path, station, distance, height):
    turn = np.arange(100) * 0.0628
    users = np.column_stack([distance * np.cos(turn), distance * np.sin(turn), [height] * 100])
    found = trace(scene_of([GROUND], station, tmp_path), users)
    assert found.path_count.tolist() == [2] * 100


@pytest.mark.parametrize(
    ("parts", "station"), [([GROUND], (-11_000, 0, 300)), ([TOWN[0]], (-3e5, 0, 4e5))]
)
def test_a_small_wall_reflects_a_distant_station(tmp_path, parts, station):
    wall = ("itu_brick", quad((20, -3, 0), (20, 3, 0), (20, 3, 20), (20, -3, 20)))
    paths = trace(scene_of([*parts, wall], station, tmp_path), [[15, 1, 4]], paths=True).paths
    assert sorted(paths.interactions) == [0, 1, 1, 2]


@pytest.mark.filterwarnings("ignore:The scene lies")
def test_a_distant_wall_reflects_to_a_near_user(tmp_path):
    wall = quad((9000, -900, -900), (9000, 900, -900), (9000, 900, 900), (9000, -900, 900))
    scene = scene_of([("itu_brick", wall)], (0, 0, 30), tmp_path)
    assert set(trace(scene, USERS * [1, 9, 9]).path_count) == {2}


def test_importing_drjit_first_works_or_the_message_begins_with_the_order():
    plain = {k: v for k, v in os.environ.items() if k != "DRJIT_LIBLLVM_PATH"}
    command = [sys.executable, "-c", "import drjit, riskbeam.scenes.backend"]
    run = subprocess.run(command, env=plain, capture_output=True, text=True)
    assert not run.returncode or "InputError: Import riskbeam.simulate before sionna" in run.stderr


def test_a_transmitter_on_the_map_is_refused_but_a_satellite_is_not(tmp_path):
    origin = np.array([691_000, 5e6, 0])
    with pytest.raises(InputError, match="subtract origin"):
        trace(scene_of(TOWN, origin + 14, tmp_path), USERS + origin, origin=origin)
    above = trace(scene_of([GROUND], (0, 0, 5e5), tmp_path), origin + 2, origin=origin, max_depth=0)
    assert abs(above.channel.item()) == pytest.approx(299_792_458 / 3.5e9 / (4 * np.pi * 5e5), 1e-3)
