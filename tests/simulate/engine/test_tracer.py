import pickle
from dataclasses import replace
from unittest import mock

import mitsuba as mi
import numpy as np
import pytest
import sionna.rt as rt

from riskbeam import InputError
from riskbeam.simulate import Tracer, trace
from riskbeam.simulate.agreement import error_db
from riskbeam.simulate.engine import fast, memory_limit
from riskbeam.simulate.engine.fields import collecting
from riskbeam.simulate.engine.specular import candidates
from support import blocks

USERS = np.array([[20, 3, 1.5], [31, -8, 2], [-5, 9, 1.5], [55, 12, 1.5]])
FEW = {"rays": 200_000}


def test_two_transmitters_a_band_and_moving_users_agree_with_the_stock_solver(scene):
    random = np.random.default_rng(0)
    velocity, orientation = random.normal(0, 10, (4, 3)), random.uniform(-1, 1, (4, 3))
    frequencies, times = np.linspace(-5e7, 5e7, 5), np.arange(3) / 400
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=3, pattern="dipole", polarization="VH")
    scene.add(rt.Transmitter("other", [90, -3, 20], [3, 0.1, 0], velocity=[0, 8, 1]))
    brick = next(each for each in scene.objects.values() if "brick" in each.radio_material.name)
    brick.velocity = [1, -6, 0]
    motion = {"velocity": velocity, "rx_orientation": orientation, "times": times}
    tracer = Tracer(scene, ["station", "other"], **FEW)
    found = tracer(USERS, frequencies=frequencies, paths=True, **motion)

    for k, (at, turned, moves) in enumerate(np.stack([USERS, orientation, velocity], 1).tolist()):
        scene.add(rt.Receiver(f"user{k}", at, turned, velocity=moves))
    stock = rt.PathSolver()(scene, samples_per_src=200_000)
    asked = {"sampling_frequency": 400, "num_time_steps": 3, "normalize_delays": False}
    response = stock.cfr(frequencies.tolist(), out_type="numpy", **asked).swapaxes(1, 2)
    assert found.channel.shape == response.shape == (4, 2, 6, 2, 3, 5)
    assert np.median(error_db(found.channel, response)) < -50

    (a, tau), (stock_a, stock_tau) = found.cir(), stock.cir(out_type="numpy", **asked)
    order = np.where(stock_tau < 0, np.inf, stock_tau).argsort(axis=-1)
    assert tau == pytest.approx(np.take_along_axis(stock_tau, order, -1), rel=1e-5)
    stock_a = np.take_along_axis(stock_a, order[:, None, :, None, :, None], 4)
    assert a.shape == stock_a.shape and np.median(error_db(a, stock_a)) < -50

    mine = (found.paths.position == 0) & (found.paths.transmitter == 1)
    theirs = order[0, 1, : mine.sum()]
    kinds = stock.interactions.numpy()[:, 0, 1, theirs].T
    assert found.paths.kinds[mine].tolist() == kinds.tolist() and kinds.any()
    vertices = stock.vertices.numpy()[:, 0, 1, theirs].swapaxes(0, 1) * (kinds > 0)[..., None]
    assert found.paths.vertices[mine] == pytest.approx(vertices, abs=0.01)
    assert found.paths.doppler[mine] == pytest.approx(stock.doppler.numpy()[0, 1, theirs], abs=0.05)


def test_a_tracer_searches_once_and_gives_what_trace_gives(scene):
    tracer, later = Tracer(scene, **FEW), np.add(USERS, [-60, 2, 0])
    with mock.patch.object(candidates, "discover", wraps=candidates.discover) as search:
        tracer(USERS)
        channel = tracer(later).channel
    assert search.call_count == 1
    assert np.array_equal(channel, trace(scene, later, **FEW).channel)


@pytest.mark.filterwarnings("ignore:Faces of")
def test_a_tracer_follows_changes_to_its_scene():
    scene = rt.load_scene(rt.scene.simple_street_canyon, merge_shapes=False)
    scene.tx_array = scene.rx_array = rt.PlanarArray(
        num_rows=1, num_cols=1, pattern="iso", polarization="V"
    )
    scene.add(rt.Transmitter("station", [-40, 1, 14]))
    tracer = Tracer(scene, **FEW)
    before = tracer(USERS).channel
    for thing, name, value in [
        (scene.transmitters["station"], "position", [-30, 4, 9]),
        (scene.objects["floor"], "position", [0, 0, -1]),
        (scene, "frequency", 5e9),
    ]:
        setattr(thing, name, value)
        after = tracer(USERS).channel
        assert not np.array_equal(after, before)
        assert np.array_equal(before := after, trace(scene, USERS, **FEW).channel)


def test_cir_needs_no_listed_paths_but_never_answers_for_a_changed_scene(scene):
    result = trace(scene, USERS, [{}, {"itu_brick": (9, 1)}], frequencies=[0, 3e6], **FEW)
    a, _ = result.cir(material_set=1)
    assert error_db(a.sum(axis=4), result.channel[:, 1, ..., 0]).max() < -90
    assert np.array_equal(pickle.loads(pickle.dumps(result)).channel, result.channel)
    with pytest.raises(InputError, match="from 0 to 1"):
        result.cir()
    scene.transmitters["station"].position = [0, 0, 9]
    with pytest.raises(InputError, match="paths=True"):
        result.cir(0)


