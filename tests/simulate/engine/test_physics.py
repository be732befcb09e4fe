"""Closed forms, with no Sionna on the other side."""

import numpy as np
import pytest
import sionna.rt as rt
from scipy.constants import epsilon_0, speed_of_light

from riskbeam.analysis.studies.baselines import pointing
from riskbeam.beams.codebooks import codebook
from riskbeam.simulate import trace
from support import channel_loss, plane, quad, sampler_of, write_scene

FREQUENCY = 3.5e9
WAVELENGTH = speed_of_light / FREQUENCY
STATION = np.array([0.0, 0.0, 10.0])


def with_antennas(scene, polarization="V"):
    scene.frequency = FREQUENCY
    scene.tx_array = scene.rx_array = rt.PlanarArray(
        num_rows=1, num_cols=1, pattern="iso", polarization=polarization
    )
    scene.add(rt.Transmitter("station", STATION.tolist()))
    return scene


def friis(distance):
    return WAVELENGTH / (4 * np.pi * distance) * np.exp(-2j * np.pi * distance / WAVELENGTH)


def slab(permittivity, conductivity, cosine, vertical):
    """Reflection and transmission of a wall 10 cm thick (ITU-R P.2040)."""
    eta = permittivity - 1j * conductivity / (2 * np.pi * FREQUENCY * epsilon_0)
    root = np.sqrt(eta - 1 + cosine**2)
    near = eta * cosine if vertical else cosine
    r, across = (near - root) / (near + root), np.exp(-2j * np.pi * 0.1 * root / WAVELENGTH)
    return np.array([r * (1 - across**2), (1 - r**2) * across]) / (1 - (r * across) ** 2)


def test_free_space_follows_friis():
    users = np.array([[5.0, 0, 1], [30, -40, 2], [-100, 7, 50]])
    found = trace(with_antennas(rt.load_scene()), users, diffraction=True, paths=True)
    assert found.paths.kinds.tolist() == [[0, 0, 0]] * 3
    assert found.channel.ravel() == pytest.approx(
        friis(np.linalg.norm(users - STATION, axis=1)), rel=2e-3
    )
    assert found.line_of_sight.all() and found.path_count.tolist() == [1, 1, 1]


def test_flat_ground_follows_the_two_ray_model_under_each_material(tmp_path):
    scene = rt.load_scene(str(write_scene(tmp_path / "s.xml", [("itu_concrete", plane(300))])))
    users = np.column_stack([np.linspace(4, 120, 40), np.full(40, 3), np.full(40, 1.5)])
    values = [(5.0, 0.1), (20.0, 2.0)]
    found = trace(with_antennas(scene), users, [{"itu_concrete": each} for each in values])
    direct, mirrored = (np.linalg.norm(users - STATION * [1, 1, z], axis=1) for z in (1, -1))
    for k, each in enumerate(values):
        expected = friis(direct) + slab(*each, 11.5 / mirrored, vertical=True)[0] * friis(mirrored)
        assert (np.abs(found.channel[:, k, 0, 0] - expected) < 2e-3 * np.abs(friis(direct))).all()


def test_a_wall_passes_what_the_slab_formula_says_and_only_with_refraction(tmp_path):
    wall = quad((5, -50, -50), (5, 50, -50), (5, 50, 50), (5, -50, 50))
    scene = with_antennas(
        rt.load_scene(str(write_scene(tmp_path / "s.xml", [("itu_brick", wall)])))
    )
    found = trace(scene, [[12, 5, 10]], [{"itu_brick": (4.0, 0.05)}])
    expected = slab(4.0, 0.05, 12 / 13, vertical=False)[1] * friis(13)
    assert found.channel.item() == pytest.approx(expected, rel=2e-3)
    assert not found.line_of_sight[0]
    assert trace(scene, [[12, 5, 10]], refraction=False).channel.item() == 0


@pytest.mark.parametrize("array", ["", "base_station.rows=4 base_station.downtilt_deg=20"])
def test_on_the_direct_path_the_pointing_beam_is_the_best(town, array):
    sampler = sampler_of(town, "tracing.max_depth=0", array)
    users = np.random.default_rng(0).uniform((-35, -12, 1), (20, 12, 9), (50, 3))
    channel = sampler.engine(users, sampler.true_materials).channel[:, 0, 0]
    settings, beams = sampler.site.settings, codebook(sampler.site.settings).weights
    loss = channel_loss(channel, beams, 10)
    aimed = pointing(users, settings.stations[0], beams, 1)[:, 0]
    assert loss[range(50), aimed] == pytest.approx(loss.min(axis=1), abs=1e-4)
    assert loss.min(axis=1).max() < 0.1
