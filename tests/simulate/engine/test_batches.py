import numpy as np
import pytest

from riskbeam.simulate.agreement import error_db
from support import sampler_of


@pytest.mark.parametrize("engine", ["fast", "sionna"])
def test_the_paths_of_a_batch_sum_to_the_channel(town, engine):
    sampler = sampler_of(town, f"tracing.engine={engine} tracing.rays=20000")
    users = np.array([[20, 3, 1.5], [65, 0, 1.5], [55, 40, 1.5]])
    whole = sampler.engine(users, sampler.drawn_materials)
    summed, direct = np.zeros_like(whole.channel), np.zeros(3, bool)
    for batch in sampler.engine.path_batches(users, sampler.drawn_materials):
        gains = batch.amplitude[:, :, None, None] * batch.steering[:, None, None]
        np.add.at(summed, np.repeat(batch.rows, np.diff(batch.starts)), gains)
        direct[batch.rows] = batch.line_of_sight
    assert whole.channel.any() and error_db(summed, whole.channel).max() < -90
    assert direct.tolist() == whole.line_of_sight.tolist() == [True, False, False]
