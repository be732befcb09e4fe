"""What each policy loses on the test samples."""

import math
from dataclasses import dataclass

import numpy as np

from riskbeam.analysis.studies import baselines
from riskbeam.arrays import Floats, Indices, Numbers, Singles
from riskbeam.beams.lookup import NO_BEAM, BeamMap
from riskbeam.calibration.losses.served import require_served
from riskbeam.calibration.losses.tables import LossTables
from riskbeam.calibration.losses.training import borrowed_test_rows
from riskbeam.calibration.oce.inputs import Model
from riskbeam.calibration.oce.policies.shortlists import list_losses, ranked
from riskbeam.calibration.oce.policies.var import decide_at
from riskbeam.calibration.oce.risk_control import RiskControl, row_weights
from riskbeam.calibration.oce.threads import in_threads
from riskbeam.calibration.settings import control_of, rule_of
from riskbeam.formats.certificate import StoredCertificate
from riskbeam.formats.summary import MapTest
from riskbeam.progress import Reporter
from riskbeam.settings import Settings
from riskbeam.stations import Station

POOL = 50_000  # test rows that are kept for every reserve


@dataclass(frozen=True)
class Evaluation:
    """Of the served test rows."""

    control: RiskControl
    rule: int  # the certified one
    groups: Indices | None
    by_length: dict[str, Singles]  # (n, most) by policy: what its first 1, 2, ... beams lose
    gains: Singles  # (n, most - 1) of the `oce` policy, as are the next two
    beam: Indices  # (n,) the first
    pool: Singles  # (rows, reserves): the loss under each reserve

    @property
    def weights(self) -> Floats | None:
        return row_weights(self.groups)

    def sizes(self, name: str = "oce") -> Indices:
        """Every baseline measures as many beams as the policy, on average."""
        own = self.control.rules[self.rule].sizes(self.gains)
        if name == "oce":
            return own
        size = 1.0 if name == "genie" else mean(own, self.weights)
        return baselines.sizes_with_mean(size, len(own)).clip(1, self.control.most)

    def losses(self, name: str, sizes: Indices | None = None) -> Singles:
        sizes = self.sizes(name) if sizes is None else sizes
        return self.by_length[name][np.arange(len(sizes)), sizes - 1]


def evaluate(
    tables: LossTables, settings: Settings, certificate: StoredCertificate, reporter: Reporter
) -> Evaluation:
    require_served(tables, "test")
    control = control_of(settings.risk, certificate.highest_loss, certificate.most)
    n, groups, most = len(tables), tables.groups(), control.most
    chosen, rule = certificate.reserves.index(certificate.reserve), rule_of(certificate)
    kept, stations = n if groups is not None else min(n, POOL), settings.stations
    parts = []
    gains, beam = np.empty((n, most - 1), np.float32), np.empty(n, np.intp)
    pool = np.empty((kept, len(control.reserves)), np.float32, order="F")

    def work(rows: slice) -> dict[str, Singles]:
        model, truth, pooled = tables.model(rows), tables.truth(rows), len(pool[rows])
        reserves, at = (control.reserves, chosen) if pooled else (control.reserves[[chosen]], 0)
        ranking = ranked(model, control.risk, reserves, most)
        if pooled:
            pool[rows] = ranking.against(truth).under_every_reserve(rule).T[:pooled]
        gains[rows], own = ranking.gains[:, at], ranking.actions[:, at]
        beam[rows] = tables.losses.beam_numbers[own[:, 0]]
        lists = {"oce": own, **_baselines(model, tables, rows, stations, certificate)}
        lists["genie"] = baselines.lowest(truth, most)
        return {
            name: np.minimum.accumulate(np.take_along_axis(truth, each, axis=1), axis=1)
            for name, each in lists.items()
        }

    with reporter.progress("Testing", n) as advance:
        for part in in_threads(work, tables.chunks):
            parts.append(part)
            advance(len(part["oce"]))
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return Evaluation(control, control.rules.index(rule), groups, joined, gains, beam, pool)


def _baselines(
    model: Model,
    tables: LossTables,
    rows: slice,
    stations: tuple[Station, ...],
    stored: StoredCertificate,
) -> dict[str, Indices]:
    means, book = baselines.mean_losses(model), tables.losses.codebook
    if stored.var:
        price = math.inf if stored.var.price is None else stored.var.price
        lists = {"var": decide_at(model, price, stored.highest_loss).actions[:, None]}
    else:
        lists = {"likeliest": baselines.likeliest(model, means, stored.most)}
    lists["mean"] = baselines.lowest(means, stored.most)
    if tables.located and len(stations) == 1 and book:
        lists["point"] = baselines.pointing(
            tables.positions(rows), stations[0], book.weights, stored.most
        )
    return lists


def map_test(evaluation: Evaluation, tables: LossTables, beam_map: BeamMap) -> MapTest:
    """On the test rows that did not shape the beam map."""
    borrowed = borrowed_test_rows(tables.losses.dataset)
    first = borrowed if tables.served is None else int(np.searchsorted(tables.served, borrowed))
    lists = beam_map.shortlist_local(tables.positions(slice(first, None)))
    inside = lists[:, 0] != NO_BEAM
    rows, lists, outside = first + np.flatnonzero(inside), lists[inside], int((~inside).sum())
    if not len(rows):
        return MapTest(None, 0, outside)
    numbers = tables.losses.beam_numbers
    order = np.argsort(numbers)
    columns = np.where(lists == NO_BEAM, NO_BEAM, order[np.searchsorted(numbers[order], lists)])
    loss = np.empty(len(rows), np.float32)
    for part in tables.parts_of_truth(len(rows)):
        loss[part] = list_losses(tables.truth(rows[part]), columns[part])
    control, weights = evaluation.control, evaluation.weights
    share = None if weights is None else weights[rows]
    size = mean((lists != NO_BEAM).sum(axis=1), share) if control.most > 1 else None
    return MapTest(control.risk.risk(loss, share), len(rows), outside, size)


def mean(values: Numbers, weights: Floats | None) -> float:
    return float(np.average(values.astype(float), weights=weights))
