import numpy as np
import pytest
import sionna.rt as rt
from scipy.constants import speed_of_light
from scipy.special import fresnel

from diffraction import confirmed, matches, stock_routes
from reference import holds
from riskbeam.simulate import trace
from riskbeam.simulate.agreement import check_against_stock, check_warnings, error_db
from riskbeam.simulate.engine import fast
from riskbeam.simulate.engine.diffraction import cones
from riskbeam.simulate.engine.matching import Routes, match
from riskbeam.simulate.gains import ENGINES
from support import SMALL, TOWN, box, quad, sampler_of, succeeds, write_scene

WAVELENGTH = speed_of_light / 3.5e9
USERS = np.array([[20, 3, 1.5], [80, 0, 1.5], [55, 40, 1.5], [20, -50, 2]])
SCREEN = quad((0, -400, -400), (0, 400, -400), (0, 400, 0), (0, -400, 0))
BLOCK = box((0, -400, -400), (300, 400, 0))
FEW = {"diffraction": True, "refraction": False, "rays": 200_000}
ONCE = FEW | {"max_depth": 1}


def lone(path, material, mesh, station):
    """Both ends have a vertical antenna, which is across the edge, and a horizontal one."""
    scene = rt.load_scene(str(write_scene(path / "s.xml", [(material, mesh)])))
    scene.tx_array = scene.rx_array = rt.PlanarArray(
        num_rows=1, num_cols=1, pattern="iso", polarization="VH"
    )
    scene.add(rt.Transmitter("station", list(station)))
    return scene


def test_a_knife_edge_loses_what_itu_r_p526_says(tmp_path):
    station, heights = (-200, 0, 0), np.linspace(-12, 6, 30)
    users = np.column_stack([np.full(30, 100), np.zeros(30), heights])
    scene = lone(tmp_path, "itu_metal", SCREEN, station)
    channel = trace(scene, users, edge_diffraction=True, **ONCE).channel.diagonal(0, 1, 2)
    free = WAVELENGTH / (4 * np.pi * np.linalg.norm(users - station, axis=1))
    s, c = fresnel(-heights * 200 / 300 * np.sqrt(2 / WAVELENGTH * (1 / 200 + 1 / 100)))
    expected = 20 * np.log10(np.hypot(1 - c - s, c - s) / 2)
    assert np.abs(20 * np.log10(np.abs(channel.T) / free) - expected).max() < 0.6
    assert not trace(scene, users[:5], **ONCE).channel.any()  # a free edge counts if asked for


def test_the_field_is_continuous_across_the_shadow_boundary(tmp_path):
    scene = lone(tmp_path, "itu_concrete", BLOCK, (-60, 0, -20))
    result = trace(scene, [[30, 0, 10 - 0.002], [30, 0, 10 + 0.002]], **ONCE)
    shadowed, lit = np.abs(result.channel.diagonal(0, 1, 2))
    assert result.line_of_sight.tolist() == [False, True]
    assert shadowed == pytest.approx(lit, rel=0.01)
    assert lit == pytest.approx(0.5 * WAVELENGTH / (4 * np.pi * np.hypot(90, 30)), rel=0.1)


def test_swapping_the_ends_gives_the_same_gain_around_a_metal_edge(tmp_path):
    """For the field across the edge. Along it, Sionna's coefficient is not reciprocal."""
    ends = [(-60, 0, -20), (45, 12, 4)]
    there, back = (
        trace(lone(tmp_path, "itu_metal", BLOCK, a), b, paths=True, **ONCE).paths.gain[0, 0, 0]
        for a, b in (ends, ends[::-1])
    )
    assert abs(there) > 0 and there == pytest.approx(back, rel=0.02)


def test_a_scene_without_edges_has_only_its_specular_paths(tmp_path):
    assert trace(lone(tmp_path, *TOWN[0], (0, 0, 9)), USERS, **ONCE).path_count.tolist() == [2] * 4


def test_swapping_the_ends_gives_the_same_routes(scene):
    there = trace(scene, USERS[2], paths=True, diffraction=True, refraction=False).paths
    scene.transmitters["station"].position = USERS[2].tolist()
    back = trace(scene, [-40, 1, 14], paths=True, diffraction=True, refraction=False).paths
    assert len(there.delay) > 20 and there.delay == pytest.approx(back.delay, rel=1e-5)


