import numpy as np
import pytest

from riskbeam import open_dataset
from riskbeam.scenes.backend import rt
from support import CELL, fingerprint, sampler_of, succeeds


def test_a_beams_power_is_the_stock_solvers_mean_over_128_subcarriers(cell_run):
    site, results = cell_run
    with open_dataset(results.path) as dataset:
        rows = np.flatnonzero(dataset.test["path_count"] > 1)[:6]
        positions, power = dataset.test["true_position"][rows], dataset.test["true_power"][rows]
    sampler = sampler_of(site, CELL)
    scene = sampler.engine.world.scene
    scene.add(sampler.engine.source.transmitter)
    scene.tx_array, scene.rx_array = sampler.engine.arrays
    for k, position in enumerate(positions.tolist()):
        scene.add(rt.Receiver(f"user{k}", position))
    paths = rt.PathSolver()(scene, max_depth=3, samples_per_src=200_000, refraction=False)
    offsets = ((np.arange(128) - 63.5) * 100e6 / 128).tolist()
    channel = paths.cfr(offsets, normalize_delays=False, out_type="numpy")[:, 0, 0, :, 0]
    expected = (np.abs(results.beam_map.codebook.conj() @ channel) ** 2).mean(axis=2)
    assert np.abs(10 * np.log10(power / expected)).max() < 0.05


def test_the_same_seed_gives_the_same_powers_whatever_the_chunks(cell_run):
    site, results = cell_run
    succeeds("dataset", site, "--out", "out", "--set", CELL, "--set", "tracing.chunk=701")
    assert fingerprint("out") == results.certificate.dataset_fingerprint


def test_the_radio_map_holds_the_power_at_each_free_point_of_its_lattice(cell_run):
    site, _ = cell_run
    plain = "tracing.max_depth=0 model.step=9 samples.calibration=1 samples.test=1"
    succeeds("dataset", site, "--out", "out", "--set", CELL, "--set", plain)
    with open_dataset("out") as dataset:
        positions, power = dataset.radio_map["position"], dataset.radio_map["power"]
        beams = np.kron(*dataset.codebook)
    assert not (positions[:, :2] % 9).any()
    x, y, _ = positions.T
    assert not ((x > -10) & (x < 45) & (y > 15) & (y < 35)).any()  # a building
    sampler = sampler_of(site, CELL, plain)
    direct = sampler.engine(positions, sampler.true_materials)
    single = direct.path_count == 1  # whose power is the same at every frequency
    expected = np.abs(direct.channel[single, 0, 0] @ beams.conj().T) ** 2
    assert single.any() and power[single] == pytest.approx(expected, 1e-3, 1e-5 * expected.max())
