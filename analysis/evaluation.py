"""What each policy loses on the test samples."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskbeam.beams.codebooks import pointing_beams
from riskbeam.beams.lookup import BeamMap
from riskbeam.calibration.loss_tables import LOSS_RANGE, LossTables, terms_of
from riskbeam.calibration.map_policy import borrowed_test_rows
from riskbeam.calibration.oce.guarantee_terms import Terms
from riskbeam.calibration.oce.risks import best_actions
from riskbeam.calibration.oce.threads import in_threads
from riskbeam.calibration.oce.var import decide_at
from riskbeam.formats.dataset import Dataset
from riskbeam.progress import Reporter
from riskbeam.settings import Settings

POOL = 50_000  # test rows that are kept for every reserve


@dataclass(frozen=True)
class Evaluation:
    terms: Terms
    losses: dict[str, NDArray[np.float32]]  # (n,) by policy
    groups: NDArray[np.intp] | None
    beam: NDArray[np.intp]  # (n,) of the `oce` policy
    pool: NDArray[np.float32]  # (rows, reserves): the loss of each reserve's policy
    map_loss: NDArray[np.float32]  # (n,) NaN where the beam map is not tested
    positions: NDArray[np.float64] | None  # of the pool's rows


def evaluate(
    dataset: Dataset,
    settings: Settings,
    certificate: dict[str, Any],
    beam_map: BeamMap | None,
    reporter: Reporter,
) -> Evaluation:
    terms, tables = terms_of(settings.risk), LossTables(dataset, "test", settings)
    n, groups, located = len(tables.split), tables.groups(), "estimated_position" in tables.split
    chosen, price = (
        certificate["reserves"].index(certificate["reserve"]),
        certificate["var"]["price"],
    )
    can_point = located and settings.base_station.position and tables.codebook is not None
    names = ["oce", "var", "mean", *(["point"] if can_point else []), "genie"]
    kept = n if groups is not None else min(n, POOL)
    result = Evaluation(
        terms,
        {name: np.empty(n, np.float32) for name in names},
        groups,
        np.empty(n, np.intp),
        np.empty((kept, len(terms.reserves)), np.float32, order="F"),
        np.full(n, np.nan, np.float32),
        tables.positions(slice(0, kept)) if located else None,
    )

    def work(rows: slice) -> int:
        model, truth = tables.model(rows), tables.truth(rows)
        each, pooled = np.arange(len(truth)), len(result.pool[rows])
        actions = best_actions(
            model, terms.risk, terms.reserves if pooled else terms.reserves[[chosen]]
        )
        result.pool[rows] = np.take_along_axis(truth, actions, axis=1)[:pooled]
        choices = {
            "oce": actions[:, chosen if pooled else 0],
            "var": decide_at(model, math.inf if price is None else price, LOSS_RANGE[1]).actions,
            "mean": np.einsum("ns,nsa->na", model.weight, model.loss).argmin(axis=1),
            "genie": truth.argmin(axis=1),
        }
        if can_point:
            choices["point"] = pointing_beams(tables.positions(rows), settings)
        for name in names:
            result.losses[name][rows] = truth[each, choices[name]]
        result.beam[rows] = tables.beam_numbers[choices["oce"]]
        if beam_map and located:
            beams = beam_map.select_local(tables.positions(rows))
            loss = truth[each, np.searchsorted(tables.beam_numbers, beams)]
            result.map_loss[rows] = np.where(beams >= 0, loss, np.nan)
        return len(truth)

    with reporter.progress("Testing", n) as advance:
        for count in in_threads(work, tables.chunks):
            advance(count)
    result.map_loss[: borrowed_test_rows(dataset)] = np.nan
    return result
