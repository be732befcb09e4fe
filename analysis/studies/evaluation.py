"""What each policy loses on the test samples."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from riskbeam.analysis.studies import baselines
from riskbeam.analysis.studies.places import RowsUnderTest
from riskbeam.arrays import Floats, Indices, Numbers, Singles
from riskbeam.beams.lookup import NO_BEAM, BeamMap
from riskbeam.calibration.losses.served import require_served
from riskbeam.calibration.losses.tables import LossTables
from riskbeam.calibration.losses.training import borrowed_test_rows
from riskbeam.calibration.oce.inputs import Model
from riskbeam.calibration.oce.policies.shortlists import list_losses, losses_by_length, ranked
from riskbeam.calibration.oce.policies.var import decide_at
from riskbeam.calibration.oce.risk_control import RiskControl, row_weights
from riskbeam.calibration.predictors import CertifiedPredictor
from riskbeam.calibration.settings import control_of, rules_of
from riskbeam.formats.certificate import StoredCertificate
from riskbeam.formats.summary import MapTest
from riskbeam.progress import Reporter
from riskbeam.settings import Settings
from riskbeam.stations import Station
from riskbeam.threads import in_threads

POOL = 50_000  # test rows that are kept for every reserve


@dataclass(frozen=True)
class Evaluation:
    """Of the served test rows."""

    control: RiskControl
    groups: Indices | None
    zone: Indices
    by_length: dict[str, Singles]  # (n, most) by policy: what its first 1, 2, ... beams lose
    gains: dict[str, Singles]  # (n, most - 1) of those whose lists are longer where they doubt
    certified_sizes: dict[str, Indices]  # of `oce`, and of any predictors
    beam: Indices  # (n,) the first of `oce`
    pool: Singles  # (rows, reserves): the loss of `oce` under each reserve

    @property
    def weights(self) -> Floats | None:
        return row_weights(self.groups)

    def sizes(self, name: str = "oce") -> Indices:
        """Every baseline measures as many beams as the policy, on average."""
        if name in self.certified_sizes:
            return self.certified_sizes[name]
        size = 1.0 if name == "genie" else mean(self.sizes(), self.weights)
        if name in self.gains:
            return baselines.sizes_by_level(self.gains[name], [size], self.weights)[0]
        return baselines.sizes_with_mean(size, len(self.beam)).clip(1, self.control.most)

    def losses(self, name: str, sizes: Indices | None = None) -> Singles:
        sizes = self.sizes(name) if sizes is None else sizes
        return self.by_length[name][np.arange(len(sizes)), sizes - 1]

    @property
    def tested(self) -> RowsUnderTest:
        sizes = self.sizes() if self.control.most > 1 else None
        return RowsUnderTest(self.control.risk, self.losses("oce"), sizes, self.weights)


def evaluate(
    tables: LossTables,
    settings: Settings,
    certificate: StoredCertificate,
    reporter: Reporter,
    predictors: Mapping[str, CertifiedPredictor] = {},
) -> Evaluation:
    require_served(tables, "test")
    control = control_of(settings.risk, certificate.highest_loss, certificate.most)
    n, groups, most, applies = len(tables), tables.groups(), control.most, tables.applies()
    chosen = certificate.reserves.index(certificate.reserve)
    kept, stations = n if groups is not None else min(n, POOL), settings.stations
    beam, parts = np.empty(n, np.intp), []
    pool = np.empty((kept, len(control.reserves)), np.float32, order="F")
    # A user's function is called from this thread alone.
    theirs = {name: each._scorer.ranking(tables.positions()) for name, each in predictors.items()}

    def work(rows: slice) -> tuple[dict[str, Singles], dict[str, Numbers]]:
        model, truth, pooled = tables.model(rows), tables.truth(rows), len(pool[rows])
        reserves, at = (control.reserves, chosen) if pooled else (control.reserves[[chosen]], 0)
        ranking, apparent = ranked(model, control.risk, reserves, most), tables.apparent(rows)
        if pooled:
            rules = rules_of(certificate, applies[rows])
            pool[rows] = ranking.against(truth, apparent).under_every_reserve(rules).T[:pooled]
        beam[rows] = tables.losses.beam_numbers[ranking.actions[:, at, 0]]
        simpler, left = _baselines(model, tables, rows, stations, certificate)
        lists = {"oce": ranking.actions[:, at]} | {k: v.actions[rows, 0] for k, v in theirs.items()}
        lost = {k: losses_by_length(truth, v, apparent) for k, v in (lists | simpler).items()}
        lost["genie"] = losses_by_length(truth, baselines.lowest(truth, most))
        return lost, {"oce": ranking.gains[:, at]} | left

    with reporter.progress("Testing", n) as advance:
        for part in in_threads(work, tables.chunks):
            parts.append(part)
            advance(len(part[0]["oce"]))
    by_length, gains = (
        {name: np.concatenate([part[name] for part in each]) for name in each[0]}
        for each in zip(*parts, strict=True)
    )
    gains |= {name: each.gains[:, 0] for name, each in theirs.items()}
    verdicts = {"oce": certificate} | {name: each.certificate for name, each in predictors.items()}
    sizes = {name: rules_of(each, applies).sizes(gains[name]) for name, each in verdicts.items()}
    return Evaluation(control, groups, applies.argmax(axis=1), by_length, gains, sizes, beam, pool)


def _baselines(
    model: Model,
    tables: LossTables,
    rows: slice,
    stations: tuple[Station, ...],
    stored: StoredCertificate,
) -> tuple[dict[str, Indices], dict[str, Floats]]:
    """Their lists; and for the adaptive ones, what the model has left to fear after each beam."""
    means, book, left = baselines.mean_losses(model), tables.losses.codebook, {}
    if stored.var:
        price = math.inf if stored.var.price is None else stored.var.price
        lists = {"var": decide_at(model, price, stored.highest_loss).actions[:, None]}
    else:
        order = baselines.likeliest(chance := baselines.chances(model), means, stored.most)
        left["expected_loss"] = baselines.loss_left(model, order)
        left["total_probability"] = baselines.chance_left(chance, order)
        lists = dict.fromkeys([*left, "likeliest"], order)
    lists["mean"] = baselines.lowest(means, stored.most)
    if tables.located and len(stations) == 1 and book:
        lists["point"] = baselines.pointing(
            tables.positions(rows), stations[0], book.weights, stored.most
        )
    return lists, left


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
        loss[part] = list_losses(
            tables.truth(rows[part]), columns[part], tables.apparent(rows[part])
        )
    control, weights = evaluation.control, evaluation.weights
    share = None if weights is None else weights[rows]
    sizes = (lists != NO_BEAM).sum(axis=1) if control.most > 1 else None
    names, tested = tables.losses.zones.names, RowsUnderTest(control.risk, loss, sizes, share)
    zones = tested.by_place(names, evaluation.zone[rows]) if names[1:] else None
    size = None if sizes is None else mean(sizes, share)
    return MapTest(control.risk.risk(loss, share), len(rows), outside, size, zones)


def mean(values: Numbers, weights: Floats | None) -> float:
    return float(np.average(values.astype(float), weights=weights))
