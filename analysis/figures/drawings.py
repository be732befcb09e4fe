"""Which figures a run gets, each as a function and what it is to draw."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from riskbeam.analysis.figures import maps
from riskbeam.analysis.figures import risk as figures
from riskbeam.analysis.studies.evaluation import POOL, Evaluation
from riskbeam.analysis.studies.redraws import Redraws
from riskbeam.arrays import Numbers
from riskbeam.calibration.losses.tables import LossTables
from riskbeam.formats.certificate import StoredCertificate
from riskbeam.formats.summary import Summary
from riskbeam.settings import Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Drawings: TypeAlias = dict[str, Callable[[], "Figure"]]


def risk_drawings(
    evaluation: Evaluation, redraws: Redraws, certificate: StoredCertificate, summary: Summary
) -> Drawings:
    top = certificate.highest_loss
    tails = {name: figures.tail_shares(evaluation.losses(name), top) for name in redraws.risks}
    drawings: Drawings = {
        "violin": partial(figures.violin, redraws.risks, certificate, summary),
        "upper_bound": partial(figures.upper_bound, certificate),
        "tail": partial(figures.tail, tails, len(evaluation.beam), certificate),
        "bound_against_n": partial(figures.bound_against_n, summary.guarantee, certificate),
    }
    if certificate.most > 1:
        drawings["shortlists"] = partial(figures.shortlists, certificate, summary)
    return drawings


def place_drawings(evaluation: Evaluation, tables: LossTables, settings: Settings) -> Drawings:
    """A cell is drawn over its buildings, at true positions; anything else by the estimate."""
    plan, drawings = tables.losses.dataset.plan, Drawings()
    if plan:
        drawings["site"] = partial(maps.site, plan, settings)
    if not tables.located:
        return drawings
    positions = tables.positions(slice(0, POOL))
    n, pixels = len(positions), maps.Pixels.over(positions)
    beams = pixels.commonest(positions, evaluation.beam[:n])
    drawings["beam"] = partial(maps.by_estimate, pixels, beams, "Beam chosen", True)
    db = " (dB)" * (tables.losses.loss.kind == "power_db")
    shown: dict[str, tuple[Numbers, str]] = {}
    shown["loss"] = (evaluation.losses("oce")[:n], f"Mean loss{db}")
    if evaluation.control.most > 1:
        shown["size"] = (evaluation.sizes()[:n], "Beams measured, on average")

    cell = settings.users.distance or tables.served is not None
    if not (cell and plan and "true_position" in tables.split):
        for name, (values, label) in shown.items():
            grid = pixels.mean(positions, values)
            drawings[name] = partial(maps.by_estimate, pixels, grid, label, False)
        return drawings
    served = np.arange(n) if tables.served is None else tables.served[:n]
    last = len(tables.split) if n == len(tables) else served[-1] + 1
    everybody = tables.split.read("true_position", slice(0, last))
    pixels = maps.Pixels.over(everybody, samples_each=2)
    grids = {k: (pixels.mean(everybody[served], v), label) for k, (v, label) in shown.items()}
    if tables.served is not None:
        grids["served"] = (pixels.mean(everybody, tables.reached[:last]), "Users served")
    for name, (grid, label) in grids.items():
        drawings[name] = partial(maps.over_buildings, name, pixels, grid, label, plan, settings)
    return drawings
