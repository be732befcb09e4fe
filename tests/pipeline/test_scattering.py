"""Diffuse scattering and pruning in the commands."""

import h5py
import numpy as np
import pytest
import sionna.rt as rt

from riskbeam.scenes.catalog import open_experiment
from riskbeam.simulate import agreement, trace
from riskbeam.simulate.earlier_datasets import former_recipes
from riskbeam.simulate.engine.scattering import radiating
from riskbeam.simulate.gains import gains
from support import (
    CELL,
    blocks,
    commands,
    fingerprint,
    predicted,
    quad,
    refused,
    sampler_of,
    succeeds,
    write_scene,
)

ROUGH = "tracing.diffuse_reflection=true scene.scattering=0.5 tracing.rays=2e5"
USERS = np.array([[20, 3, 1.5], [80, 2, 1.5], [52, 25, 1.5]])


def listed(sampler, **options):
    """The paths that `trace` gives in that site's scene."""
    engine = sampler.engine
    scene = sampler.site.model.sionna_scene()
    scene.add(engine.source.transmitter)
    scene.tx_array, scene.rx_array = engine.arrays
    on = {"diffuse_reflection": True, "refraction": False, "rays": 200_000}
    return trace(scene, USERS, paths=True, **on, **options)


def test_over_a_band_diffuse_powers_add_whatever_the_seed(town):
    beams, band = np.exp(1j * np.outer([0, 1, 2.5], np.arange(8))) / 8**0.5, 1e8
    samplers = [sampler_of(town, ROUGH, f"seed={k}") for k in (0, 7)]
    one, other = (gains([k.engine], USERS, k.true_materials, [beams], band) for k in samplers)
    found = listed(samplers[0])
    paths, tones = found.paths, (np.arange(2000) + 0.5) / 2000 * band - band / 2
    through, scatters = paths.gain[:, 0] @ beams.conj().T, (paths.kinds == 2).any(axis=1)
    for k in range(len(USERS)):
        exact, diffuse = ((paths.position == k) & each for each in (~scatters, scatters))
        turning = np.exp(-2j * np.pi * np.outer(3.5e9 + tones, paths.delay[exact]))
        mean = (np.abs(turning @ through[exact]) ** 2).mean(axis=0)
        expected = mean + (np.abs(through[diffuse]) ** 2).sum(axis=0)
        assert one.power[k, 0] == pytest.approx(expected, rel=2e-3, abs=0)
    assert other.power == pytest.approx(one.power, rel=1e-4, abs=0)
    assert one.channel[:, 0] == pytest.approx(found.channel[:, 0], rel=1e-3, abs=0)
    assert other.channel != pytest.approx(one.channel, rel=0.01, abs=0)


def test_coverage_adds_the_diffuse_powers(town):
    one = "base_station.antennas=1 beams.count=1 link.power_dbm=30 link.bandwidth_hz=20e6"
    paths = listed(sampler_of(town, ROUGH, one)).paths
    expected = np.bincount(paths.position, np.abs(paths.gain.ravel()) ** 2.0) * 1e3 * 30e3 / 20e6
    rsrp = predicted(town, USERS, ROUGH, one).rsrp_dbm
    assert np.ravel(rsrp) == pytest.approx(10 * np.log10(expected), abs=0.01)


def test_the_settings_give_sionna_its_patterns_and_keep_old_recipes(town):
    lobes = "{scattering_pattern='backscattering',alpha_r=4,alpha_i=2,lambda_=0.3,xpd=0.1}"
    more = f"materials.brick={lobes} materials.metal.scattering=0 scene.scattering=0.4"
    materials = sampler_of(town, more).engine.world.scene.radio_materials
    assert materials["itu_metal"].scattering_coefficient[0] == 0
    pattern = (brick := materials["itu_brick"]).scattering_pattern
    assert isinstance(pattern, rt.BackscatteringPattern)
    found = (brick.scattering_coefficient[0], brick.xpd_coefficient[0], pattern.lambda_[0])
    assert (*found, pattern.alpha_r, pattern.alpha_i) == pytest.approx((0.4, 0.1, 0.3, 4, 2))
    recipe = open_experiment(town, ["materials.brick.scattering=0.3"]).recipe()
    unset = dict.fromkeys(("itu", "permittivity", "conductivity", "thickness"))
    assert recipe["materials.brick"] == unset | {"scattering": 0.3}
    assert "needs scattering_pattern" in refused(
        "dataset", town, "--set", "materials.brick.alpha_r=2"
    )


