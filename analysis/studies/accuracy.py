"""How well a drive test's model names the measured beams: in the field's usual figures, top-k
accuracy and the mean power loss, and place by place."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from riskbeam.analysis.studies import baselines
from riskbeam.analysis.studies.drives import policy_of
from riskbeam.arrays import Floats, Indices, Numbers, joined
from riskbeam.beams.lookup import NO_BEAM
from riskbeam.calibration.losses.tables import Losses, LossTables
from riskbeam.calibration.oce.policies.shortlists import list_losses, losses_by_length, ranked
from riskbeam.calibration.settings import risk_of
from riskbeam.formats.certificate import StoredCertificate
from riskbeam.formats.summary import Accuracy, Scores

TOPS = (1, 3, 5)


@dataclass(frozen=True)
class HeldOutRows:
    """The calibration and test rows, none of which shaped the model."""

    position: Floats
    best: Indices  # as measured; -1 where nothing was heard
    lost_db: Floats  # by the model's best


def decibels_lost(power: Numbers, unheard_db: float) -> Floats:
    """(rows, beams) below each row's best, with no cap. A beam that was not heard is no better
    than the weakest that was, and loses at least `unheard_db`."""
    share = power / np.maximum(power.max(axis=1, keepdims=True).astype(float), 1e-300)
    lost = np.abs(10 * np.log10(np.where(share > 0, share, 1)))
    return np.where(share > 0, lost, np.maximum(lost.max(axis=1, keepdims=True), unheard_db))


def accuracy(tables: LossTables, certificate: StoredCertificate) -> Accuracy | None:
    """Over the test rows in which a beam was heard, each with the same weight."""
    risk, reserve = risk_of(certificate.risk), np.array([certificate.reserve])
    policy, most = policy_of(certificate), min(max(*TOPS, certificate.most), tables.losses.beams)
    power = tables.split["true_power"]
    tables = LossTables(tables.losses, "test", everybody=True)
    by_length: dict[str, list[Floats]] = defaultdict(list)
    used, as_read, sizes = [], [], []
    for rows in tables.chunks:
        model, heard = tables.model(rows), power[rows].any(axis=1)
        lost, lists = (
            decibels_lost(power[rows], tables.losses.loss.cap_db),
            policy(model, tables.applies(rows)),
        )
        used.append(list_losses(lost, lists, apparent := tables.apparent(rows))[heard])
        sizes.append((lists[heard] != NO_BEAM).sum(axis=1))
        likeliest = baselines.likeliest(
            baselines.chances(model), baselines.mean_losses(model), most
        )
        as_read.append(losses_by_length(lost, likeliest, apparent)[heard])
        for name, order in (
            ("oce", ranked(model, risk, reserve, most).actions[:, 0]),
            ("likeliest", likeliest),
        ):
            by_length[name].append(losses_by_length(lost, order)[heard])
    if not (count := int(power.any(axis=1).sum())):
        return None
    found = {name: np.concatenate(parts) for name, parts in by_length.items()}
    # The baseline measures as many beams as the policy, on average.
    size, lengths = np.concatenate(sizes).mean(), np.arange(1, most + 1)
    losses = {
        "oce": np.concatenate(used).mean(),
        "likeliest": np.interp(size, lengths, np.concatenate(as_read).mean(axis=0)),
    }
    scores, tops = {}, np.minimum(TOPS, most) - 1
    for name, each in found.items():
        scores[name] = Scores(*np.append((each[:, tops] == 0).mean(axis=0), losses[name]).tolist())
    return Accuracy(count, len(tables.split) - count, scores, float(size))


def held_out_rows(losses: Losses) -> HeldOutRows:
    parts = []
    for tables in (LossTables(losses, title, everybody=True) for title in ("calibration", "test")):
        for rows in tables.chunks:
            power = tables.split.read("true_power", rows)
            chosen = baselines.mean_losses(tables.model(rows)).argmin(axis=1)
            lost = decibels_lost(power, losses.loss.cap_db)[np.arange(len(power)), chosen]
            best = np.where(power.any(axis=1), losses.beam_numbers[power.argmax(axis=1)], NO_BEAM)
            parts.append((tables.positions(rows), best, lost))
    position, best, lost = joined(parts)
    return HeldOutRows(position[:, :2], best, lost)
