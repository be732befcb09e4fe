"""`riskbeam.load_scene`, against Sionna's own on the clean file."""

import numpy as np
import pytest

import riskbeam
from riskbeam.scenes.backend import rt
from riskbeam.simulate import Tracer
from support import TOWN, write_scene

USERS = np.array([[10, 3, 1.5], [30, -8, 1.5]])


def with_station(scene):
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=4, pattern="iso", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("station", [-40, 1, 14]))
    return scene


def solved(scene):
    for k, position in enumerate(USERS.tolist()):
        scene.add(rt.Receiver(f"user{k}", position))
    paths = rt.PathSolver()(scene, samples_per_src=200_000)
    return paths.cfr([0], normalize_delays=False, out_type="numpy")[:, :, 0, :, 0, 0]


def sionnas_own(folder, frequency=3.5e9):
    scene = rt.load_scene(str(write_scene(folder / "clean.xml", TOWN)))
    scene.frequency = frequency
    return solved(with_station(scene))


def near(expected):
    return pytest.approx(expected, abs=0.02 * float(np.abs(expected).max()))


def test_an_export_that_sionna_refuses_gives_the_clean_files_channels(tmp_path):
    export = write_scene(tmp_path / "export.xml", TOWN)
    text = export.read_text().replace("meshes/", "Meshes\\").replace("itu_brick", "ITU_Brick.002")
    export.write_text(text)
    with pytest.raises((RuntimeError, ValueError)):
        rt.load_scene(str(export))
    scene = with_station(riskbeam.load_scene(export, {"scene.frequency_hz": 2.4e9}))
    expected = sionnas_own(tmp_path, 2.4e9)
    assert Tracer(scene)(USERS).channel == near(expected)
    assert solved(scene) == near(expected)


def test_a_scene_in_map_coordinates_keeps_its_phases_around_an_origin(tmp_path):
    origin = np.array([691_000.3, 5_334_000.7, 0])
    moved = [(name, (vertices + origin, faces)) for name, (vertices, faces) in TOWN]
    export = write_scene(tmp_path / "utm.xml", moved)
    with pytest.warns(UserWarning, match="pass origin="):
        riskbeam.load_scene(export)
    scene = with_station(riskbeam.load_scene(export, origin=origin))
    assert Tracer(scene, origin=origin)(USERS + origin).channel == near(sionnas_own(tmp_path))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"origin": (1, 2)}, "origin"),
        ({"origin": (0, 0, np.nan)}, "origin"),
        ({"origin": ("east", "north", "up")}, "origin"),
        ({"settings": {"scene.frequency_hz": 300e9}}, "outside the band"),
    ],
)
def test_a_scene_that_cannot_be_traced_is_refused(town, arguments, message):
    with pytest.raises(riskbeam.InputError, match=message):
        riskbeam.load_scene(town, **arguments)
