"""Beams for each pixel of a map, chosen by the training rows' model and certified as a table."""

from dataclasses import dataclass

import numpy as np

from riskbeam.arrays import Indices, Numbers
from riskbeam.beams.lookup import NO_BEAM, BeamMap, PixelGrid
from riskbeam.calibration.losses.tables import LossTables
from riskbeam.calibration.losses.training import Training
from riskbeam.calibration.oce.certificate import (
    Candidates,
    Certificate,
    bound_candidates,
    certificate_of,
)
from riskbeam.calibration.oce.inputs import group_numbers
from riskbeam.calibration.oce.policies.shortlists import Outcomes, Ranking
from riskbeam.calibration.oce.risk_control import RiskControl, fair_groups
from riskbeam.calibration.oce.threads import chunks, in_threads
from riskbeam.streams import stream


@dataclass(frozen=True)
class CertifiedMap:
    beam_map: BeamMap
    certificate: Certificate
    pixels: PixelGrid
    outside: int  # calibration rows that the map does not cover


def certified_map(
    tables: LossTables, training: Training, pixels: PixelGrid, control: RiskControl, seed: int
) -> CertifiedMap | None:
    """None when the pixels cover no calibration row."""
    if not len(pixels.keys):
        return None
    index, groups, losses = pixels.index(tables.positions()), tables.groups(), tables.losses
    inside = index >= 0
    # The pixels were fixed without these rows, so those inside are a fair sample of the area.
    luck = stream(seed, "split", attempt=1)
    fair = np.flatnonzero(inside if groups is None else fair_groups(inside, groups, luck))
    if not len(fair):
        return None
    visited, where = np.unique(index[fair], return_inverse=True)
    ranking = _ranking(training, pixels.centres[visited], control)
    outcomes = Outcomes.joined(
        [
            ranking.take(where[part]).against(tables.truth(fair[part]))
            for part in chunks(len(fair), tables.samples * losses.beams)
        ]
    )
    groups = group_numbers(None if groups is None else groups[fair], len(fair))
    found = bound_candidates(control, outcomes, groups)
    certificate = certificate_of(Certificate, found, losses.beams, weighted=False)

    lists = np.empty((len(pixels.keys), control.most), np.intp)
    lists[visited] = ranking.lists(control.rules[found.rule], found.reserve)
    if len(others := np.setdiff1d(np.arange(len(lists)), visited)):
        lists[others] = _lists(training, pixels.centres[others], found)
    origin = losses.dataset.attribute("origin")
    beam_map = BeamMap(
        pixels,
        np.append(losses.beam_numbers, NO_BEAM)[lists],
        losses.codebook,
        origin and tuple(origin),
        certificate.certified,
        certificate.upper_bound,
        certificate.target,
    )
    return CertifiedMap(beam_map, certificate, pixels, int((~inside).sum()))


def _ranking(training: Training, centres: Numbers, control: RiskControl) -> Ranking:
    parts = training.parts(len(centres))
    return Ranking.joined(
        list(in_threads(lambda k: control.ranking(training.at(centres[k])), parts))
    )


def _lists(training: Training, centres: Numbers, found: Candidates) -> Indices:
    """A pixel's list depends on its centre alone, whether or not a calibration row fell in it."""
    parts = training.parts(len(centres))
    return np.concatenate(list(in_threads(lambda k: found.lists(training.at(centres[k])), parts)))
