"""With tens of drives no bound says much. This estimates the risk on a new drive instead."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from riskbeam.arrays import Floats, Indices, Mask, Singles, joined
from riskbeam.beams.nearest_rows import NearestRows
from riskbeam.calibration.losses.tables import Losses, LossTables
from riskbeam.calibration.losses.training import mixture
from riskbeam.calibration.oce.bounds.across_groups import Fold, risk_across_groups
from riskbeam.calibration.oce.inputs import Model
from riskbeam.calibration.oce.policies.shortlists import list_losses, ranked
from riskbeam.calibration.settings import risk_of, rules_of
from riskbeam.calibration.zones.shapes import Zones
from riskbeam.formats.certificate import StoredCertificate
from riskbeam.formats.summary import ByDrives
from riskbeam.streams import stream
from riskbeam.threads import chunks, in_threads

FOLDS = 5
FEWEST_DRIVES = 3

Policy = Callable[[Model, Mask], Indices]  # from the rows' models and zones, to padded lists


def policy_of(certificate: StoredCertificate) -> Policy:
    risk, reserve, most = (
        risk_of(certificate.risk),
        np.array([certificate.reserve]),
        certificate.most,
    )
    return lambda model, zones: ranked(model, risk, reserve, most).lists(
        rules_of(certificate, zones)
    )


def by_drives(losses: Losses, certificate: StoredCertificate, seed: int) -> ByDrives | None:
    """Every drive is tested with models that it played no part in."""
    dataset, risk = losses.dataset, risk_of(certificate.risk)
    if dataset.truth != "measured" or "group" not in dataset.calibration:
        return None
    policy, generator = policy_of(certificate), stream(seed, "study", attempt=1)
    if dataset.training and "group" in dataset.training:
        folds = list(_cross_validated(losses, policy, generator))
    else:  # a traced model has seen no drive
        splits = (_as_modelled(losses, title, policy) for title in ("calibration", "test"))
        folds = [Fold(*joined(splits))]
    drives = len({drive for fold in folds for drive in np.unique(fold.group)})
    if drives < FEWEST_DRIVES:
        return None
    level = 1 - certificate.delta
    return ByDrives(*risk_across_groups(risk, folds, level, generator), level=level, drives=drives)


def _as_modelled(losses: Losses, title: str, policy: Policy) -> Fold:
    tables, drive = LossTables(losses, title, everybody=True), _drives(losses, [title])
    found = [
        list_losses(tables.truth(k), policy(tables.model(k), tables.applies(k)), tables.apparent(k))
        for k in tables.chunks
    ]
    served = _served(losses, tables.split["true_power"])
    return Fold(
        np.concatenate(found, dtype=float)[served], drive[served], _shares(served, drive)[served]
    )


def _served(losses: Losses, power: Singles) -> Mask:
    return power.max(axis=1) >= np.float64(losses.least_power or 0)


def _shares(served: Mask, drive: Indices) -> Floats:
    """Served users come more often from the drives that hold many of them."""
    return np.bincount(drive, served)[drive] / np.bincount(drive)[drive]


def _drives(losses: Losses, titles: list[str]) -> Indices:
    """Each split numbers its own drives from 0."""
    order = ["training", "calibration", "test"]
    return np.concatenate([3 * losses.dataset[k]["group"] + order.index(k) for k in titles])


def _cross_validated(
    losses: Losses, policy: Policy, generator: np.random.Generator
) -> Iterator[Fold]:
    """Each fold trains on as many drives as the certified policy did: on more, it would look
    better than that policy is."""
    dataset, titles = losses.dataset, ["training", "calibration", "test"]
    position, power = (
        np.concatenate([dataset[title][name] for title in titles])
        for name in ("estimated_position", "true_power")
    )
    names, drive = np.unique(_drives(losses, titles), return_inverse=True)
    trained = names % 3 == 0
    # The certified policy's own training drives make the first fold.
    turn = np.argsort(np.lexsort((generator.random(len(names)), ~trained)))[drive]
    loss, served = losses.of(power), _served(losses, power)
    count, known = len(names), int(trained.sum())
    neighbours = dataset.calibration.shape("model_power")[1]
    folds = min(count, max(FOLDS, math.ceil(count / (count - known))))
    for fold in range(folds):
        training = (turn - fold * count // folds) % count < known
        if len(rows := np.flatnonzero(~training & served)):
            model = (position[training], loss[training])
            lists = _from_neighbours(model, neighbours, policy, position[rows], losses.zones)
            lost = list_losses(loss[rows], lists, losses.misread(loss[rows], generator))
            yield Fold(lost.astype(float), drive[rows], _shares(served, drive)[rows])


def _from_neighbours(
    known: tuple[Floats, Singles], neighbours: int, policy: Policy, at: Floats, zones: Zones
) -> Indices:
    nearest, applies = NearestRows(known[0], neighbours), zones.applies(at)

    def models(rows: Indices) -> Model:
        return Model(known[1][rows, None], np.ones((len(rows), 1)))

    def work(rows: slice) -> Indices:
        return policy(mixture(nearest(at[rows]), models), applies[rows])

    return np.concatenate(
        list(in_threads(work, chunks(len(at), nearest.count * known[1].shape[1])))
    )