def test_cir_notices_a_change_that_touches_one_position_in_a_thousand(scene):
    users = np.vstack([USERS[:1], np.tile([-40, 1, 90], (999, 1))])
    result = trace(scene, users, max_depth=1, **FEW)
    assert np.array_equal(result.cir()[1], result.cir(normalize_delays=False, out_type="numpy")[1])
    for arguments in ({"normalize_delays": True}, {"num_time_steps": 4}, {"material_set": 0.0}):
        with pytest.raises(InputError, match=next(iter(arguments))):
            result.cir(**arguments)
    with pytest.raises(InputError, match="paths=True"):
        replace(result, path_count=result.path_count + 1).cir()
    brick = next(each for each in scene.objects.values() if "brick" in each.radio_material.name)
    brick.radio_material.thickness = 0.03
    now = trace(scene, users, max_depth=1, **FEW).channel
    assert (now != result.channel).any(axis=(1, 2)).sum() == 1
    with pytest.raises(InputError, match="paths=True"):
        result.cir()


def test_cir_answers_where_coinciding_faces_make_batches_differ(monkeypatch):
    monkeypatch.setattr(fast, "BATCH_BYTES", 1 << 18)
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.tx_array = scene.rx_array = rt.PlanarArray(
        num_rows=1, num_cols=1, pattern="iso", polarization="V"
    )
    scene.add(rt.Transmitter("station", [-40, 0, 12]))
    indoors = np.random.default_rng(0).uniform((-14, -35, 1.5), (15, -9, 1.5), (300, 3))
    tracer = Tracer(scene, **FEW)
    with pytest.warns(UserWarning, match="coincide"):
        assert np.array_equal(tracer(indoors).cir()[0], tracer(indoors, paths=True).cir()[0])


def test_times_whose_phase_is_lost_to_rounding_are_refused(scene):
    tracer = Tracer(scene, max_depth=0)
    found = tracer(USERS, velocity=[30, 0, 0], times=[0, 10], paths=True)
    turned = np.exp(2j * np.pi * found.paths.doppler.astype(float) * 10)[:, None, None]
    assert error_db(found.channel[..., 1], found.channel[..., 0] * turned).max() < -50
    with pytest.raises(InputError, match="times reach 3600 s"):
        tracer(USERS, velocity=[30, 0, 0], times=[3600])
    assert np.array_equal(tracer(USERS, times=[3600]).channel, tracer(USERS, times=[0]).channel)


@pytest.mark.parametrize("part", ["position", "orientation", "velocity"])
def test_a_transmitter_with_no_number_is_refused(scene, part):
    setattr(scene.transmitters["station"], part, [np.nan, 0, 9])
    with pytest.raises(InputError, match=f"{part} of the transmitter station must be finite"):
        trace(scene, USERS, **FEW)


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_sionnas_own_points_are_positions(scene, count):
    tracer, users = Tracer(scene, max_depth=0), USERS[:count]
    forms = [
        mi.Point3f(users.T),
        mi.TensorXf(users),
        [rt.Receiver("user", each).position for each in users.tolist()],
        [mi.ScalarPoint3f(each) for each in users.tolist()],
    ]
    assert all(np.array_equal(tracer(each).channel, tracer(users).channel) for each in forms)


def test_a_perfect_conductor_acts_as_metal(scene):
    sets = [{"itu_brick": (1, conductivity)} for conductivity in (1e7, 1e20, 1e300)]
    channel = trace(scene, USERS, sets, **FEW).channel
    assert max(error_db(channel[:, 0], channel[:, k]).max() for k in (1, 2)) < -50


@pytest.mark.parametrize("page", ["docs/channels.md", "docs/pathsolver.md"])
@pytest.mark.slow
def test_the_python_of_a_page_runs(page):
    exec("\n".join(blocks(page, "python")), names := {})
    assert names["a"].any()


def test_paths_that_will_not_fit_are_refused_early_with_their_size(scene, monkeypatch):
    monkeypatch.setattr(memory_limit, "free_memory", lambda: 2e6)
    monkeypatch.setattr(memory_limit, "ALWAYS_ALLOWED", 0)
    monkeypatch.setattr(fast, "BATCH_BYTES", 1 << 20)
    with (
        mock.patch.object(fast, "solve", wraps=fast.solve) as solve,
        pytest.raises(InputError, match=r"50,000 positions, by an estimate, would take 0.\d GB"),
    ):
        trace(scene, USERS[[0] * 50_000], paths=True, **FEW)
    assert solve.call_count == 1


def test_a_band_summed_in_place_equals_one_summed_in_pieces(scene, monkeypatch):
    monkeypatch.setattr(fast, "BATCH_BYTES", 1 << 18)
    users = np.random.default_rng(0).uniform((-30, -15, 1), (55, 14, 2), (300, 3))
    tracer, band = Tracer(scene, **FEW), np.arange(17) * 1e6
    pieces = tracer(users, [{}, {"itu_brick": (9, 1)}], frequencies=band).channel
    with mock.patch.object(collecting, "sum_paths") as in_pieces:
        whole = tracer(users, [{}, {"itu_brick": (9, 1)}], frequencies=band[:16]).channel
    assert not in_pieces.called and whole.all() and np.array_equal(whole, pieces[..., :16])


def test_an_object_that_is_replaced_by_its_clone_moves_as_the_clone_does(scene):
    tracer = Tracer(scene, **FEW)
    assert not tracer(USERS[:1], paths=True).paths.doppler.any()
    old = next(each for each in scene.objects.values() if "brick" in each.radio_material.name)
    new = old.clone()
    new.velocity = [1, -6, 0]
    scene.edit(add=new, remove=old)
    found = [each(USERS[:1], paths=True).paths.doppler for each in (tracer, Tracer(scene, **FEW))]
    scene.add(rt.Receiver("user", USERS[0].tolist()))
    stock = np.sort(rt.PathSolver()(scene, samples_per_src=200_000).doppler.numpy().ravel())
    assert stock.any() and all(np.sort(each) == pytest.approx(stock, abs=0.05) for each in found)
