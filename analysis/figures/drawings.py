"""Which figures a run gets, each as a function and what it is to draw."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

from matplotlib.figure import Figure

from riskbeam.analysis.figures import maps, run_layers
from riskbeam.analysis.figures import risk as figures
from riskbeam.analysis.figures.drive_test import deployed, disagreement
from riskbeam.analysis.map.site_map import SiteMap
from riskbeam.analysis.studies.accuracy import held_out_rows
from riskbeam.analysis.studies.evaluation import POOL, Evaluation
from riskbeam.analysis.studies.places import RiskByPlace
from riskbeam.analysis.studies.redraws import Redraws
from riskbeam.beams.lookup import BeamMap
from riskbeam.calibration.losses.tables import LossTables
from riskbeam.calibration.recipe import Inputs
from riskbeam.formats.certificate import StoredCertificate
from riskbeam.formats.summary import Summary
from riskbeam.plotting.layers import map_figure
from riskbeam.plotting.raster import Raster
from riskbeam.plotting.site_plan import SitePlan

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


def map_drawings(
    inputs: Inputs,
    certificate: StoredCertificate,
    evaluation: Evaluation,
    tables: LossTables,
    places: RiskByPlace | None,
    beam_map: BeamMap | None,
) -> tuple[Drawings, SiteMap | None]:
    """The fixed maps, and the interactive one with the same layers."""
    dataset, losses, measured = inputs.dataset, tables.losses, certificate.truth == "measured"
    plan, credit = _plan(inputs, tables), dataset.attribute("credit", "")
    drawings: Drawings = {"site": partial(maps.site, plan)} if plan and dataset.plan else {}
    if not tables.located:
        return drawings, None
    estimated, true = run_layers.of_users(evaluation, tables, plan)
    # The paper's few metres would be lost on a plan that reaches the station.
    around = plan if true or measured or losses.cells else None
    for name, each in (true | estimated).items():
        drawings[name] = partial(map_figure, each, around, credit, name in estimated)
    layers = [*true.values(), *estimated.values()]
    if places:
        layers.append(risk := run_layers.of_risk(places, certificate))
        drawings["worst_places"] = partial(maps.risk_by_place, risk, losses.zones, around, credit)
    if beam_map:
        layers.insert(0, run_layers.of_beam_map(beam_map, losses))
    points = None
    if measured:
        best, lost = run_layers.of_rows(rows := held_out_rows(losses), losses)
        layers, points = [*layers, best, lost], rows.position
        drawings["disagreement"] = partial(disagreement, lost, plan, credit)
        if beam_map:
            table = beam_map._pixels, beam_map._lists
            drawings["deployed"] = partial(deployed, best, plan, credit, *table)
    frame = dataset._frame or inputs.settings.scene.frame
    return drawings, SiteMap(layers, plan, frame, credit, points)


def _plan(inputs: Inputs, tables: LossTables) -> SitePlan | None:
    stored, settings = inputs.dataset.plan, inputs.settings
    if stored:
        heights, cells = stored["building_height"], tables.losses.cells
        return SitePlan(settings.stations, settings.region, stored["corners"], heights, cells)
    if not (inputs.masts and settings.stations and tables.located):
        return None
    corners = Raster.over(tables.positions(slice(0, POOL))).corners
    return SitePlan.bare(settings.stations, corners, settings.base_station.facing_deg is not None)
