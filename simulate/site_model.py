"""A site's model alone, as beams' powers: for a truth that was measured."""

from dataclasses import asdict, replace

import numpy as np

from riskbeam.arrays import Floats, Numbers
from riskbeam.beams.codebooks import Codebook
from riskbeam.formats.dataset_layout import RADIO_MAP
from riskbeam.formats.records import Json
from riskbeam.progress import Reporter
from riskbeam.scenes.site import Site
from riskbeam.simulate.gains import Radio
from riskbeam.simulate.sampling import Arrays, BandSampler, Chunk, Job, Sampler, Users

CHUNK_VALUES = 1 << 22
MAP_CHUNK = 16384


class _AtEstimates(Sampler):
    """The samples of a dataset, but at estimates that are given. Their truth means nothing."""

    def __init__(self, radio: Radio, estimates: Floats) -> None:
        super().__init__(radio)
        self._estimates = estimates

    def users(self, chunk: Chunk) -> Users:
        return replace(super().users(chunk), estimate=self._estimates[chunk.start : chunk.stop])


class SiteModel:
    """Over a band it is a radio map; at the carrier alone, each estimate is traced."""

    def __init__(self, site: Site, book: Codebook) -> None:
        self._site, self._beams = site, book.weights
        band = self._beams if site.settings.link.bandwidth_hz else None
        self.sampler = Job(site.model, site.settings, band).sampler(site.ground)
        self.sampler.prepare()

    @property
    def attributes(self) -> Json:
        """What a dataset with this model must state."""
        sampler = self.sampler
        return {RADIO_MAP: asdict(sampler.lattice)} if isinstance(sampler, BandSampler) else {}

    def own_estimates(self, n: int) -> Floats:
        """(n, 3), drawn from the site's users."""
        return self.sampler.users(Chunk("training", 0, n)).estimate

    def radio_map(self, reporter: Reporter) -> Arrays | None:
        if not isinstance(self.sampler, BandSampler):
            return None
        count, parts = len(self.sampler.map_points), []
        with reporter.progress("Tracing", count) as advance:
            for start in range(0, count, MAP_CHUNK):
                parts.append(self.sampler(Chunk(RADIO_MAP, start, min(start + MAP_CHUNK, count))))
                advance(len(parts[-1]["power"]))
        return {name: np.concatenate([each[name] for each in parts]) for name in parts[0]}

    def at(self, estimates: Floats, reporter: Reporter) -> Arrays:
        """`model_power` and `model_weight`. The power is 0 where no offset leaves room to stand."""
        settings = self._site.settings
        offsets = np.array(settings.location_error.offsets)
        samples = len(offsets) * settings.model.draws
        power = np.zeros((len(estimates), samples, len(self._beams)), np.float32)
        weight = np.full(power.shape[:2], 1 / samples)
        free = self._site.stand((estimates[:, None, :2] + offsets).reshape(-1, 2))[1]
        spread = bool(settings.location_error.spread)
        rows = np.flatnonzero(free.reshape(len(estimates), -1).any(axis=1) | spread)
        given = _AtEstimates(self.sampler.radio, estimates[rows])
        step = max(1, CHUNK_VALUES // (samples * max(self._beams.shape)))
        with reporter.progress("Tracing", len(rows)) as advance:
            for start in range(0, len(rows), step):
                some = rows[start : start + step]
                traced = given(Chunk("survey", start, start + len(some)))
                power[some] = self._powers(traced["model_channel"])
                weight[some] = traced["model_weight"]
                advance(len(some))
        return {"model_power": power, "model_weight": weight}

    def _powers(self, channel: Numbers) -> Floats:
        return np.abs(channel.astype(complex) @ self._beams.conj().T) ** 2
