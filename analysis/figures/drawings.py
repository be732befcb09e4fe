"""Which figures a run gets, each as a function and what it is to draw."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from matplotlib.figure import Figure

from riskbeam.analysis.figures import maps
from riskbeam.analysis.figures import risk as figures
from riskbeam.analysis.figures.drive_test import deployed, disagreement
from riskbeam.analysis.studies.accuracy import HeldOutRows
from riskbeam.analysis.studies.evaluation import POOL, Evaluation
from riskbeam.analysis.studies.redraws import Redraws
from riskbeam.arrays import Numbers
from riskbeam.beams.lookup import BeamMap
from riskbeam.calibration.losses.tables import LossTables
from riskbeam.formats.certificate import StoredCertificate
from riskbeam.formats.summary import Summary
from riskbeam.plotting.raster import Raster
from riskbeam.plotting.site_plan import SitePlan
from riskbeam.settings import Sector

Drawings: TypeAlias = dict[str, Callable[[], Figure]]


def risk_drawings(
    evaluation: Evaluation, redraws: Redraws, certificate: StoredCertificate, summary: Summary
) -> Drawings:
    losses = {name: evaluation.losses(name) for name in redraws.risks}
    drawings: Drawings = {
        "violin": partial(figures.violin, redraws.risks, certificate, summary),
        "upper_bound": partial(figures.upper_bound, certificate),
        "tail": partial(figures.tail, losses, certificate),
        "bound_against_n": partial(figures.bound_against_n, summary.guarantee, certificate),
    }
    if certificate.most > 1:
        drawings["shortlists"] = partial(figures.shortlists, certificate, summary)
    return drawings


def place_drawings(evaluation: Evaluation, tables: LossTables, plan: SitePlan | None) -> Drawings:
    """A cell is drawn over its buildings, at true positions; anything else by the estimate."""
    drawings: Drawings = {"site": partial(maps.site, plan)} if plan else {}
    if not tables.located:
        return drawings
    positions = tables.positions(slice(0, POOL))
    n, raster = len(positions), Raster.over(positions)
    if plan and (names := [each.name for each in plan.cells]):
        fine = Raster.over(positions, samples_each=2)
        cells = fine.commonest(positions, evaluation.beam[:n] * len(names) // tables.losses.beams)
        drawings["cell"] = partial(maps.of_cells, fine, cells, "First cell", plan, names)
    else:
        beams = raster.commonest(positions, evaluation.beam[:n])
        drawings["beam"] = partial(maps.by_estimate, raster, beams, "Beam chosen", True)
    db = " (dB)" * (tables.losses.loss.kind == "power_db")
    shown: dict[str, tuple[Numbers, str]] = {}
    shown["loss"] = (evaluation.losses("oce")[:n], f"Mean loss{db}")
    if evaluation.control.most > 1:
        shown["size"] = (evaluation.sizes()[:n], "Beams measured, on average")

    cell = (plan and isinstance(plan.area, Sector)) or tables.served is not None
    if not (cell and plan and "true_position" in tables.split):
        for name, (values, label) in shown.items():
            grid = raster.mean(positions, values)
            drawings[name] = partial(maps.by_estimate, raster, grid, label, False)
        return drawings
    served = np.arange(n) if tables.served is None else tables.served[:n]
    last = len(tables.split) if n == len(tables) else served[-1] + 1
    everybody = tables.split.read("true_position", slice(0, last))
    raster = Raster.over(everybody, samples_each=2)
    grids = {k: (raster.mean(everybody[served], v), label) for k, (v, label) in shown.items()}
    if tables.served is not None:
        grids["served"] = (raster.mean(everybody, tables.reached[:last]), "Users served")
    for name, (grid, label) in grids.items():
        drawings[name] = partial(maps.over_buildings, name, raster, grid, label, plan)
    return drawings


def drive_drawings(rows: HeldOutRows, beam_map: BeamMap | None, plan: SitePlan | None) -> Drawings:
    drawings: Drawings = {"disagreement": partial(disagreement, rows, plan)}
    if beam_map:
        drawings["deployed"] = partial(deployed, rows, plan, beam_map._pixels, beam_map._lists)
    return drawings
