import dataclasses

import h5py
import numpy as np
import pytest

from riskbeam import open_dataset
from riskbeam.simulate.agreement import error_db
from riskbeam.simulate.engine.fast import FastEngine
from riskbeam.simulate.gains import as_fast
from riskbeam.simulate.jobs.chunks import Chunk
from support import fingerprint, sampler_of, succeeds

TINY = "samples.calibration=2 samples.test=1 samples.training=1 model.draws=1"


def test_the_file_has_the_documented_layout(town_run):
    with h5py.File(town_run[1] / "dataset.h5") as file:
        assert (file.attrs["format"], file.attrs["format_version"]) == ("riskbeam-dataset", 1)
        assert {name: each.shape for name, each in file["test"].items()} == {
            "estimated_position": (900, 3),
            "true_position": (900, 3),
            "true_channel": (900, 8),
            "model_channel": (900, 4, 8),
            "model_weight": (900, 4),
            "path_count": (900,),
            "line_of_sight": (900,),
        }
        assert file["test/model_channel"].dtype == np.complex64
        assert all("units" in each.attrs for each in file["test"].values())
        assert file["materials/drawn_permittivity"][()].min() == 1  # metal's, clipped
        assert not np.isin(file["calibration/true_channel"], file["test/true_channel"]).any()


def test_the_same_seed_gives_the_same_arrays_whatever_the_chunks(town, town_run):
    succeeds("dataset", town, "--out", "same", "--set", "tracing.chunk=77")
    succeeds("dataset", town, "--out", "other", "--set", "seed=1")
    assert fingerprint("same") == fingerprint(town_run[1]) != fingerprint("other")


def test_each_stored_channel_is_that_of_its_position_and_materials(town):
    sampler = sampler_of(town)
    found = sampler(Chunk("test", 0, 50))
    assert np.array_equal(
        found["true_channel"],
        sampler.engine(found["true_position"], sampler.true_materials).channel[:, 0, 0],
    )
    second_mode = sampler.engine(found["estimated_position"] - [0, 5, 0], sampler.drawn_materials)
    assert np.array_equal(found["model_channel"][:, 2:], second_mode.channel[:, :, 0])


def test_a_mode_inside_a_building_gets_no_weight_and_makes_its_estimates_rarer(town):
    # Estimates have y from -10 to 12. Above 10, the likely mode (+5) is in the building.
    found = sampler_of(town)(Chunk("test", 0, 20_000))
    blocked = found["estimated_position"][:, 1] > 10
    assert blocked.mean() == pytest.approx(2 * 0.15 / (20 + 2 * 0.15), abs=0.003)
    assert (found["model_weight"][blocked] == [0, 0, 0.5, 0.5]).all()
    assert found["model_weight"][~blocked] == pytest.approx(
        np.tile([0.425, 0.425, 0.075, 0.075], ((~blocked).sum(), 1))
    )
    moved = (found["true_position"] - found["estimated_position"])[:, 1]
    assert (moved[blocked] < 0).all()
    assert (moved[~blocked] > 0).mean() == pytest.approx(0.85, abs=0.01)


def test_spread_and_the_models_own_probabilities_are_used(town):
    settings = "users.y=[-4,4] location_error.spread=0.5 model.probabilities=0.6"
    sampler = sampler_of(town, settings)
    found = sampler(Chunk("test", 0, 4000))
    moved = found["true_position"] - found["estimated_position"]
    assert moved[:, 0].std() == pytest.approx(0.5, abs=0.03)
    assert (moved[:, 1] > 0).mean() == pytest.approx(0.85, abs=0.02)
    assert found["model_weight"][0] == pytest.approx([0.3, 0.3, 0.2, 0.2])
    assert np.array_equal(
        sampler(Chunk("test", 7, 9))["model_channel"], found["model_channel"][7:9]
    )


def test_materials_are_drawn_with_the_stated_error(town):
    sampler = sampler_of(town, "model.draws=1000")
    ratio = sampler.drawn_materials.conductivity / sampler.true_materials.conductivity
    assert (ratio.mean(), ratio.std()) == pytest.approx((1, 0.2), abs=0.01)


@pytest.mark.slow
def test_both_engines_make_the_same_dataset(town):
    succeeds("dataset", town, "--out", "fast", "--set", TINY)
    result = succeeds(
        "dataset", town, "--out", "stock", "--set", f"{TINY} tracing.engine=sionna tracing.rays=3e5"
    )
    assert "will take about" in result.out
    with open_dataset("fast") as fast, open_dataset("stock") as stock:
        for name in ("true_channel", "model_channel"):
            assert error_db(fast.calibration[name], stock.calibration[name]).max() < -50
        for name in ("true_position", "model_weight", "path_count", "line_of_sight"):
            assert np.array_equal(fast.calibration[name], stock.calibration[name])


@pytest.mark.parametrize(
    "effect",
    ["tracing.diffraction=true", "tracing.diffuse_reflection=true materials.brick.scattering=0.5"],
)
def test_diffraction_and_diffuse_scattering_add_paths(town, effect):
    sampler = sampler_of(town, effect, "tracing.rays=2e4 tracing.max_depth=1")
    user = np.array([[20, 3, 1.5]])
    assert sampler.engine(user, sampler.true_materials).path_count[0] > 4 + 1  # the specular ones


@pytest.mark.slow
def test_an_empty_slot_of_the_repeatable_solver_does_not_spoil_a_channel(town):
    sampler = sampler_of(town, "tracing.engine=sionna tracing.rays=4e6")
    user = sampler.users(Chunk("calibration", 0, 1)).true
    stock, fast = (
        each(user, sampler.true_materials) for each in (sampler.engine, as_fast(sampler.engine))
    )
    assert error_db(fast.channel, stock.channel) < -55
    assert stock.path_count == fast.path_count


@pytest.mark.slow
def test_the_check_is_stored_and_warns_of_an_engine_that_is_wrong(town, town_run, monkeypatch):
    with open_dataset(town_run[1]) as dataset:
        assert dataset.attribute("check")["median_error_db"] < -55
    honest = FastEngine.__call__

    def too_loud(*arguments):
        found = honest(*arguments)
        return dataclasses.replace(found, channel=found.channel * 1.25)

    monkeypatch.setattr(FastEngine, "__call__", too_loud)
    assert (
        "differs from the stock solver by up to -14 dB"
        in succeeds("dataset", town, "--set", TINY).err
    )
