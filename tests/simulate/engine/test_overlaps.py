import re
import warnings

import h5py
import numpy as np
import pytest
import sionna.rt as rt

from riskbeam.simulate import Tracer, trace
from support import SITE, TOWN, plane, quad, succeeds, write_scene

pytestmark = pytest.mark.filterwarnings("error:Faces of")

FEW = {"rays": 100_000, "max_depth": 1}
USER = np.array([[30, 0, 5]])  # from (0, 0, 10), the ground reflects at (20, 0, 0)


def patch(x, y, z=0.0):
    return quad((x[0], y[0], z), (x[1], y[0], z), (x[1], y[1], z), (x[0], y[1], z))


def scene_of(folder, *parts):
    scene = rt.load_scene(str(write_scene(folder / "lot.xml", parts)))
    scene.tx_array = scene.rx_array = rt.PlanarArray(
        num_rows=1, num_cols=1, pattern="iso", polarization="V"
    )
    scene.add(rt.Transmitter("station", [0, 0, 10]))
    return scene


def road(folder, z=0.0):
    strip = patch((17, 22), (-90, 70), z)
    return scene_of(folder, ("mat-itu_concrete", plane(100)), ("mat-itu_metal", strip))


@pytest.mark.parametrize("origin", [(0, 0, 0), (690_000, 5_330_000, 500)])
@pytest.mark.parametrize("diffraction", [False, True])
def test_a_path_onto_coinciding_faces_names_them_and_the_place(tmp_path, origin, diffraction):
    options = {"diffraction": diffraction, "edge_diffraction": diffraction}
    with pytest.warns(UserWarning, match="itu_concrete and itu_metal coincide") as caught:
        trace(road(tmp_path), USER + origin, origin=origin, **options, **FEW)
    place = re.search(r"\((.*)\)", str(caught[0].message))[1].split(",")
    assert np.array(place, float) - origin == pytest.approx([20, 0, 0], abs=0.01)


def test_a_tracer_warns_once_and_only_when_a_path_gets_there(tmp_path):
    tracer = Tracer(road(tmp_path), **FEW)
    assert tracer([[60, 0, 5], [9, 0, 5]]).path_count.tolist() == [2, 2]
    with pytest.warns(UserWarning, match="coincide"):
        tracer(USER)
    tracer(USER).cir()


def test_the_cure_leaves_the_upper_face(tmp_path):
    lifted = trace(road(tmp_path, 0.03), USER, **FEW)
    alone = trace(scene_of(tmp_path, ("mat-itu_metal", patch((0, 90), (-9, 7), 0.03))), USER, **FEW)
    assert lifted.path_count == 2 and lifted.channel == pytest.approx(alone.channel, rel=1e-2)


def test_faces_that_only_border_or_have_equal_values_are_no_cause(tmp_path):
    halves = (patch((0, 20), (-9, 7)), patch((20, 50), (-9, 7)))
    tiled = scene_of(tmp_path, *zip(("mat-itu_concrete", "mat-itu_metal"), halves, strict=True))
    assert trace(tiled, USER, **FEW).path_count == 2
    alike = [{"itu_concrete": (4, 0.1), "itu_metal": (4, 0.1)}]
    assert trace(road(tmp_path), USER, alike, **FEW).path_count == 2


def test_it_warns_exactly_where_the_reflection_lies_in_two_rectangles(tmp_path):
    random = np.random.default_rng(0)
    names = ["brick", "concrete", "glass", "marble", "metal", "wood"]
    low = random.uniform(-40, 10, (len(names), 2))
    high = low + random.uniform(20, 40, low.shape)
    parts = [
        (f"mat-itu_{n}", patch(*np.c_[a, b])) for n, a, b in zip(names, low, high, strict=True)
    ]
    scene, bounces = scene_of(tmp_path, *parts), random.uniform(-30, 30, (24, 2))
    warned = []
    for x, y in bounces:
        with warnings.catch_warnings(record=True, action="always") as caught:
            trace(scene, [[1.5 * x, 1.5 * y, 5]], **FEW)
        warned.append(any("coincide" in str(each.message) for each in caught))
    layers = ((bounces[:, None] > low) & (bounces[:, None] < high)).all(axis=2).sum(axis=1)
    assert warned == (layers > 1).tolist() and {0, 1, 2} <= set(layers)


@pytest.mark.slow
def test_a_dataset_warns_and_keeps_the_warning(tmp_path):
    write_scene(tmp_path / "town.xml", [*TOWN, ("mat-itu_metal", patch((-30, 40), (-9, 11)))])
    (tmp_path / "site.toml").write_text(SITE)
    result = succeeds("dataset", tmp_path / "site.toml", "--out", tmp_path / "out")
    assert "itu_concrete and itu_metal coincide" in " ".join(result.err.split())
    assert "tracing.rays" not in result.err
    with h5py.File(tmp_path / "out" / "dataset.h5") as file:
        assert "coincide" in file.attrs["warnings"]
