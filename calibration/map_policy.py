"""Beams for each pixel of a map, chosen by the training rows' model and certified as a table."""

import numpy as np

from riskbeam.arrays import Floats, Indices, joined
from riskbeam.beams.lookup import NO_BEAM, BeamMap, PixelGrid
from riskbeam.calibration.losses.tables import LossTables
from riskbeam.calibration.losses.training import Training
from riskbeam.calibration.oce.certificate import certify
from riskbeam.calibration.oce.inputs import group_numbers
from riskbeam.calibration.oce.policies.shortlists import Outcomes, Ranking, ranked
from riskbeam.calibration.oce.risk_control import RiskControl, fair_groups
from riskbeam.calibration.oce.threads import chunks, in_threads
from riskbeam.calibration.settings import rule_of, verdict_of
from riskbeam.formats.certificate import MapCertificate
from riskbeam.streams import stream


def certified_map(
    tables: LossTables, training: Training, pixels: PixelGrid, control: RiskControl, seed: int
) -> tuple[MapCertificate, BeamMap] | None:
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

    def ranking_at(some: Indices, reserves: Floats) -> Ranking:
        """A pixel's depends on its centre alone, whether or not a calibration row fell in it."""
        centres = pixels.centres[some]
        parts = in_threads(
            lambda k: ranked(training.at(centres[k]), control.risk, reserves, control.most),
            training.parts(len(centres)),
        )
        return Ranking(*joined(parts))

    visited, where = np.unique(index[fair], return_inverse=True)
    ranking = ranking_at(visited, control.reserves)
    outcomes = [
        ranking.take(where[part]).against(tables.truth(fair[part]))
        for part in chunks(len(fair), tables.samples * losses.beams)
    ]
    groups = group_numbers(None if groups is None else groups[fair], len(fair))
    found = verdict_of(certify(control, Outcomes.joined(outcomes), groups, losses.beams))

    lists, rule = np.empty((len(pixels.keys), control.most), np.intp), rule_of(found)
    lists[visited] = ranking.lists(rule, found.reserves.index(found.reserve))
    if len(others := np.setdiff1d(np.arange(len(lists)), visited)):
        lists[others] = ranking_at(others, np.array([found.reserve])).lists(rule)
    beams, origin = np.append(losses.beam_numbers, NO_BEAM), losses.dataset.attribute("origin")
    claim = (found.certified, found.upper_bound, found.target)
    beam_map = BeamMap(
        pixels,
        beams[lists],
        losses.codebook,
        origin and tuple(origin),
        *claim,
        _projection=losses.dataset.attribute("projection"),
        actions=losses.actions,
    )
    certificate = MapCertificate(
        **vars(found), cell=pixels.size, cells=len(pixels.keys), rows_outside=int((~inside).sum())
    )
    return certificate, beam_map
