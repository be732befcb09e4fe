"""Beams for each pixel of a map, chosen by the training rows' model and certified as a table."""

from dataclasses import replace

import numpy as np

from riskbeam.arrays import Floats, Indices, joined
from riskbeam.beams.lookup import NO_BEAM, BeamMap, PixelGrid
from riskbeam.calibration.losses.tables import LossTables
from riskbeam.calibration.losses.training import Training
from riskbeam.calibration.oce.inputs import group_numbers
from riskbeam.calibration.oce.policies.shortlists import NO_ACTION, Outcomes, Ranking, ranked
from riskbeam.calibration.oce.risk_control import fair_groups, row_weights
from riskbeam.calibration.settings import rules_of
from riskbeam.calibration.zones.certifying import Certifier
from riskbeam.formats.certificate import MapCertificate
from riskbeam.streams import stream
from riskbeam.threads import chunks, in_threads


def certified_map(
    tables: LossTables, training: Training, pixels: PixelGrid, certifier: Certifier, seed: int
) -> tuple[MapCertificate, BeamMap] | None:
    """None when the pixels cover no calibration row."""
    if not len(pixels.keys):
        return None
    index, groups, losses = pixels.index(tables.positions()), tables.groups(), tables.losses
    inside, control = index >= 0, certifier.control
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
    outcomes = Outcomes.joined(
        [
            ranking.take(where[k]).against(tables.truth(fair[k]), tables.apparent(fair[k]))
            for k in chunks(len(fair), tables.samples * losses.beams)
        ]
    )
    # A pixel on a border gets the longest of its zones' lists, whatever those turn out to be.
    touched = losses.zones.near(pixels.centres, 0.71 * pixels.size)
    if (shared := touched[index[fair]].sum(axis=1) > 1).any():
        outcomes = outcomes.or_longer(shared, control.risk, control.reserves)
    groups = group_numbers(None if groups is None else groups[fair], len(fair))
    found = certifier(outcomes, tables.zone(fair), groups)
    touched[:, -1] &= not found.only_in_zones

    lists, reserve = np.empty((len(touched), control.most), np.intp), found.reserve
    lists[visited] = ranking.lists(rules_of(found, touched[visited]), found.reserves.index(reserve))
    if len(others := np.setdiff1d(np.arange(len(lists)), visited)):
        lists[others] = ranking_at(others, np.array([reserve])).lists(
            rules_of(found, touched[others])
        )
    if found.zones:
        sizes = (lists[index[fair]] != NO_ACTION).sum(axis=1)
        found = replace(found, mean_size=float(np.average(sizes, weights=row_weights(groups))))
        kept = touched.any(axis=1)
        pixels, lists = replace(pixels, keys=pixels.keys[kept]), lists[kept]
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
