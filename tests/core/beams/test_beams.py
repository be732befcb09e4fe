import numpy as np
import pytest

from riskbeam.beams.codebooks import codebook
from riskbeam.beams.losses import Loss
from riskbeam.settings import Settings
from support import channel_loss


def test_the_codebook_is_the_documented_one():
    k, m = np.indices((64, 8))
    assert codebook(Settings()).weights == pytest.approx(
        np.exp(1j * np.pi * m * (-1 + k / 32)) / 8**0.5
    )


@pytest.mark.parametrize("scale", [1, 1e-30])
def test_the_loss_is_the_papers_however_weak_the_channel(scale):
    channel = np.random.default_rng(0).normal(size=(5, 8, 2)) @ [1, 1j]
    beams = codebook(Settings()).weights
    share = np.abs(channel @ beams.conj().T) ** 2 / np.linalg.norm(channel, axis=1)[:, None] ** 2
    found = channel_loss((scale * channel).astype(np.complex64), beams, 10)
    assert found == pytest.approx(1 - np.log2(1 + 10 * share) / np.log2(11), abs=1e-6)


def test_no_signal_loses_everything_and_the_best_measured_beam_nothing():
    assert channel_loss(np.zeros((1, 8), np.complex64), codebook(Settings()).weights, 10).min() == 1
    found = Loss("capacity_gap", 10).of_power(np.array([[0, 0], [2, 0.6]]))
    assert found == pytest.approx(np.array([[1, 1], [0, 1 - 2 / np.log2(11)]]), abs=1e-6)
