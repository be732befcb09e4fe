"""The fit of RSRP, on a simulated town whose truth is what `coverage` gives."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from maps import write_map
from planted import COLUMNS, STATED, fitted, walk, write_site
from riskbeam.measured.fitting.arrivals import traced_arrivals
from riskbeam.measured.fitting.findings import cell_values
from riskbeam.measured.fitting.levels.judging import Judge
from riskbeam.measured.fitting.levels.model import LevelModel
from riskbeam.measured.fitting.levels.unknowns import ALL
from riskbeam.measured.fitting.levels.validation import (
    Trend,
    baseline,
    clearly_lower,
    margin_factors,
)
from riskbeam.measured.fitting.squares import Squares, blocks_of, folds_of
from riskbeam.scenes.catalog import open_experiment
from riskbeam.scenes.site import load_site
from riskbeam.simulate.network.beam_power import BeamPower
from riskbeam.twins.corrections import Propagation

TRUE = STATED.assign(azimuth=[55, 200, 240], tilt=[12, 8, 8], rs_power=[8, 15, 15])
ALONE = STATED[:1]


def model_of(site, table):
    experiment = open_experiment(site)
    loaded, cell = load_site(experiment, users=False), np.searchsorted(STATED.PCI, table.PCI)
    xy, dbm = table[["x", "y"]].values, table.rsrp.values
    squares = Squares(xy, cell, 0 * cell, dbm, 0 * cell + 1, dbm, 4, 0, np.ones(1), -np.inf)
    beams = BeamPower(loaded.stations[0], experiment.codebook.weights)
    return LevelModel(loaded.cells, beams, squares, traced_arrivals(loaded, xy, cell)[0])


def fit_of(model, **squares):
    model = replace(model, squares=replace(model.squares, **squares))
    return Judge(model, Propagation(), (), np.random.default_rng(0)).fit(model, ALL)


@pytest.fixture(scope="module")
def exact(tmp_path_factory):
    """The model of the stated cells, with readings of the true ones that have no noise."""
    site = write_site(tmp_path_factory.mktemp("exact"))
    return model_of(site, walk(site, TRUE, 70, np.random.default_rng(0), noise_db=0))


@pytest.mark.slow
def test_planted_values_come_back_within_their_intervals_about_as_often_as_stated(exact):
    """`benchmarks/planted.py` does the same with whole fits, other values and shadowing."""
    within, told = [], []
    for seed in range(20):
        noise = np.random.default_rng(seed).normal(0, 3, len(exact.squares))
        fit = fit_of(exact, level_dbm=exact.squares.level_dbm + noise)
        for k, cell in enumerate(exact.cells):
            values = cell_values(fit, k, cell)
            within += [values[a].low <= TRUE[b][k] <= values[a].high for a, b in COLUMNS.items()]
            told += [values[name].differs for name in COLUMNS] * (k == 0)
    assert 0.82 < np.mean(within) < 0.97 and np.mean(told) > 0.85


def test_a_cell_that_faces_the_other_way_is_found(exact):
    wrong = replace(exact.cells[2].station, azimuth_deg=exact.cells[2].station.azimuth_deg + 170)
    model = replace(exact, cells=[*exact.cells[:2], replace(exact.cells[2], station=wrong)])
    assert cell_values(fit_of(model), 2, model.cells[2])["bearing_deg"].value == pytest.approx(
        240, abs=1
    )


def test_a_tenth_of_wild_readings_neither_turns_nor_weakens_a_cell(exact):
    random = np.random.default_rng(0)
    errors = random.normal(0, 1, len(exact.squares)) - 35 * (
        random.random(len(exact.squares)) < 0.1
    )
    fit = fit_of(exact, level_dbm=exact.squares.level_dbm + errors)
    for k, cell in enumerate(exact.cells):
        values = cell_values(fit, k, cell)
        assert values["bearing_deg"].value == pytest.approx(TRUE.azimuth[k], abs=3)
        assert values["rs_power_dbm"].value == pytest.approx(TRUE.rs_power[k], abs=1.5)


def test_missing_weak_readings_do_not_lift_the_weak_places(exact):
    truth, lifted = exact.squares.level_dbm, []
    cut = np.median(truth)
    for seed in range(3):
        read = truth + np.random.default_rng(seed).normal(0, 6, len(truth))
        heard = exact[read > cut]
        fits = (fit_of(heard, level_dbm=read[read > cut], cut_off_dbm=k) for k in (cut, -np.inf))
        lifted.append(
            [(Trend.of(k, exact).level_dbm - truth)[abs(truth - cut) < 6].mean() for k in fits]
        )
    allowed_for, ignored = np.mean(lifted, axis=0)
    assert abs(allowed_for) < ignored / 2 and ignored > 3


def test_squares_hold_means_and_notice_a_cut_off_whatever_the_order():
    random = np.random.default_rng(0)
    xy = np.repeat(4 * random.integers(0, 200, (900, 2)) + 2.0, 3, axis=0)
    dbm, zeros = (
        np.repeat(random.normal(-90, 10, 900), 3) + np.tile([-2, 0, 2], 900),
        np.zeros(2700, int),
    )
    squares, backward = (
        Squares.of(xy[::k], zeros, zeros, dbm[::k], np.random.default_rng(1)) for k in (1, -1)
    )
    assert squares.level_dbm @ squares.count == pytest.approx(dbm.sum())
    assert (squares.one_dbm == backward.one_dbm).all() and squares.cut_off_dbm == -np.inf
    assert squares.within_db == pytest.approx(2, abs=0.5)
    heard = dbm > -100
    assert Squares.of(
        xy[heard], zeros[heard], zeros[heard], dbm[heard], random
    ).cut_off_dbm == pytest.approx(-100, abs=0.2)


def test_a_block_stays_in_one_fold_and_a_room_gets_small_blocks():
    xy = np.random.default_rng(0).uniform(0, 12, (500, 2))
    block, side = blocks_of(xy, 0.1)
    fold = folds_of(block, np.random.default_rng(0))
    assert side == 3.125 and all(len({*fold[block == k]}) == 1 for k in range(16))
    assert np.bincount(fold).min() > 90


def test_luck_that_neighbours_share_is_no_clear_gain():
    random, blocks = np.random.default_rng(0), np.repeat(np.arange(20), 50)
    luck = [
        clearly_lower(10 + random.normal(size=20)[blocks], np.full(1000, 10), blocks)
        for _ in range(200)
    ]
    assert np.mean(luck) < 0.07
    assert clearly_lower(9 + random.normal(size=20)[blocks], np.full(1000, 10), blocks)


def test_margins_follow_the_errors_at_each_distance():
    random = np.random.default_rng(0)
    metres = np.repeat([5.0, 50], 2000)
    at, factors = margin_factors(metres, random.normal(size=4000) * np.where(metres > 10, 2, 1))
    assert np.interp([5, 50], at, factors) == pytest.approx([1.645, 3.29], 0.08)


@pytest.mark.slow
def test_a_misplaced_mast_is_found(tmp_path):
    site = write_site(tmp_path, ALONE)
    table = walk(site, ALONE.assign(x=25, y=-10), 150, np.random.default_rng(0), noise_db=2)
    summary = fitted(site, table)
    place = [summary.cells["A"][name] for name in ("x_m", "y_m")]
    assert [each.value for each in place] == pytest.approx([25, -10], abs=4)
    assert (
        all(each.differs for each in place)
        and summary.rmse_db.fitted < summary.rmse_db.baseline - 2
    )


def slabs(tmp_path):
    """Six buildings of no stated height."""
    site = write_site(tmp_path, ALONE.assign(height=30))
    corners = [(x, y) for x in (-120, -20, 80) for y in (-90, 60)]
    write_map(tmp_path / "town.osm", [(shapely.box(x, y, x + 70, y + 25), {}) for x, y in corners])
    return site


@pytest.mark.slow
def test_unknown_heights_are_found(tmp_path):
    site = slabs(tmp_path)
    table = walk(
        site,
        ALONE.assign(height=30),
        150,
        np.random.default_rng(0),
        "scene.building_height=24",
        noise_db=2,
    )
    height = fitted(site, table).building_height_m
    assert height.low < 24 < height.high and height.differs


@pytest.mark.slow
def test_a_scene_that_does_not_help_does_no_harm(tmp_path):
    """The readings follow a formula, as if none of the buildings were there."""
    site, random = write_site(tmp_path, ALONE), np.random.default_rng(0)
    table = walk(site, ALONE, 120, random)
    east, north = table.x - 5, table.y - 5
    off = (np.degrees(np.arctan2(east, north)) - 30 + 180) % 360 - 180
    level = (
        -20
        - 32 * np.log10(np.sqrt(east**2 + north**2 + 43.5**2))
        - np.minimum(12 * (off / 65) ** 2, 30)
    )
    summary = fitted(site, table.assign(rsrp=level + random.normal(0, 3, len(table))))
    assert summary.rmse_db.fitted < summary.rmse_db.baseline + 0.3 and summary.rmse_db.before > 10


def test_the_baseline_stays_sane_where_the_rows_lie_on_the_boresight(exact):
    model = exact[np.flatnonzero(exact.squares.cell == 0)[:14]]
    along = np.arange(14.0)[:, None] * [5, 5 * 3**0.5] + np.random.default_rng(0).normal(
        0, 1e-4, (14, 2)
    )
    model = replace(model, squares=replace(model.squares, xy=along + 5))
    trend = baseline(model, np.arange(14) > 0)
    assert abs(trend.level_dbm[0] - model.squares.level_dbm.mean()) < 60
