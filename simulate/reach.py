"""Which of the user area the stations reach."""

from dataclasses import replace

import numpy as np

from riskbeam.arrays import Floats
from riskbeam.scenes.checks import area_name
from riskbeam.scenes.placing.probing import grid_points
from riskbeam.settings import Settings, TracingSettings
from riskbeam.simulate.gains import as_fast
from riskbeam.simulate.jobs.chunks import Chunk
from riskbeam.simulate.network.beam_power import BeamPower
from riskbeam.simulate.network.service import in_db
from riskbeam.simulate.sampling import Sampler

SURVEY = 1000  # users


def path_gain_db(sampler: Sampler, corners: Floats, pixels: int) -> Floats:
    """A grid of the mean gain over the antennas; NaN where nobody stands or nothing arrives."""
    positions, free = sampler.site.stand(grid_points(corners[0], corners[1], pixels))
    power = np.zeros(len(free))
    power[free] = _gain(sampler, positions[free])
    return in_db(power).reshape(pixels, pixels)


def covered_share(sampler: Sampler) -> float:
    return float((_gain(sampler, sampler.users(Chunk("survey", 0, SURVEY)).true) > 0).mean())


def _gain(sampler: Sampler, positions: Floats) -> Floats:
    """Of a network, the strongest cell's local mean."""
    masts, materials = sampler.masts, sampler.true_materials
    if masts[0].is_plain and not sampler.site.network:
        channel = as_fast(sampler.engine)(positions, materials).channel
        return (np.abs(channel.astype(complex)) ** 2).mean(axis=(1, 2, 3))
    station, gain = sampler.site.stations[0], np.zeros(len(positions))
    beams = BeamPower(station, np.eye(1, station.antennas))
    for k in range(len(masts)):
        quick = replace(masts[k], engine=as_fast(masts[k].engine))
        for paths, _, power in quick.powers(positions, materials, beams):
            gain[paths.rows] = np.maximum(gain[paths.rows], power.mean(axis=1))
    return gain


def coverage_problems(settings: Settings, share: float) -> list[str]:
    if share:
        return []
    assert settings.region
    return [
        f"{area_name(settings.region)} has no coverage: no path reaches any of {SURVEY:,} users "
        f"there. {more_paths(settings.tracing)}"
    ]


def more_paths(tracing: TracingSettings) -> str:
    """What to try where there is none."""
    off = [k for k in ("diffraction", "refraction") if not getattr(tracing, k)]
    cures = "the users or base_station.position, or raise tracing.max_depth"
    cures += "".join(f", or set tracing.{effect} = true" for effect in off)
    if not tracing.diffraction or tracing.edge_diffraction:
        return f"Move {cures}"
    return (
        "Set tracing.edge_diffraction = true: as in Sionna, an edge whose faces share no vertices, "
        f"such as a cube's, does not diffract without it. Or move {cures}"
    )
