"""What a run's maps show: its test users, its beam map and a drive test's rows."""

from typing import NamedTuple

import numpy as np

from riskbeam.analysis.report.wording import risk_name
from riskbeam.analysis.studies.accuracy import HeldOutRows
from riskbeam.analysis.studies.evaluation import POOL, Evaluation
from riskbeam.analysis.studies.places import RiskByPlace
from riskbeam.arrays import Numbers
from riskbeam.beams.lookup import NO_BEAM, BeamMap
from riskbeam.calibration.losses.tables import Losses, LossTables
from riskbeam.formats.certificate import StoredCertificate
from riskbeam.plotting import scales
from riskbeam.plotting.layers import DARK, Layer, Words
from riskbeam.plotting.raster import Raster
from riskbeam.plotting.site_plan import SitePlan
from riskbeam.settings import Sector

MOST_SQUARES = 1 << 20  # of a beam map's rectangle; in a larger one, its pixels are dots


class UserLayers(NamedTuple):
    """By the names of their figures."""

    by_estimate: dict[str, Layer]
    by_true_position: dict[str, Layer]


def of_users(evaluation: Evaluation, tables: LossTables, plan: SitePlan | None) -> UserLayers:
    """A cell's users are drawn where they truly stand, between its buildings."""
    losses, positions = tables.losses, tables.positions(slice(0, POOL))
    n, cells = len(positions), bool(losses.cells)
    raster = Raster.over(positions, 2 if cells else 20)
    scale, first = _of_actions(losses, evaluation.beam[:n])
    name = "cell" if cells else "beam"
    title = f"{'First' if evaluation.control.most > 1 else 'Chosen'} {name}"
    about = f"The policy's commonest {title.lower()} in each square, by the estimated position."
    estimated = {name: Layer(title, scale, raster, raster.commonest(positions, first), about)}

    loss = scales.LOSS_DB if losses.loss.kind == "power_db" else scales.CAPACITY_GAP
    shown: dict[str, tuple[str, scales.Scale, Numbers]] = {}
    shown["loss"] = ("Mean loss", loss, evaluation.losses("oce")[:n])
    if evaluation.control.most > 1:
        shown["size"] = ("Beams measured", scales.LIST_SIZE, evaluation.sizes()[:n])
    cell = (plan and isinstance(plan.area, Sector)) or tables.served is not None
    if not (cell and plan and "true_position" in tables.split):
        about = "The mean over the test users, by estimated position."
        raster = Raster.over(positions)
        for name, (title, scale, values) in shown.items():
            estimated[name] = Layer(title, scale, raster, raster.mean(positions, values), about)
        return UserLayers(estimated, {})
    served = np.arange(n) if tables.served is None else tables.served[:n]
    last = len(tables.split) if n == len(tables) else served[-1] + 1
    everybody = tables.split.read("true_position", slice(0, last))
    raster, true = Raster.over(everybody, samples_each=2), {}
    about = "The mean over the few test users who truly stand in each square."
    for name, (title, scale, values) in shown.items():
        true[name] = Layer(title, scale, raster, raster.mean(everybody[served], values), about)
    if tables.served is not None:
        shares = 100 * raster.mean(everybody, tables.reached[:last])
        true["served"] = Layer("Users served", scales.SERVED, raster, shares, about)
    return UserLayers(estimated, true)


def _of_actions(losses: Losses, beams: Numbers) -> tuple[scales.Scale | scales.Kinds, Numbers]:
    """A network's beams take the colours of their cells."""
    if not losses.cells:
        return scales.of_beams(losses.beam_numbers), beams
    names = [each.name for each in losses.cells]
    return scales.of_cells(names), beams * len(names) // losses.beams


def of_risk(places: RiskByPlace, certificate: StoredCertificate) -> Layer:
    scale = scales.of_risk(certificate.target, certificate.in_db)
    about = "An estimate from the test users, by estimated position. Red is above the target."
    return Layer(f"Test {risk_name(certificate)}", scale, places.raster, places.risk, about)


def of_beam_map(beam_map: BeamMap, losses: Losses) -> Layer:
    pixels, actions = beam_map._pixels, beam_map.actions
    lists, number = np.unique(beam_map._lists, axis=0, return_inverse=True)
    named = ["beam {1} of {0}".format(*each) for each in actions or ()]
    texts = [
        ", ".join(named[k] if named else f"beam {k}" for k in listed)
        for listed in (each[each != NO_BEAM].tolist() for each in lists)
    ]
    scale, first = _of_actions(losses, beam_map._lists[:, 0])
    about = "The beam to use at each estimated position."
    if beam_map.most > 1:
        about = "The beams to measure at each estimated position, in the colour of the first."
    about += "" if beam_map.certified else " This map is not certified."
    if (pixels.last + 1).prod(dtype=float) > MOST_SQUARES:
        words = Words(number.ravel(), texts)
        return Layer("Beam map", scale, pixels.centres, first.astype(float), about, words)
    low = np.array(pixels.low)
    raster = Raster(low, low + (pixels.last + 0.5) * pixels.size, pixels.size)
    grid, numbers = np.full(raster.shape, np.nan), np.zeros(raster.shape, np.intp)
    column, row = pixels.columns_and_rows.T
    grid[row, column], numbers[row, column] = first, number.ravel()
    return Layer("Beam map", scale, raster, grid, about, Words(numbers, texts))


def of_rows(rows: HeldOutRows, losses: Losses) -> tuple[Layer, Layer]:
    """The best measured beam, and what the model's best one loses."""
    heard, beams = rows.best != NO_BEAM, scales.of_beams(losses.beam_numbers)
    best, lost = (np.where(heard, each, DARK) for each in (rows.best, rows.lost_db))
    about = "At the measured points of the calibration and test rows."
    return (
        Layer("Best measured beam", beams, rows.position, best, about),
        Layer("Loss of the model's best beam", scales.LOSS_DB, rows.position, lost, about),
    )
