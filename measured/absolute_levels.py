"""How far a drive test's absolute levels lie from a scene's. A certificate does not see them."""

import numpy as np

from riskbeam.arrays import Floats
from riskbeam.beams.codebooks import Codebook
from riskbeam.formats.records import Json
from riskbeam.simulate.jobs.runner import Job
from riskbeam.simulate.network.beam_power import BeamPower

FEWEST_ROWS = 3


def level_gaps(job: Job, book: Codebook, positions: Floats, dbm: Floats) -> Json | None:
    """Of the best beam's measured power over its traced gain, as a local mean: what the station
    would have to send. So it holds whatever the settings say that it sends."""
    gain, beams = np.zeros(len(positions)), BeamPower(job.site.stations[0], book.weights)
    for paths, _, power in job.masts[0].powers(positions, job.true_materials, beams):
        gain[paths.rows] = power.max(axis=1)
    gaps = dbm[gain > 0] - 10 * np.log10(gain[gain > 0])
    if len(gaps) < FEWEST_ROWS:
        return None
    return {"rows": len(gaps), "sent_dbm": float(gaps.mean()), "spread_db": float(gaps.std(ddof=1))}
