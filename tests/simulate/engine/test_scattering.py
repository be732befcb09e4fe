"""Diffuse scattering, against closed forms and against the stock solver's mean power."""

from dataclasses import replace

import numpy as np
import pytest
import sionna.rt as rt

from riskbeam.simulate import Tracer, trace
from riskbeam.simulate.engine import fast
from riskbeam.simulate.engine.scattering import diffuse, patches
from support import ROOMS, quad, write_scene

DIFFUSE = rt.constants.InteractionType.DIFFUSE
ON = {"diffuse_reflection": True, "refraction": False, "rays": 400_000}
USERS = np.array([[20, 3, 1.5], [55, -5, 1.5], [80, 2, 1.5], [52, 25, 1.5]])
WAVELENGTH = 299_792_458 / 3.5e9


def roughened(scene, coefficient=0.5):
    for material in scene.radio_materials.values():
        material.scattering_coefficient = coefficient
    return scene


def alone(folder, parts, station, coefficient):
    scene = roughened(rt.load_scene(str(write_scene(folder / "own.xml", parts))), coefficient)
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="VH")
    scene.add(rt.Transmitter("station", station))
    return scene


def metal_wall(tmp_path, coefficient):
    """12 m by 8 m at x = 0, lit from (15, -4, 1)."""
    wall = quad((0, -6, -4), (0, 6, -4), (0, 6, 4), (0, -6, 4))
    return alone(tmp_path, [("mat-itu_metal", wall)], [15, -4, 1], coefficient)


def diffuse_power(found):
    """(positions, ..., rx, tx)."""
    paths, power = found.paths, np.zeros(found.channel.shape)
    scatters = (paths.kinds == DIFFUSE).any(axis=1)
    np.add.at(power, paths.position[scatters], np.abs(paths.gain[scatters]) ** 2.0)
    return power


def in_db(ratio):
    return 10 * np.log10(ratio)


def test_a_lambertian_wall_gives_the_integral_over_its_area(tmp_path):
    users = np.array([[1, 2, 0], [8, 3, -1], [30, -20, 5], [2, 12, 0], [400, 100, 0], [-5, 0, 0]])
    y, z = np.meshgrid(*((np.arange(600) + 0.5) / 600 * side - side / 2 for side in (12, 8)))
    points = np.stack([0 * y, y, z], axis=-1).reshape(-1, 3)
    came, goes = (np.linalg.norm(points - k, axis=-1) for k in ([15, -4, 1], users[:-1, None]))
    lit = 15 / came**3 * users[:-1, :1] / goes**3 / np.pi
    expected = (0.6 * WAVELENGTH / (4 * np.pi)) ** 2 * lit.mean(axis=1) * 12 * 8
    found = trace(metal_wall(tmp_path, 0.6), users, diffuse_reflection=True, paths=True)
    power = diffuse_power(found)[..., 0]
    assert in_db(power[:-1, 0] / expected) == pytest.approx(0, abs=0.2)
    assert power[:, 1].max() < 1e-6 * expected.min() and not power[-1].any()


@pytest.mark.parametrize(
    "pattern",
    [rt.LambertianPattern(), rt.DirectivePattern(4), rt.BackscatteringPattern(3, 6, 0.4)],
    ids=lambda each: type(each).__name__,
)
def test_a_wall_that_absorbs_nothing_sends_on_what_it_received_and_no_more(tmp_path, pattern):
    scene = metal_wall(tmp_path, 1.0)
    scene.radio_materials["itu_metal"].scattering_pattern = pattern
    x, turn = (np.arange(1500) + 0.5) / 1500, np.arange(1500) * np.pi * (3 - 5**0.5)
    outward = np.column_stack([x, *np.sqrt(1 - x * x) * [np.cos(turn), np.sin(turn)]])
    paths = trace(scene, 30 * outward, paths=True, **ON | {"rays": 20_000}).paths
    toward = 30 * outward[paths.position] - paths.vertices[:, 0]
    cosine = (toward * outward[paths.position]).sum(axis=1) / np.linalg.norm(toward, axis=1)
    flux = (np.abs(paths.gain) ** 2.0).sum(axis=(1, 2)) * cosine * (paths.kinds[:, 0] == DIFFUSE)
    sent_on = flux.sum() / 1500 * 2 * np.pi * (4 * np.pi * 30 / WAVELENGTH) ** 2
    corners = [(y, z) for y in (-2, 10) for z in (-5, 3)]
    received = sum(abs(np.arctan(y * z / 15 / np.hypot(15, np.hypot(y, z)))) for y, z in corners)
    assert sent_on / received == pytest.approx(1, abs=0.01)


