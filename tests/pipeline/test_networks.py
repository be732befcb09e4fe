"""Shortlists of cells and beams, from the table to the deployed map."""

import io
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
from skfolio import measures

import riskbeam
from riskbeam import open_beam_map, open_dataset
from riskbeam.pipeline.coverage.command import TRACING
from riskbeam.scenes.catalog import open_experiment
from support import SMALL, predicted, refused, site_of, succeeds, sweep_csv, write_town

CELLS = """name,x,y,height,azimuth,power (mW),frequency
west,-40,1,14,90,0.02,3500
"east, 1",55,-12,20,290,0.04,3600
"""
NAMES = ["west", "east, 1"]
NETWORK = {
    "network.cells": "cells.csv",
    "link": {"bandwidth_hz": 20e6, "min_snr_db": 16},
    "users": {"x": [-35, 50], "y": [-14, 13]},
    "location_error": {"offsets": [[0, 0]], "probabilities": [1], "spread": 3},
    "beams": {"count": 8, "loss": "power_db", "shortlist": 4},
    "risk": {"target": 1.5, "reserves": 5, "bound": "planned"},
    "samples": {"calibration": 2500, "test": 1500},
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    site = write_town(tmp_path_factory.mktemp("network"))
    site.with_name("cells.csv").write_text(CELLS)
    chosen = NETWORK | {"network.cells": str(site.with_name("cells.csv"))}
    return site, riskbeam.run(site, site.parent / "out", chosen)


@pytest.mark.slow
def test_the_powers_are_rsrp_and_the_maps_loss_is_against_the_best_of_any_cell(run):
    site, results = run
    with open_dataset(results.path) as dataset:
        power, true, estimate = (
            dataset.test[k] for k in ("true_power", "true_position", "estimated_position")
        )
    Path("cells.csv").write_text(CELLS)
    found = predicted(site, true, "network.cells=cells.csv beams.count=8 link.bandwidth_hz=20e6")
    level = 10 * np.log10(power.astype(float))
    assert level.reshape(-1, 2, 8).max(axis=2) == pytest.approx(found.of_cells, abs=1e-3)
    served = found.rsrp_dbm >= -174 + 7 + 10 * np.log10(30e3) + 16
    assert 0.5 < served.mean() < 1 and results.certificate.served.share == pytest.approx(
        served.mean(), abs=0.04
    )
    lists = results.beam_map.shortlist(estimate)
    best = np.where(lists >= 0, np.take_along_axis(level, lists, 1), -np.inf).max(axis=1)
    risk = measures.cvar(-np.minimum(found.rsrp_dbm - best, 20)[served], 0.8)
    assert risk == pytest.approx(results.summary.beam_map.test_risk, abs=1e-3)
    assert results.beam_map.certified and risk < results.certificate.beam_map.upper_bound
    page = results.report.read_text()
    assert "of these 16 beams in 2 cells" in page and 'id="cell"' in page and "east, 1" in page


def test_the_map_and_select_name_the_cell_and_the_beam(run):
    beam_map = open_beam_map(run[1].path)
    assert beam_map.actions == tuple((name, k) for name in NAMES for k in range(8))
    assert beam_map.codebook.shape == (8, 8)
    xy = np.column_stack([np.linspace(-30, 45, 40), np.full(40, -3)])
    Path("positions.csv").write_text(sweep_csv([*xy, (500, 0)], "x,y"))
    table = pd.read_csv(
        io.StringIO(succeeds("select", run[1].path, "positions.csv").out), dtype=str
    )
    assert list(table) == ["x", "y", "cells", "beams", "flag"] and table.flag[40] == "outside"
    named = [
        [*zip(shlex.split(k.cells), map(int, k.beams.split()), strict=True)]
        for k in table[:40].itertuples()
    ]
    assert named == [
        [beam_map.actions[k] for k in each if k >= 0] for each in beam_map.shortlist(xy)
    ]
    Path("cells.csv").write_text(CELLS)
    users = np.column_stack([xy, np.full(40, 1.5)])
    best = predicted(run[0], users, "network.cells=cells.csv beams.count=8").best_cell
    assert np.mean([each[0][0] == NAMES[k] for each, k in zip(named, best, strict=True)]) > 0.7
    assert 0.2 < best.mean() < 0.8
    assert any(len({cell for cell, _ in each}) == 2 for each in named)


def test_its_dataset_stands_alone_and_goes_stale_with_the_table_or_the_power(run, town):
    shutil.copytree(run[1].path, "out")
    Path("cells.csv").write_text(CELLS)
    given = ("calibrate", "--dataset", "out/dataset.h5", "--out", "alone", "--set")
    succeeds(*given, "beams.shortlist=1")
    Path("positions.csv").write_text("x,y\n45,-3\n")
    listed = succeeds("select", "alone", "positions.csv", "--allow-uncertified").out
    single = open_beam_map("alone", allow_uncertified=True)
    (row,) = pd.read_csv(io.StringIO(listed))[["cell", "beam"]].itertuples(index=False)
    assert tuple(row) == single.actions[single.select([45, -3])[0]]
    assert "cannot change" in refused(*given, "link.subcarrier_spacing_hz=15e3")

    def fingerprint(**more):
        return riskbeam.run(
            town, "out", NETWORK | more, figures=False
        ).certificate.dataset_fingerprint

    made = Path("out/dataset.h5").stat().st_mtime_ns
    assert fingerprint(**{"network.load": 0.5}) == run[1].certificate.dataset_fingerprint
    assert Path("out/dataset.h5").stat().st_mtime_ns == made
    Path("cells.csv").write_text(CELLS.replace("0.04", "0.4"))
    assert fingerprint() != run[1].certificate.dataset_fingerprint


@pytest.mark.slow
def test_scene_tells_and_draws_the_cells_and_proposes_their_users(town):
    Path("cells.csv").write_text(CELLS)
    said = succeeds("scene", "town.xml", "--set", "network.cells=cells.csv", "--out", "out").out
    assert "2 cells on 2 masts" in said and "55.0, -12.0, 20.0" in said and "No problems" in said
    assert "east, 1" in succeeds("scene", "out/town.toml", "--out", "again").out


def test_commands_for_one_station_refuse_a_network(run, town):
    Path("cells.csv").write_text(CELLS)
    Path("sweeps.csv").write_text(sweep_csv([[0, 0, -1, -2, -3, -4]]))
    for asked in (("channels", town), ("measured", "sweeps.csv", "--scene", town)):
        assert "for one station" in refused(*asked, "--set", "network.cells=cells.csv")
    assert "a network's" in refused("monitor", run[1].path, "sweeps.csv")


def test_a_proposal_leaves_open_what_coverage_and_a_real_antenna_would_choose(town):
    Path("cells.csv").write_text(CELLS)
    succeeds(
        "dataset",
        "town.xml",
        "--set",
        f"network.cells=cells.csv {SMALL} model.step=20",
        "--out",
        "out",
    )
    Path("cells.csv").write_text("name,x,y,height,hbw,vbw\nA,-40,1,14,65,8\n")
    found = open_experiment("out/town.toml", tracing=TRACING)
    assert found.settings.tracing.diffraction and found.settings.tracing.over_roofs
    assert len(found.codebook) == found.codebook.antennas == 1


@pytest.mark.parametrize(
    ("crs", "origin"), [("utm", (60, 11.9)), (2053, (-26, 28)), (3035, (60, 25))]
)
def test_an_azimuth_beside_degrees_is_true_whichever_way_the_grid_is_turned(crs, origin):
    Path("cells.csv").write_text("name,lat,lon,height,azimuth\nA,{},{},30,40\n".format(*origin))
    placed = "scene.projection={} scene.origin=[{},{}]".format(crs, *origin)
    site = site_of("flat", "network.cells=cells.csv", placed)
    ahead = pyproj.Geod(ellps="WGS84").fwd(*origin[::-1], 40, 100)[1::-1]
    x, y = site.settings.scene.frame.to_metres(np.array([ahead]))[0]
    assert site.stations[0].bearing_deg == pytest.approx(
        np.degrees(np.arctan2(x, y)) % 360, abs=0.6
    )
    assert any("True north" in each for each in site.warnings)


@pytest.mark.parametrize(
    ("columns", "first", "second", "warning"),
    [
        ("tilt", "4", "", "The tilt of B is blank"),
        ("EARFCN", "6300", "1850", "EARFCN is not read"),
        ("antenna,gain", "dipole,11", "iso,", "A have a built-in antenna"),
        ("hbw,vbw", "65,8", ",", "B have one element"),
        ("antenna,hbw,vbw", "K742,65,8", "iso,,", "K742 has no MSI file"),
        ("tilt", "0", "0", "No azimuth is given for A, B"),
    ],
)
def test_what_a_table_leaves_open_or_says_in_vain_gets_a_warning(
    town, columns, first, second, warning
):
    Path("cells.csv").write_text(f"name,x,y,height,{columns}\nA,0,0,9,{first}\nB,9,0,9,{second}\n")
    assert warning in " ".join(site_of(town, "network.cells=cells.csv").warnings)


def test_a_blank_takes_the_base_stations_sector_and_degrees_are_no_metres(town):
    Path("cells.csv").write_text("name,x,y,height,hbw\nA,11.5012,48.1,9,90\n")
    shape = "horizontal_beamwidth_deg=65,vertical_beamwidth_deg=7,gain_dbi=15"
    (station,) = site_of("flat", f"network.cells=cells.csv base_station={{{shape}}}").stations
    assert station.antenna_in_words == "sector of 90 x 7 degrees, 15 dBi"
    Path("cells.csv").write_text("name,x,y,height\nA,11.5012,48.1,9\nB,11.5134,48.1,9\n")
    assert "look like degrees" in refused("coverage", "flat", "--set", "network.cells=cells.csv")
