"""The shares of the area that the model finds possible. It only advises: no draw depends on it."""

import math
from contextlib import closing
from pathlib import Path

import numpy as np

from riskbeam.arrays import Floats
from riskbeam.beams.codebooks import Codebook
from riskbeam.measured.survey.records import Terms
from riskbeam.progress import Reporter
from riskbeam.scenes.site import Site
from riskbeam.simulate.network.coverage import CoverageJob, gains_at
from riskbeam.simulate.network.service import Reception
from riskbeam.simulate.streaming.places import Places, as_listed
from riskbeam.stations import RadioCell
from riskbeam.twins.twin import Twin

PLACES, WORLDS = 4000, 200
NORMAL_MARGIN = 1.645  # standard deviations to each side of a 90 % interval


def possible_shares(
    site: Site,
    book: Codebook,
    xy: Floats,
    terms: Terms,
    luck: np.random.Generator,
    scratch: Path,
    reporter: Reporter,
) -> Floats:
    """Of these places. A twin gives one for each draw of its errors, and a bare model one."""
    blocks = as_listed(site.ground, xy, site.settings.users.height, None)
    with closing(Places(blocks, site.ground, scratch)) as places:
        job = CoverageJob(site, places.landmarks, book)
        gains, errors = gains_at(job, places, reporter), []
        if twin := site.twin:
            shadows = job.masts.shadows_db(np.nan_to_num(places.read(slice(0, len(xy)))[0]))
            errors = [_Errors(twin, k, xy, own) for k, own in zip(site.cells, shadows, strict=True)]
    reception = Reception(site.cells, site.settings.link.noise_mw, site.settings.network.load)
    shares = []
    for _ in range(WORLDS if errors else 1):
        factor = 10 ** (
            np.column_stack([each.drawn(luck) for each in errors] or [np.zeros(1)]) / 10
        )
        service = reception(gains.best * factor, gains.mean * factor)
        shares.append(terms.met(service.rsrp_dbm, service.sinr_db).mean())
    return np.array(shares)


class _Errors:
    """Of one reading of a cell, as wide as the twin's intervals. A part is shared by the whole
    cell, and a part by each block, since those do not average out over an area."""

    def __init__(self, twin: Twin, cell: RadioCell, xy: Floats, shadow_db: Floats) -> None:
        kernel, level = twin.levels.kernel, twin.level_error_db(cell)
        of_mean, reading = twin.error_db(cell, xy, shadow_db)[0], twin.values.margins.reading_db
        scale = twin.margin_db(cell, xy, shadow_db) / NORMAL_MARGIN / np.hypot(of_mean, reading)
        wide = math.hypot(kernel.far_db, kernel.radial_db, kernel.shaded_db)
        parts = np.array([level, wide, kernel.near_db])
        whole, block, own = np.outer(parts / np.linalg.norm(parts), of_mean)
        self._db = scale * np.array([whole, block, np.hypot(own, reading)])
        self._block = np.unique(xy // (2 * kernel.far_m) @ [1, 1j], return_inverse=True)[1]

    def drawn(self, luck: np.random.Generator) -> Floats:
        whole, block, own = self._db
        blocks = luck.normal(size=self._block.max() + 1)[self._block]
        return np.asarray(whole * luck.normal() + block * blocks + own * luck.normal(size=len(own)))
