"""RSRP and SINR against Sionna's solvers and by hand; and what a mast's cells share."""

from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from networks import Network
from riskbeam.scenes.backend import rt
from riskbeam.simulate import trace
from riskbeam.simulate.engine import fast
from riskbeam.simulate.engine.specular import candidates
from support import free_space_db, predicted, write_xml

CELLS = """name,x,y,height,azimuth,tilt,power,frequency,bandwidth
A,-40,1,14,80,10,30,3500,20
B,-40,1,14,130,0,33,1800,20
C,55,-12,20,290,5,27,3500,20
D,-40,1,14,20,0,30,3500,20
"""
ASKED = "network.cells=cells.csv base_station.antennas=1"
USERS = np.random.default_rng(0).uniform((-30, -15, 1.5), (50, 13, 1.5), (8, 3))


@pytest.fixture
def scene(town):
    Path("cells.csv").write_text(CELLS)
    return rt.load_scene(str(town.with_name("town.xml")))


@pytest.mark.parametrize("engine", ["fast", "sionna"])
@pytest.mark.slow
def test_rsrp_is_the_stock_solvers_summed_path_power_at_each_carrier(town, scene, engine):
    network = Network(ASKED, f"tracing.engine={engine} tracing.rays=2e5", scene=town)
    theirs = network.stock_rsrp_dbm(scene, USERS, 200_000)
    assert network.predict(positions=USERS)[1].of_cells == pytest.approx(theirs, abs=0.02)


def test_sinr_is_the_radio_map_solvers(town, scene):
    Path("cells.csv").write_text(CELLS.replace("1800", "3500"))
    network = Network(ASKED, "users.x=[-30,50] users.y=[-14,12]", scene=town)
    positions, found = network.predict()
    gap = found.sinr_db - network.radio_map_sinr_db(scene, positions, 3_000_000)
    assert np.median(np.abs(gap)) < 0.5 and np.ptp(found.sinr_db) > 10


@pytest.mark.parametrize(("columns", "rows"), [(3, 2), (11, 1), (1, 4)])
def test_each_beams_local_mean_is_the_sum_over_the_paths(town, scene, columns, rows):
    weights = np.random.default_rng(0).normal(size=(5, columns * rows, 2)).view(complex)[..., 0]
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    np.save("own.npy", weights)
    Path("cells.csv").write_text(
        "name,x,y,z,azimuth,tilt,rs_power\nA,-40,1,14,70,10,0\nB,-40,1,14,120,0,0\n"
    )
    array = f"base_station.antennas={columns} base_station.rows={rows} beams.file=own.npy"
    found = predicted(town, USERS, ASKED, array, "tracing.diffraction=true network.load=0.5")
    scene.tx_array = rt.PlanarArray(
        num_rows=rows, num_cols=columns, pattern="tr38901", polarization="V"
    )
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    power = np.zeros((len(USERS), 2, 5))
    for name, facing in (("A", (20, 10, 0)), ("B", (-30, 0, 0))):
        scene.add(rt.Transmitter(name, [-40, 1, 14], np.radians(facing).tolist()))
    paths = trace(
        scene, USERS, transmitter=["A", "B"], refraction=False, diffraction=True, paths=True
    ).paths
    np.add.at(
        power, (paths.position, paths.transmitter), np.abs(paths.gain[:, 0] @ weights.conj().T) ** 2
    )
    assert found.of_cells == pytest.approx(10 * np.log10(power.max(axis=2)), abs=0.05)
    other = power.mean(axis=2)[np.arange(len(USERS)), 1 - found.best_cell]
    sinr = power.max(axis=(1, 2)) / (0.5 * other + 30e3 * 10**-16.7)
    assert found.sinr_db == pytest.approx(10 * np.log10(sinr), abs=0.05)


def test_only_cells_whose_bands_overlap_interfere():
    Path("cells.csv").write_text(
        "name,x,y,z,power (W),frequency,bandwidth,antenna\nnear,0,0,0,20,3500,40,iso\n"
        "touching,300,0,0,20,3530,20,iso\noverlapping,400,0,0,10,3475,20,iso\n"
    )
    link = "link.subcarrier_spacing_hz=15e3 link.noise_figure_db=60 network.load=0.3"
    found = predicted(write_xml(Path("void.xml")), [[100, 0, 0]], ASKED, link)
    sent_mw = np.array([20e3 / 40, 20e3 / 20, 10e3 / 20]) * 15e3 / 1e6
    heard = sent_mw * 10 ** (
        free_space_db([100, 200, 300], np.array([3500e6, 3530e6, 3475e6])) / 10
    )
    assert found.of_cells[0] == pytest.approx(10 * np.log10(heard), abs=1e-3)
    sinr = heard[0] / (15e3 * 10**-11.4 + 0.3 * heard[2])
    assert found.sinr_db == pytest.approx(10 * np.log10(sinr), abs=1e-3)


def test_a_low_band_follows_the_materials_formulas_and_says_so(town, scene):
    Path("cells.csv").write_text("name,x,y,height,azimuth,frequency\nA,-40,1,14,90,700\n")
    network = Network(ASKED, scene=town)
    assert any("followed down to the 700 MHz of A" in each for each in network.site.warnings)
    table = {"concrete": (5.24, 0.0462 * 0.7**0.7822), "brick": (3.91, 0.0238 * 0.7**0.16)}
    table |= {"marble": (7.074, 0.0055 * 0.7**0.9262), "metal": (1, 1e7)}
    given = [
        f"materials.itu_{k}={{permittivity={a},conductivity={b}}}" for k, (a, b) in table.items()
    ]
    expected = predicted(town, USERS, ASKED, "scene.frequency_hz=7e8", *given).rsrp_dbm
    assert network.predict(positions=USERS)[1].rsrp_dbm == pytest.approx(expected, abs=1e-3)


def test_a_mast_is_searched_and_solved_once_for_all_its_cells_and_transmitters(town, scene):
    with (
        mock.patch.object(fast, "solve", wraps=fast.solve) as solve,
        mock.patch.object(candidates, "discover", wraps=candidates.discover) as search,
    ):
        network = Network(ASKED, scene=town)
        network.predict(positions=USERS)
        assert solve.call_count == search.call_count == 2
        names = [*network.in_sionna(scene, network.site.cells).transmitters]
        together = trace(scene, USERS, transmitter=names, frequencies=[0, 1e7]).channel
        assert solve.call_count == search.call_count == 4
    for k, name in enumerate(names):
        alone = trace(scene, USERS, transmitter=name, frequencies=[0, 1e7]).channel
        assert np.array_equal(together[:, k], alone)
