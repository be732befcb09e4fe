"""One beam for each cell of the map, chosen from training rows and certified as a table."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from riskbeam.beams.lookup import BeamMap, Cells
from riskbeam.calibration.loss_tables import LossTables
from riskbeam.calibration.oce.certificate import Certificate, certify
from riskbeam.calibration.oce.guarantee_terms import Terms
from riskbeam.calibration.oce.inputs import Model, group_numbers
from riskbeam.calibration.oce.risks import best_actions
from riskbeam.calibration.oce.threads import chunks, in_threads
from riskbeam.errors import InputError
from riskbeam.formats.dataset import Dataset
from riskbeam.settings import Settings
from riskbeam.streams import stream

MOST_CELLS = 2_000_000


@dataclass(frozen=True)
class CertifiedMap:
    beam_map: BeamMap
    certificate: Certificate
    cells: Cells
    outside: int  # calibration rows that the map does not cover


def borrowed_test_rows(dataset: Dataset) -> int:
    """Without training rows, the first half of the test rows stand in, and leave its test."""
    return 0 if dataset.training else (len(dataset.test) + 1) // 2


def certified_map(dataset: Dataset, settings: Settings, terms: Terms) -> CertifiedMap | None:
    """None without positions, or when the map covers no calibration row."""
    training = LossTables(dataset, "training" if dataset.training else "test", settings)
    tables = LossTables(dataset, "calibration", settings)
    if any("estimated_position" not in each.split for each in (training, tables)):
        return None
    rows = slice(0, borrowed_test_rows(dataset) or None)
    tree = KDTree(training.positions(rows)[:, :2])
    count = min(settings.beam_map.neighbours, tree.n)
    cells = _covered_cells(tree, count, settings)
    if not len(cells.keys):
        return None
    index = cells.index(tables.positions())
    inside = index >= 0
    groups = tables.groups()
    fair = inside if groups is None else _fair_groups(inside, groups, settings.seed)
    if not fair.any():
        return None
    actions = _cell_actions(
        training, rows, tree.query(cells.centres, range(1, count + 1))[1], terms
    )

    # The cells were fixed without these rows, so those inside are a fair sample of the area.
    realized = np.empty((len(index), len(terms.reserves)), np.float32)
    for part in tables.chunks:
        realized[part] = np.take_along_axis(tables.truth(part), actions[index[part]], axis=1)
    groups = group_numbers(None if groups is None else groups[fair], int(fair.sum()))
    certificate = certify(terms, realized if fair.all() else realized[fair], tables.beams, groups)

    origin = dataset.attribute("origin")
    beam_map = BeamMap(
        cells,
        tables.beam_numbers[actions[:, certificate.upper_bounds.argmin()]],
        tables.codebook,
        origin and tuple(origin),
        certificate.certified,
        certificate.upper_bound,
        certificate.target,
    )
    return CertifiedMap(beam_map, certificate, cells, int((~inside).sum()))


def _fair_groups(
    inside: NDArray[np.bool_], groups: NDArray[np.intp], seed: int
) -> NDArray[np.bool_]:
    """The rows inside, of groups kept with a probability equal to their share inside.

    Users inside the map come more often from groups that stay there. Counting a group that only
    touches the map as a whole sample would certify another population.
    """
    share = np.bincount(groups, inside) / np.bincount(groups)
    return inside & (stream(seed, "split", attempt=1).random(len(share)) < share)[groups]


def _cell_actions(
    training: LossTables, rows: slice, neighbours: NDArray[np.intp], terms: Terms
) -> NDArray[np.int32]:
    """(cells, reserves). A cell's model is the mixture of its neighbours' models."""
    values, weight = training.model_values(rows), training.model_weight(rows)

    def choose(part: slice) -> NDArray[np.int32]:
        near = neighbours[part]
        loss = training.loss(values[near]).reshape(len(near), -1, training.beams)
        model = Model(loss, weight[near].reshape(len(near), -1) / near.shape[1])
        return best_actions(model, terms.risk, terms.reserves)

    parts = chunks(len(neighbours), neighbours.shape[1] * training.samples * training.beams)
    return np.concatenate(list(in_threads(choose, parts)))


def _covered_cells(tree: KDTree, neighbours: int, settings: Settings) -> Cells:
    """Cells about as wide as a neighbourhood of training rows, wherever there are such rows."""
    places = np.unique(tree.data, axis=0)
    spread = KDTree(places).query(places, [min(neighbours + 1, len(places))])[0]
    radius = float(np.median(spread)) or 1.0
    size = settings.beam_map.cell or float(f"{1.25 * radius:.2g}")
    reach = max(radius, size)
    corners = (places.min(axis=0) - reach, places.max(axis=0) + reach)
    low, high = np.transpose(settings.area) if settings.area else corners
    empty = Cells(tuple(low.tolist()), tuple(high.tolist()), size, np.zeros(0, np.int64))

    side = math.ceil(reach / size)  # of a block of cells; only blocks next to a row can count
    blocks = np.unique(np.floor((places - low) / (side * size)).astype(np.int64), axis=0)
    blocks = np.unique((blocks[:, None] + _square(3) - 1).reshape(-1, 2), axis=0)
    if len(blocks) * side**2 > MOST_CELLS or empty.last.max() >= 1 << 31:
        raise InputError(
            f"cells of {size:g} m pass the limit of {MOST_CELLS:,} cells; raise beam_map.cell"
        )
    near = (blocks[:, None] * side + _square(side)).reshape(-1, 2)
    near = near[((near >= 0) & (near <= empty.last)).all(axis=1)]
    near = near[tree.query(low + (near + 0.5) * size)[0] <= reach]
    return Cells(empty.low, empty.high, size, np.sort((near[:, 0] << 32) | near[:, 1]))


def _square(side: int) -> NDArray[np.int64]:
    return np.indices((side, side)).reshape(2, -1).T
