"""The stages as functions of values."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import hadamard
from skfolio import measures

from riskbeam.analysis.stage import analysed
from riskbeam.beams.codebooks import array_response
from riskbeam.calibration import CVaR, calibrate
from riskbeam.calibration.losses.kinds import loss_tables
from riskbeam.calibration.recipe import Inputs
from riskbeam.calibration.stage import calibrated
from riskbeam.formats.samples import Samples
from riskbeam.progress import Reporter
from riskbeam.scenes.backend import rt
from riskbeam.settings import Settings, TracingSettings
from riskbeam.simulate.gains import engines_for, gains
from riskbeam.stations import Station
from support import site_of

STATIONS = (
    Station("west", (-40, 1, 14)),
    Station("east", (55, -12, 20), azimuth_deg=160, downtilt_deg=10, columns=2, rows=2),
)
BEAMS = (array_response(np.linspace(-0.4, 0.4, 6), 8), hadamard(4)[:3] / 2 + 0j)


def users(site, n, seed=0):
    return site.stand(np.random.default_rng(seed).uniform((5, -10), (35, 12), (n, 2)))[0]


def files_here():
    return {path: path.stat().st_mtime_ns for path in Path().rglob("*")}


@pytest.mark.parametrize("engine", ["fast", "sionna"])
def test_each_stations_gains_are_those_of_sionnas_own_scene_and_solver(town, engine):
    site = site_of(town)
    tracing, positions = TracingSettings(engine=engine, rays=200_000), users(site, 3)
    engines = engines_for(site.model, site.ground, STATIONS, tracing)
    found = gains(engines, positions, engines[0].world.materials, BEAMS).power
    assert found.shape == (3, 2, 6) and not found[:, 1, 3:].any()

    for k, (station, beams) in enumerate(zip(STATIONS, BEAMS, strict=True)):
        scene = rt.load_scene(str(town.with_name("town.xml")))
        shape = {"num_rows": station.rows, "num_cols": station.columns}
        scene.tx_array = rt.PlanarArray(**shape, pattern="tr38901", polarization="V")
        scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
        facing = np.radians([station.azimuth_deg, station.downtilt_deg, 0]).tolist()
        scene.add(rt.Transmitter("station", list(station.position), facing))
        for j, position in enumerate(positions.tolist()):
            scene.add(rt.Receiver(f"user{j}", position))
        paths = rt.PathSolver()(scene, samples_per_src=200_000, refraction=False)
        channel = paths.cfr([0], normalize_delays=False, out_type="numpy")[:, 0, 0, :, 0, 0]
        expected = np.abs(channel @ beams.conj().T) ** 2
        assert found[:, k, : len(beams)] == pytest.approx(expected, 0.02, 1e-3 * expected.max())


def test_two_stations_give_gains_loss_tables_and_a_certificate_without_a_file(town):
    """A policy picks a station and a beam together."""
    site, before, written = site_of(town), files_here(), []
    sys.addaudithook(lambda event, at: event == "open" and "w" in str(at[1]) and written.append(at))
    engines = engines_for(site.model, site.ground, STATIONS, TracingSettings())
    true = engines[0].world.materials
    wrong = replace(true, permittivity=1.3 * true.permittivity)

    def powers(positions, materials):
        return gains(engines, positions, materials, BEAMS, 100e6).power.reshape(len(positions), -1)

    def split(n, seed):
        estimates, error = users(site, n, seed), np.random.default_rng([seed, 1])
        model = [powers(estimates + np.array([0, side, 0]), wrong) for side in (-1, 0, 1)]
        return {
            "estimated_position": estimates,
            "true_power": powers(estimates + error.uniform(-1, 1, (n, 1)) * [0, 1, 0], true),
            "model_power": np.stack(model, axis=1),
        }

    splits = {"calibration": split(1500, 1), "test": split(1500, 2)}
    inputs = Inputs(Samples(splits), Settings().changed(analysis={"redraws": 2}))
    losses, _ = loss_tables(inputs)
    stored, beam_map = calibrated(inputs, Reporter())
    assert not [at for at in written if not str(at[0]).count("__pycache__")]
    assert files_here() == before

    def capacity_gap(power):
        return 1 - np.log1p(10 * power / power.max(axis=-1, keepdims=True)) / np.log(11)

    model, truth = (capacity_gap(splits["calibration"][k]) for k in ("model_power", "true_power"))
    assert losses["calibration"].truth(slice(None)) == pytest.approx(truth, abs=1e-5)
    alone = calibrate(model.clip(0, 1), truth.clip(0, 1), risk=CVaR(0.2))
    assert stored.certified and stored.upper_bound == pytest.approx(alone.upper_bound, abs=1e-3)
    assert stored.reserve == alone.reserve
    chosen = alone.policy(capacity_gap(splits["test"]["model_power"]).clip(0, 1))
    lost = capacity_gap(splits["test"]["true_power"])[np.arange(1500), chosen]
    assert measures.cvar(-lost.astype(float), 0.8) < stored.upper_bound
    assert set(chosen // 6) == {0, 1}

    summary, files = analysed("two stations", inputs, stored, beam_map, Reporter())
    assert summary.certified and b"Certified" in files["report.html"] and files_here() == before