@pytest.mark.slow
def test_a_cell_is_certified_with_scattering_and_pruning(town):
    said = succeeds("calibrate", town, "--set", f"{CELL} {ROUGH} tracing.prune=0.001")
    assert "Diffuse power: " in said.out and "Certified: " in said.out and "differs" not in said.err


@pytest.mark.slow
def test_the_check_warns_of_diffuse_power_that_is_wrong(town, monkeypatch):
    engine, honest = sampler_of(town, ROUGH).engine, radiating.share_at
    assert abs(agreement.check_against_stock(engine, USERS)["diffuse_gap_db"]) < 0.5
    monkeypatch.setattr(radiating, "share_at", lambda *given: 2 * honest(*given))
    (warning,) = agreement.check_warnings(agreement.check_against_stock(engine, USERS))
    assert "diffuse power differs from the stock solver's by" in warning


@pytest.mark.slow
def test_what_the_sionna_engine_traced_stands(town):
    few = (
        "tracing.diffuse_reflection=true materials.brick.scattering=0.5 tracing.rays=1000 "
        "samples.calibration=1 samples.test=1 samples.training=1 model.draws=1 tracing.max_depth=1"
    )
    town.with_name("one.csv").write_text("x,y\n20,3\n")
    both = (["dataset"], ["channels", "--positions", "one.csv"])
    for command in both:
        succeeds(*command, town, "--out", "out", "--set", f"{few} tracing.engine=sionna")
    before = fingerprint("out")
    for command in both:
        said = succeeds(*command, town, "--out", "out", "--set", few).out
        assert "up to date" in said and "The sionna engine traced" in said
    assert fingerprint("out") == before
    anew = succeeds("dataset", town, "--out", "out", "--set", f"{few} tracing.engine=fast")
    assert "tracing.engine changed" in anew.out


def test_a_bundled_cell_from_before_pruning_stands_unless_another_share_is_asked_for():
    recipe, before, since = {"seed": 0}, {"tracing": {}}, {"tracing": {"prune": 0.0}}

    def stands(stored, *overrides):
        experiment = open_experiment("munich_cell", ["tracing.engine=fast", *overrides])
        return [each for each, _ in former_recipes(experiment, recipe, stored)]

    assert stands(before) == [recipe | {"tracing.prune": None}]
    assert not stands(since) and not stands(before, "tracing.prune=0.01")


@pytest.mark.slow
def test_the_page_on_scattering_runs(monkeypatch, capsys):
    monkeypatch.setattr("riskbeam.pipeline.channel_stages.draw_maps", lambda *_: {})
    exec(*blocks("docs/scattering.md", "python"), {})
    assert int(capsys.readouterr().out.split()[0]) > 50
    assert "differs" not in succeeds(*commands("docs/scattering.md")[0]).err


@pytest.mark.slow
def test_streamed_channels_are_those_of_trace_and_follow_the_seed(town):
    np.savetxt("users.csv", USERS, delimiter=",", header="x,y,z", comments="")
    command = ("channels", town, "--positions", "users.csv", "--out", "out", "--deepmimo")
    succeeds(*command, "--set", ROUGH)
    assert "seed changed" in succeeds(*command, "--set", f"{ROUGH} seed=3").out
    expected = listed(sampler_of(town, ROUGH), seed=3)
    with h5py.File("out/channels.h5") as file:
        assert file["channel"][()] == pytest.approx(expected.channel, rel=1e-3, abs=0)
        assert 2 in file["paths/kinds"][()] and (file["paths/dropped"][()] > 0).all()


def test_ground_beside_the_user_that_the_stock_solver_misses_raises_no_alarm(town):
    ground = quad((-500, -500, 0), (500, -500, 0), (500, 500, 0), (-500, 500, 0))
    write_scene(town.with_name("plain.xml"), [("mat-itu_concrete", ground)])
    engine = sampler_of(town, ROUGH, "scene.file=plain.xml scene.scattering=0.3").engine
    users = np.array([[150, k, 0.5] for k in (-30, -10, 10, 30)])
    assert abs(agreement.check_against_stock(engine, users)["diffuse_gap_db"]) < 1


def test_no_scattering_may_be_asked_for_as_a_sweep_does(town):
    smooth = sampler_of(town, ROUGH, "scene.scattering=0")
    assert not (listed(smooth).paths.kinds == 2).any()
