"""Which of the user area the base station reaches."""

import numpy as np

from riskbeam.scenes.checks import area_name
from riskbeam.scenes.placing.ground import Points, grid_points
from riskbeam.simulate.gains import Radio
from riskbeam.simulate.sampling import Chunk, Sampler

SURVEY = 1000  # users


def path_gain_db(radio: Radio, low: Points, high: Points, pixels: int) -> Points:
    """A grid of the mean gain over the antennas; NaN where nobody stands or nothing arrives."""
    xy = grid_points(low, high, pixels).reshape(-1, 2)
    positions, free = radio.ground.stand(xy, radio.settings.users.height)
    power = np.zeros(len(xy))
    channel = radio.fast(positions[free], radio.true_materials).channel
    power[free] = (np.abs(channel.astype(complex)) ** 2).mean(axis=(1, 2, 3))
    return 10 * np.log10(np.where(power > 0, power, np.nan)).reshape(pixels, pixels)


def covered_share(sampler: Sampler) -> float:
    radio, users = sampler.radio, sampler.users(Chunk("survey", 0, SURVEY))
    return float((radio.fast(users.true, radio.true_materials).path_count > 0).mean())


def coverage_problems(sampler: Sampler, share: float) -> list[str]:
    settings = sampler.radio.settings
    # The survey runs on the fast engine, and scattering reaches where it cannot see.
    if share or settings.tracing.diffuse_reflection:
        return []
    assert settings.region
    return [
        f"{area_name(settings.region)} has no coverage: no path reaches any of {SURVEY:,} users "
        "there. Move it or base_station.position, raise tracing.max_depth, or set "
        "tracing.refraction = true"
    ]
