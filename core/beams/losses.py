"""The loss of a beam, on a channel or against the best beam of a sweep."""

import numpy as np
from numpy.typing import NDArray


def capacity_gap(share: NDArray[np.float32], snr: float) -> NDArray[np.float32]:
    """The paper's loss, from the share of the best possible power that a beam delivers."""
    gap = np.log1p(share * np.float32(snr))
    gap *= np.float32(-1 / np.log1p(snr))
    gap += 1
    return np.clip(gap, 0, 1, out=gap)  # rounding alone can leave the range


def channel_loss(
    channel: NDArray[np.complexfloating], beams: NDArray[np.complexfloating], snr: float
) -> NDArray[np.float32]:
    """(..., antennas) against (beams, antennas) gives (..., beams). No channel: loss 1."""
    flat = channel.reshape(-1, channel.shape[-1]).astype(np.complex128)  # weak ones underflow
    parts = np.concatenate([flat.real, flat.imag], axis=1)
    norm = np.sqrt(np.einsum("ij,ij->i", parts, parts))[:, None]
    unit = (parts / np.where(norm > 0, norm, 1)).astype(np.float32)
    real = unit @ np.concatenate([beams.real, beams.imag], axis=1).T.astype(np.float32)
    imaginary = unit @ np.concatenate([-beams.imag, beams.real], axis=1).T.astype(np.float32)
    real *= real
    real += np.square(imaginary, out=imaginary)
    return capacity_gap(real, snr).reshape(*channel.shape[:-1], len(beams))


def power_loss(power: NDArray[np.floating], snr: float) -> NDArray[np.float32]:
    """(..., beams) of linear power: the gap to the best beam of each sweep."""
    best = power.max(axis=-1, keepdims=True)
    return capacity_gap((power / np.where(best > 0, best, 1)).astype(np.float32), snr)