def stock_power(scene, users, rays, **options):
    """(positions, rx, tx) of the diffuse paths; and by position, their mean delay."""
    for k, user in enumerate(users.tolist()):
        scene.add(rt.Receiver(f"user{k}", user))
    paths = rt.PathSolver()(
        scene, diffuse_reflection=True, samples_per_src=rays, max_num_paths_per_src=2_000_000,
        **options,
    )  # fmt: skip
    for k in range(len(users)):
        scene.remove(f"user{k}")
    a, tau = paths.cir(normalize_delays=False, out_type="numpy")
    scatters = (paths.interactions.numpy() == DIFFUSE).any(axis=0)[:, 0]
    power = np.abs(a[:, :, 0, :, :, 0]) ** 2.0 * scatters[:, None, None]
    each = power.sum(axis=(1, 2))
    return power.sum(axis=-1), (each * tau[:, 0]).sum(axis=1) / each.sum(axis=1)


def test_each_pattern_and_polarization_has_the_stock_solvers_power(scene, monkeypatch):
    """The weak polarization rests on few points in either solver, so both sample more."""
    monkeypatch.setattr(patches, "OPENED", 30)
    brick, marble, concrete = (
        roughened(scene).radio_materials[f"itu_{k}"] for k in ("brick", "marble", "concrete")
    )
    brick.scattering_pattern, brick.xpd_coefficient = rt.DirectivePattern(3), 0.2
    marble.scattering_pattern, marble.xpd_coefficient = rt.BackscatteringPattern(2, 4, 0.3), 0.05
    concrete.scattering_coefficient = 0.2
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="tr38901", polarization="cross")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="dipole", polarization="VH")
    found = trace(scene, USERS[:2], paths=True, **ON | {"rays": None})
    runs = [stock_power(scene, USERS[:2], 2_000_000, refraction=False, seed=k)[0] for k in range(4)]
    assert in_db(diffuse_power(found) / np.mean(runs, axis=0)) == pytest.approx(0, abs=0.3)


def test_in_rooms_power_and_delay_are_the_stock_solvers(tmp_path):
    scene, users = alone(tmp_path, ROOMS, [1, 4, 2], 0.6), np.array([[3, 1, 1], [7, 4, 1.2]])
    found = trace(scene, users, paths=True, **ON | {"refraction": True})
    expected, delay = stock_power(scene, users, 300_000)
    assert in_db(diffuse_power(found).sum(1) / expected.sum(1)) == pytest.approx(0, abs=0.3)
    paths, kinds = found.paths, found.paths.kinds
    power = (np.abs(paths.gain) ** 2.0).sum(axis=(1, 2)) * (kinds == DIFFUSE).any(axis=1)
    mean = np.bincount(paths.position, power * paths.delay) / np.bincount(paths.position, power)
    assert mean == pytest.approx(delay, rel=0.03)
    assert {(2, 0, 0), (1, 2, 0), (4, 2, 0), (2, 1, 2), (2, 2, 2)} < set(map(tuple, kinds.tolist()))


def test_listed_paths_are_real_and_add_up_to_the_channel(scene):
    velocity, band = np.array([3.0, -4, 0]), np.array([0, 2e7])
    found = trace(roughened(scene), USERS, paths=True, velocity=velocity, frequencies=band, **ON)
    paths = found.paths
    ends = np.where(paths.kinds[..., None] > 0, paths.vertices, USERS[paths.position, None])
    points = np.hstack(
        [np.tile([-40, 1, 14], (len(ends), 1, 1)), ends, USERS[paths.position, None]]
    )
    metres = np.linalg.norm(np.diff(points, axis=1), axis=-1).sum(axis=1)
    assert paths.delay * 299_792_458 == pytest.approx(metres, abs=1e-3)
    last = points[np.arange(len(points)), paths.interactions] - USERS[paths.position]
    closing = last @ velocity / np.linalg.norm(last, axis=1)
    assert paths.doppler == pytest.approx(closing / WAVELENGTH, abs=0.01)
    a, tau = found.cir()
    again = a[:, :, 0, :, :, 0] @ np.exp(-2j * np.pi * tau[..., None] * band)
    assert again == pytest.approx(found.channel, abs=1e-3 * float(np.abs(found.channel).max()))


def test_a_seed_changes_the_phases_alone(scene):
    one, other = (trace(roughened(scene), USERS, paths=True, seed=k, **ON) for k in (0, 1))
    assert np.abs(one.paths.gain) == pytest.approx(np.abs(other.paths.gain), rel=1e-4, abs=0)
    scatters, turned = (one.paths.kinds == DIFFUSE).any(axis=1), one.paths.gain / other.paths.gain
    assert abs(turned[scatters].mean()) < 0.1 and turned[~scatters] == pytest.approx(1)


