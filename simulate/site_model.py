"""Parts of a dataset, in memory: the model alone for a truth that was measured, and the reverse."""

import numpy as np

from riskbeam.arrays import Floats, Numbers
from riskbeam.formats.dataset_layout import RADIO_MAP
from riskbeam.progress import Reporter
from riskbeam.scenes.experiment import Experiment
from riskbeam.scenes.site import load_site
from riskbeam.simulate.jobs.chunks import Arrays, Chunk
from riskbeam.simulate.jobs.runner import traced
from riskbeam.simulate.radio_map import MapSampler
from riskbeam.simulate.sampling import Sampler
from riskbeam.simulate.stage import MOST_ROWS, sampler_for

CHUNK_VALUES = 1 << 22


def radio_map_of(sampler: MapSampler, reporter: Reporter) -> Arrays:
    chunks = Chunk(RADIO_MAP, 0, len(sampler.map_points)).cut(MOST_ROWS)
    parts = [arrays for _, arrays in traced(sampler, chunks, reporter)]
    return {name: np.concatenate([each[name] for each in parts]) for name in parts[0]}


def training_truth(experiment: Experiment, positions: Floats, reporter: Reporter) -> Numbers:
    """The (n, beams) powers at the true positions of a radio map's training rows."""
    site = load_site(experiment)
    experiment.refuse_any(site.problems)
    sampler = sampler_for(site.settings)(site, experiment.traced_codebook)
    chunks = Chunk("training", 0, len(positions)).cut(MOST_ROWS)
    parts = traced(sampler, chunks, reporter, lambda some: positions[some])
    return np.concatenate([arrays["true_power"] for _, arrays in parts])


def models_at(sampler: Sampler, estimates: Floats, beams: Numbers, reporter: Reporter) -> Arrays:
    """`model_power` and `model_weight`. The power is 0 where no offset leaves room to stand."""
    error = sampler.site.settings.location_error
    samples = len(error.offsets) * len(sampler.drawn_materials)
    power = np.zeros((len(estimates), samples, len(beams)), np.float32)
    weight = np.full(power.shape[:2], 1 / samples)
    free = sampler.site.stand(estimates[:, None, :2] + error.offsets)[1]
    rows = np.flatnonzero(free.reshape(len(estimates), -1).any(axis=1) | bool(error.spread))
    chunks = Chunk("survey", 0, len(rows)).cut(max(1, CHUNK_VALUES // (samples * max(beams.shape))))
    for chunk, found in traced(sampler, chunks, reporter, lambda some: estimates[rows[some]]):
        some = rows[chunk.start : chunk.stop]
        power[some] = np.abs(found["model_channel"].astype(complex) @ beams.conj().T) ** 2
        weight[some] = found["model_weight"]
    return {"model_power": power, "model_weight": weight}
