from pathlib import Path

import numpy as np
import pytest
from skfolio import measures

import riskbeam
from riskbeam import open_dataset
from riskbeam.beams.codebooks import codebook
from riskbeam.simulate.jobs.chunks import Chunk
from support import refused, sampler_of, succeeds, sweep_csv, write_town

SITE = "beams.count=16 samples.training=500"
BEAMS = ",".join(f"beam_{k} (dB)" for k in range(16))
# On WGS 84 at 45 degrees, a degree is 111,132 m to the north and 78,847 m to the east.
METRES = np.array([111_132, 78_847])


@pytest.fixture(scope="module")
def rows(tmp_path_factory):
    """Positions and powers in dB, from a town whose materials are not the model's."""
    other = "materials.itu_brick=glass materials.itu_marble=wood seed=5 beams.count=16"
    sampler = sampler_of(write_town(tmp_path_factory.mktemp("other")), other)
    found = sampler(Chunk("test", 0, 5000))
    power = np.abs(found["true_channel"] @ codebook(sampler.site.settings).weights.conj().T) ** 2
    return np.hstack([found["estimated_position"][:, :2], 10 * np.log10(power.astype(float))])


@pytest.mark.slow
def test_few_rows_bound_a_traced_model_and_the_bound_holds_on_fresh_ones(rows, town):
    in_degrees = np.hstack([rows[:, 1::-1] / METRES + [45, 9], rows[:, 2:]])
    Path("few.csv").write_text(sweep_csv(in_degrees[:300], f"lat,lon,{BEAMS}"))
    settings = {"beams.count": 16, "samples.training": 500, "scene.origin": [45, 9]}
    settings |= {"risk.target": 0.6, "analysis.redraws": 1}
    results = riskbeam.run_measured("few.csv", settings=settings, scene=town)
    found = results.certificate
    assert (found.n, found.bound, found.truth, found.warnings) == (240, "planned", "measured", ())
    beams = results.beam_map.select(in_degrees[300:, :2])
    share = 10 ** ((rows[np.arange(300, 5000), 2 + beams] - rows[300:, 2:].max(axis=1)) / 10)
    risk = measures.cvar(np.log2(1 + 10 * share[beams >= 0]) / np.log2(11) - 1, 0.8)
    assert (beams >= 0).mean() > 0.99 and risk < found.beam_map.upper_bound < risk + 0.25
    Path("new.csv").write_text(sweep_csv(rows[300:400], f"x,y,{BEAMS}"))
    Path("more.csv").write_text(sweep_csv(in_degrees[400:450], f"lat,lon,{BEAMS}"))
    watched = [
        riskbeam.monitor(results.path, name, allow_uncertified=True).rows
        for name in ("new.csv", "more.csv")
    ]
    assert watched == [100, 150]  # either kind of position serves
    page = results.report.read_text()
    assert 'id="disagreement"' in page and 'id="deployed"' in page and "top-3" in page


@pytest.mark.parametrize("more", ["", "link.bandwidth_hz=1e8 location_error.spread=1 model.step=2"])
def test_no_calibration_row_shapes_the_model_and_a_mirror_image_is_named(
    rows, town, more, monkeypatch
):
    monkeypatch.setattr("riskbeam.pipeline.measured.finish", lambda *_: None)
    mirrored = rows[300:600][:, [0, 1, 2, *range(17, 2, -1)]]
    stored = []
    for table, warning in ((rows[:300], ""), (mirrored, "mirrored")):
        Path("few.csv").write_text(sweep_csv(table, f"x,y,{BEAMS}"))
        said = succeeds("measured", "few.csv", "--scene", town, "--set", f"{SITE} {more}").err
        assert warning in said.lower() and bool(said) == bool(warning)
        with open_dataset("results/few") as dataset:
            own = [each for each in (dataset.training, dataset.radio_map) if each]
            stored.append([each[name].tobytes() for each in own for name in each])
    assert stored[0] == stored[1]


@pytest.mark.parametrize(
    ("header", "more", "message"),
    [
        ("x,y", "beams.count=64", "has 16 beams, but the codebook of"),
        ("x,y", "", "1 of 50 rows lie outside the scene"),
        ("lat,lon", "", "set scene.origin"),
        ("lat,lon", "scene.origin=[9,45]", "50 of 50 rows lie outside the scene"),
        ("x,y", "measured.split=[0.4,0.4,0.2]", "must start with 0"),
    ],
)
def test_a_table_that_does_not_fit_the_site_is_refused(rows, town, header, more, message):
    table = rows[:50].copy()
    table[7, 1] = 150
    Path("few.csv").write_text(sweep_csv(table, f"{header},{BEAMS}"))
    assert message in refused("measured", "few.csv", "--scene", town, "--set", f"{SITE} {more}")
    assert not Path("results/few/dataset.h5").exists()


def test_a_station_is_never_proposed_for_measured_rows(town):
    assert "where the measured station stands" in refused(
        "measured", "a.csv", "--scene", "town.xml"
    )