def test_a_channel_depends_on_its_position_alone(scene, monkeypatch):
    crowd = np.random.default_rng(0).uniform([50, 10, 1.5], [58, 16, 1.5], (300, 3))
    users = np.vstack([USERS, crowd])
    together = trace(roughened(scene), users, **ON).channel
    tracer = Tracer(scene, **ON)
    for k in (3, 0, 200):
        assert tracer(users[k]).channel[0] == pytest.approx(together[k], rel=1e-5, abs=0)
    monkeypatch.setattr(fast, "BATCH_BYTES", 1 << 22)
    monkeypatch.setattr(diffuse, "FACING", 0.01)  # so that batches turn out too large
    assert tracer(users).channel == pytest.approx(together, rel=1e-5, abs=0)


def test_a_hit_that_rounding_loses_changes_no_other_patch(scene, monkeypatch):
    """As it may on another processor."""
    usual, whole = patches.lit_points, trace(roughened(scene), USERS[2:], **ON).channel

    def one_less(*given):
        hits = usual(*given)
        columns = ("key", "number", "point", "nominal", "tube")
        return replace(hits, **{k: np.delete(getattr(hits, k), 7, 0) for k in columns})

    monkeypatch.setattr(patches, "lit_points", one_less)
    assert trace(scene, USERS[2:], **ON).channel == pytest.approx(whole, rel=0.05, abs=0)


def test_along_a_route_patches_fade_into_their_parts(tmp_path):
    """At a low carrier the phases hardly turn, so any jump would show."""
    scene = metal_wall(tmp_path, 1.0)
    scene.radio_materials["itu_metal"].frequency_update_callback = None
    scene.frequency = 1e7
    route = np.column_stack([np.linspace(3, 3.6, 601), np.full(601, 8), np.zeros(601)])
    found = trace(scene, route, paths=True, **ON)
    direct = found.paths.interactions == 0
    turn = np.exp(-2j * np.pi * 1e7 * found.paths.delay[direct])
    scattered = found.channel[:, 0, 0] - found.paths.gain[direct, 0, 0] * turn
    assert np.count_nonzero(np.diff(found.path_count)) > 1
    assert np.abs(np.diff(scattered)).max() < 0.01 * np.sqrt(diffuse_power(found)[:, 0, 0].mean())


def test_new_materials_need_no_new_rays(scene, monkeypatch):
    tracer, other = Tracer(roughened(scene, 0.2), max_depth=1, **ON), {"itu_brick": (9.0, 0.5)}
    both = tracer(USERS[:3], [{}, other], paths=True)
    monkeypatch.setattr(diffuse, "patches_of", None)
    brick = scene.radio_materials["itu_brick"]
    brick.relative_permittivity, brick.conductivity = other["itu_brick"]
    assert tracer(USERS[:3]).channel == pytest.approx(both.channel[:, 1], rel=1e-5, abs=0)
    assert (diffuse_power(both)[0, 1] > 1.1 * diffuse_power(both)[0, 0]).all()
    roughened(scene, 0.4)
    rougher = diffuse_power(tracer(USERS[:3], paths=True))
    assert rougher / diffuse_power(both)[:, 1] == pytest.approx(4, rel=1e-4)


def test_a_tracer_sees_which_materials_scatter_now(scene):
    tracer, plain = Tracer(scene, **ON), trace(scene, USERS, **ON | {"diffuse_reflection": False})
    assert np.array_equal(tracer(USERS).channel, plain.channel)
    scene.radio_materials["itu_marble"].scattering_coefficient = 0.3
    paths = tracer(USERS, paths=True).paths
    x, y, _ = paths.vertices[paths.kinds == DIFFUSE].T
    assert len(x) > 100 and (np.abs(x - 17.5) < 32.51).all() and (y < -16.99).all()


@pytest.mark.parametrize("share", [1e-3, 0.05])
def test_pruning_drops_the_weakest_paths_and_no_more_than_its_share(scene, share):
    sets, on = [{}, {"itu_brick": (1.2, 0)}], ON | {"diffraction": True, "paths": True}
    whole, pruned = (trace(roughened(scene), USERS, sets, prune=k, **on) for k in (0, share))
    for position, k in np.ndindex(len(USERS), 2):
        every, kept = (
            np.sort((np.abs(each.gain[each.position == position, k]) ** 2.0).sum(axis=(1, 2)))
            for each in (whole.paths, pruned.paths)
        )
        kept = kept[kept > 0]
        assert kept == pytest.approx(every[-len(kept) :], rel=1e-4, abs=0)
        assert share / 10 < 1 - kept.sum() / every.sum() <= share * 1.001