@pytest.mark.parametrize(
    "effects",
    [
        "tracing.edge_diffraction=true tracing.refraction=true",
        "tracing.diffraction_lit_region=false tracing.max_depth=2",
    ],
)
def test_paths_and_gains_are_the_stock_solvers(town, effects):
    sampler = sampler_of(town, "tracing.diffraction=true tracing.rays=1e6", effects)
    stock = stock_routes(sampler, USERS, (1,), 200_000)
    found = matches(sampler, USERS, stock)
    errors = np.concatenate([each.errors_db[~each.mismeasured] for each in found])
    assert len(errors) > 15 and np.percentile(errors, 90) < -50
    assert min(each.found_power for each in found) > 0.99
    assert all(confirmed(sampler, USERS, found, 100))
    assert sum(len(each.further.gain) for each in found) < len(errors)


def test_a_gain_does_not_depend_on_the_depth_asked_for(scene):
    """The stock solver's does, for a reflection after the edge; at depth 2 it is right."""
    shallow, deep = (
        Routes.of_fast(trace(scene, USERS[0], max_depth=depth, paths=True, **FEW).paths, 0)
        for depth in (2, 3)
    )
    deep = deep[deep.mismeasured]
    errors = match(Routes(deep.kinds[:, :2], deep.vertices[:, :2], deep.gain), shallow).errors_db
    assert len(errors) > 10 and errors.max() < -70


def test_the_independent_check_rejects_what_is_no_path():
    triangles = np.concatenate([vertices[faces] for _, (vertices, faces) in TOWN])

    def check(*points):
        return holds(triangles, np.array(points, float), np.array([8]))

    assert check((50, 0, 1), (60, 0, 9), (75, 0, 12))
    assert not check((50, 0, 1), (60, 1, 9), (75, 0, 12))  # not the shortest way
    assert not check((50, 0, 1), (60, 0, 9.1), (75, 0, 12))  # beside the edge
    assert not check((50, 0, 1), (60, 0, 9), (75, 0, 7))  # through the block


def test_a_channel_depends_neither_on_other_positions_nor_on_batches(scene, monkeypatch):
    crowd = np.random.default_rng(0).uniform((50, -20, 1), (90, 20, 2), (300, 3))
    alone = trace(scene, USERS, **FEW).channel
    monkeypatch.setattr(fast, "BATCH_BYTES", 1 << 20)
    monkeypatch.setattr(fast, "SIFTED", 50)
    monkeypatch.setattr(cones.EdgeCandidates, "MOST_VOXELS", 25)
    sets = [{}, {"itu_metal": (3, 0.1)}]
    together = trace(scene, np.vstack([USERS, crowd]), sets, **FEW).channel
    assert np.array_equal(together[:4, 0], alone)
    assert error_db(together[1:2, 0], together[1:2, 1]) > -20


def test_a_runs_check_goes_path_by_path_and_warns_of_lost_power(town, monkeypatch):
    effects = "tracing.diffraction=true tracing.diffraction_lit_region=false tracing.max_depth=2"
    effects += " tracing.rays=2e5"
    assert not check_warnings(check_against_stock(sampler_of(town, effects).engine, USERS))
    monkeypatch.setattr(fast, "EdgeCandidates", lambda *_: None)
    check = check_against_stock(sampler_of(town, effects).engine, USERS)
    assert "of the power in the stock solver's paths" in check_warnings(check)[0]


def test_a_dataset_that_the_sionna_engine_traced_with_diffraction_stays(town, monkeypatch):
    monkeypatch.setitem(ENGINES, "sionna", ENGINES["fast"])  # only its name matters here
    tiny = "samples.calibration=1 samples.test=1 samples.training=1 model.draws=1"
    effects = f"{SMALL} {tiny} tracing.diffraction=true tracing.max_depth=1 tracing.rays=1000"
    succeeds("dataset", town, "--set", f"{effects} tracing.engine=sionna")
    assert "up to date" in succeeds("dataset", town, "--set", effects).out
