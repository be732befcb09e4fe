"""How often a survey states a false share, beside the short cuts that it forbids.

python benchmarks/surveys.py FOLDER

FOLDER is the `duke` that examples/public_data.py writes.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import riskbeam
from riskbeam.arrays import Floats, Indices
from riskbeam.calibration.oce.bounds.shares import share_bound
from riskbeam.measured.survey import drawing
from riskbeam.measured.survey.bounds import WORST
from riskbeam.measured.survey.judging import judged, readings_of
from riskbeam.measured.survey.log import levels_at_spots
from riskbeam.measured.survey.records import Survey, Terms
from riskbeam.settings import MeasuredSettings, Settings
from timing import show

SURVEYS, SPOTS, BLOCK = 2000, 300, 100
LEVELS = (-128, -120, -110)


def bare_survey(spots: Floats, rsrp_dbm: float, **more: object) -> Survey:
    """Of no scene."""
    settings = Settings(acceptance={"rsrp_dbm": rsrp_dbm})
    terms = Terms(**settings.acceptance.model_dump(), delta=settings.risk.delta)
    nothing = ("", "", 0, terms, "", True, None, None, {}, None, "", (), None, ())
    return replace(Survey(*nothing, tuple(map(tuple, spots.tolist()))), **more)


def false_claims(
    area: pd.DataFrame,
    walk: Indices,
    least: float,
    log: pd.DataFrame | None = None,
    runs: int = SURVEYS,
) -> dict[str, float]:
    """The share of runs that claim too much. `area` has each place's x, y and true rsrp, and `walk`
    the places in the order of a walk. Unless another `log` is given, it has the true values."""
    places, truth = area[["x", "y"]].values, area.rsrp.values
    share, worst = (truth >= least).mean(), np.sort(truth)[: round(WORST * len(truth))].mean()
    log, everywhere = area if log is None else log, bare_survey(places, least)
    # The walker shuns the twentieth of the blocks that has the weakest signal.
    by_block = log.groupby([log.x // BLOCK, log.y // BLOCK]).rsrp
    shunned = by_block.transform("mean") <= by_block.mean().quantile(0.05)
    with tempfile.TemporaryDirectory() as folder:
        logs = []
        for rows in (log, log[~shunned]):
            rows.to_csv(path := Path(folder, "log.csv"), index=False)
            levels = levels_at_spots(path, everywhere, MeasuredSettings())
            logs.append({k.spot - 1: k for k in readings_of(levels, everywhere.terms, 1)})
    as_read = sum(each.passed for each in logs[0].values()) / len(places)
    near = KDTree(log[["x", "y"]]).query_ball_point(places, everywhere.terms.radius)
    best = np.array([log.rsrp.values[each].max(initial=-999) for each in near])
    delta, found = everywhere.terms.delta, []
    for seed in range(runs):
        luck = drawing.luck_of(Settings(seed=seed, acceptance={"rsrp_dbm": least}), SPOTS)
        drawn = drawing.from_rows(np.arange(len(places)), SPOTS, luck)
        survey = bare_survey(places[drawn], least)
        whole, part = (
            judged(survey, [replace(own[k], spot=n) for n, k in enumerate(drawn, 1) if k in own])
            for own in logs
        )
        stretch = walk[(start := luck.integers(len(walk) - SPOTS)) : start + SPOTS]
        bounds = {
            "survey": whole.lower_bound,
            "weak blocks missed": part.lower_bound,
            "and those spots dropped": share_bound(part.passed, SPOTS - part.missed, delta),
            "best reading": share_bound((best[drawn] >= least).sum(), SPOTS, delta),
            "stretch": share_bound((truth[stretch] >= least).sum(), SPOTS, delta),
        }
        hopeful = (whole.worst_rsrp_dbm or -np.inf) > worst
        more = {"worst 5 %": hopeful, "survey, of the nearest rows": whole.lower_bound > as_read}
        found.append({name: each > share for name, each in bounds.items()} | more)
    return pd.DataFrame(found).mean().to_dict()


def campus(folder: Path) -> tuple[pd.DataFrame, Indices, pd.DataFrame]:
    """Its squares, each with its best cell's mean; those in the walk's order; and the raw rows."""
    from twins import Campus

    rows, squares = (found := Campus(folder)).rows, found.squares
    area = rows.groupby("place")[["x", "y"]].mean().join(squares.groupby("place").rsrp.max())
    walk = rows.place.values
    return area, walk[np.diff(walk, prepend=-1) != 0], rows[["PCI", "x", "y", "device", "rsrp"]]


def forecasts(folder: Path, area: pd.DataFrame) -> None:
    """Of a twin that was fitted to the whole walk, for its own squares."""
    with tempfile.TemporaryDirectory() as out:
        cells = {"network.cells": str(folder / "cells.csv")}
        twin = riskbeam.run_fit(folder / "campus.osm", folder / "walk.csv", out, cells).twin
        for least in LEVELS:
            terms, places = {"acceptance.rsrp_dbm": least}, area[["x", "y"]].values
            found = riskbeam.run_survey(twin, SPOTS, places, f"{out}/{least}", terms)
            show(f"The twin's forecast for {least} dBm", f"{found.expected_share:.1%}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    area, walk, rows = campus(Path(sys.argv[1]))
    for least in LEVELS:
        for name, log in (("the squares' means", None), ("the phones' own rows", rows)):
            print(f"{least} dBm, met in {(area.rsrp >= least).mean():.1%}; the log has {name}")
            for way, rate in false_claims(area, walk, least, log).items():
                show(f"  {way}", f"false in {rate:.2%}")
    forecasts(Path(sys.argv[1]), area)
