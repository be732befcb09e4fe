import numpy as np
import pytest
import sionna.rt as rt

from reference import arrives, compare
from riskbeam import InputError
from riskbeam.simulate import trace
from riskbeam.simulate.agreement import check_against_stock, check_warnings, error_db
from riskbeam.simulate.jobs.chunks import Chunk
from support import ROOMS, TOWN, quad, sampler_of, write_scene

USERS = np.array([[20, 3, 1.5], [31, -8, 2], [80, 0, 1.5], [55, 40, 1.5]])


def require_agreement(sampler, count, rays, median_db, materials=None):
    users = sampler.users(Chunk("test", 0, count)).true
    found = compare(sampler, users, materials or sampler.true_materials, rays)
    assert found.reference_paths > 2 * count
    assert found.found >= 0.99 * found.reference_paths
    assert found.confirmed == found.extra
    assert np.median(found.errors_db) <= median_db


def test_munich_agrees_under_true_and_perturbed_materials():
    sampler = sampler_of("munich")
    require_agreement(sampler, 12, 1_000_000, -55)
    require_agreement(sampler, 4, 1_000_000, -55, sampler.drawn_materials[:1])


def test_depth_five_with_a_tilted_planar_array_agrees(town):
    settings = "tracing.max_depth=5 base_station.rows=2 base_station.downtilt_deg=12"
    require_agreement(sampler_of(town, settings), 4, 300_000, -55)


def test_rooms_with_refraction_agree(tmp_path):
    site = "base_station.position=[1,3,2.5] users.x=[3,8] users.y=[1,4] tracing.refraction=true"
    require_agreement(sampler_of(write_scene(tmp_path / "rooms.xml", ROOMS), site), 4, 300_000, -50)


def test_paths_that_the_stock_solver_lists_twice_are_told_from_an_error(tmp_path):
    # The wall's two triangles are 1 mm out of one plane.
    wall = quad((-20, 20, 0), (20, 20, 0), (20, 20, 20), (-20, 20.001, 20))
    path = write_scene(tmp_path / "bent.xml", [TOWN[0], ("itu_metal", wall)])
    sampler = sampler_of(path, "base_station.position=[-9,0,5] users.x=[8,12] users.y=[0,4]")
    check = check_against_stock(sampler.engine, np.array([[10, 2, 1.5]]))
    assert (check["paths"], check["stock_paths"] - check["stock_repeats"]) == (4, 4)
    assert "paths twice here" in check_warnings(check)[0]


def test_the_independent_check_rejects_a_blocked_path():
    triangles = np.concatenate([vertices[faces] for _, (vertices, faces) in TOWN])
    start, along = np.array([0.0, 0, 2]), np.array([1.0, 0, 0])
    assert arrives(triangles, start, along, start + 50 * along, 50, 0, False)
    assert not arrives(triangles, start, along, start + 80 * along, 80, 0, False)


def stock_paths(scene, orientation=(0, 0, 0)):
    for k, user in enumerate(USERS):
        scene.add(rt.Receiver(f"user{k}", user.tolist(), list(orientation)))
    return rt.PathSolver()(scene, samples_per_src=500_000)


@pytest.mark.parametrize(
    ("pattern", "polarization"),
    [("iso", "H"), ("dipole", "V"), ("hw_dipole", "VH"), ("tr38901", "cross")],
)
def test_trace_equals_the_stock_solver_for_every_antenna(scene, pattern, polarization):
    scene.tx_array = rt.PlanarArray(
        num_rows=3, num_cols=2, pattern=pattern, polarization=polarization
    )
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=2, pattern="dipole", polarization="VH")
    scene.radio_materials["itu_brick"].scattering_coefficient = 0.4
    found = trace(scene, USERS, rx_orientation=(1.0, 0.4, 0.0))
    stock = stock_paths(scene, (1.0, 0.4, 0.0)).cfr([0], normalize_delays=False, out_type="numpy")
    assert found.channel.shape == stock[:, :, 0, :, 0, 0].shape
    assert np.median(error_db(found.channel, stock)) < -55


def test_listed_paths_are_the_stock_solvers(scene):
    found, stock = trace(scene, USERS, paths=True).paths, stock_paths(scene)
    mine, valid = found.position == 0, np.flatnonzero(stock.valid.numpy()[0, 0])
    order = valid[stock.tau.numpy()[0, 0, valid].argsort()]
    assert found.delay[mine] == pytest.approx(stock.tau.numpy()[0, 0, order], rel=1e-5)
    for name in ("theta_t", "phi_t", "theta_r", "phi_r"):
        assert getattr(found, name)[mine] == pytest.approx(
            getattr(stock, name).numpy()[0, 0, order], abs=1e-3
        )
    gains = (stock.a[0].numpy() + 1j * stock.a[1].numpy())[0, 0, 0][:, order].T
    assert found.gain[mine, 0] == pytest.approx(gains, rel=3e-3)


@pytest.mark.filterwarnings("ignore:Faces of")
def test_a_channel_depends_on_its_position_alone_and_the_scene_is_left_as_it_was(scene):
    crowd = np.vstack(
        [USERS, np.random.default_rng(0).uniform((-90, -90, 1), (90, 90, 3), (3000, 3))]
    )
    together = trace(scene, crowd, [{}, {"itu_brick": (9, 1)}]).channel
    assert np.array_equal(together[:1, 0], trace(scene, USERS[0]).channel)
    assert not np.array_equal(together[0, 0], together[0, 1])
    assert scene.radio_materials["itu_brick"].relative_permittivity[0] == pytest.approx(3.91)
    assert trace(scene, np.zeros((0, 3)), paths=True).channel.shape == (0, 1, 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"positions": [[1, 2]]}, "positions has shape"),
        ({"positions": [[1, 2, np.nan]]}, "positions must be finite"),
        ({"materials": [{"brick": (2, 0)}]}, "did you mean itu_brick"),
        ({"materials": [{"itu_brick": (0.5, 0)}]}, "permittivity of 1 or more"),
        ({"materials": {"itu_brick": (2, 0)}}, "must be a list"),
        ({"transmitter": "other"}, "one of station"),
        ({"max_depth": 11}, "max_depth"),
        ({"positions": [[5e5, 5e6, 1]]}, "within 100 km of the scene"),
        ({"rx_orientation": np.zeros((3, 3))}, r"3 rows, but must be \(3,\) or \(4, 3\)"),
        ({"frequencies": [3.5e9]}, "offsets from the carrier"),
        ({"times": []}, "one number or more"),
        ({"prune": 30}, "a share from 0 to 0.1"),
        ({"synthetic_array": False}, "each antenna on its own"),
        ({"samples_per_src": 1000}, "called rays"),
        ({"times": range(10**6), "frequencies": range(10**6)}, "64,000.0 GB.*riskbeam channels"),
    ],
)
def test_trace_names_a_bad_argument(scene, arguments, message):
    with pytest.raises(InputError, match=message):
        trace(scene, **{"positions": USERS} | arguments)
