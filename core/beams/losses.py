"""The loss of a beam, on a channel or against the best beam of a sweep."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from riskbeam.arrays import Numbers, Singles


@dataclass(frozen=True)
class Loss:
    kind: Literal["capacity_gap", "power_db"]
    snr: float = 10.0
    cap_db: float = 20.0

    @property
    def highest(self) -> float:
        """Also the loss of every beam where there is no signal."""
        return self.cap_db if self.kind == "power_db" else 1.0

    def of_power(self, power: Numbers) -> Singles:
        """(..., beams) of linear power, against the best beam of each sweep."""
        best = power.max(axis=-1, keepdims=True)
        share = (power / np.where(best > 0, best, 1)).astype(np.float32)
        if self.kind == "power_db":
            return decibels_below(share, self.cap_db)
        return capacity_gap(share, self.snr)

    def of_db(self, below: Numbers) -> Singles:
        """Of a beam that lies so far below the best."""
        return self.of_power(np.stack([10 ** (-below / 10), np.ones_like(below)], -1))[..., 0]

    def in_db(self, loss: Numbers) -> Singles:
        """How far below the best such losses lie, as far as they tell."""
        if self.kind == "power_db":
            return loss
        return decibels_below(np.expm1((1 - loss) * np.log1p(self.snr)) / self.snr, np.inf)

    def of_channel(self, channel: Numbers, beams: "Beamformer") -> Singles:
        """(..., antennas) gives (..., beams). The capacity gap is to the best beam that could be
        formed, as in the paper; decibels are below the best of the codebook."""
        share = beams.shares(channel)
        return self.of_power(share) if self.kind == "power_db" else capacity_gap(share, self.snr)


def capacity_gap(share: Singles, snr: float) -> Singles:
    """The paper's loss, from the share of the best possible power that a beam delivers."""
    gap = np.log1p(share * np.float32(snr))
    gap *= np.float32(-1 / np.log1p(snr))
    gap += 1
    return np.clip(gap, 0, 1, out=gap)  # rounding alone can leave the range


def decibels_below(share: Singles, cap_db: float) -> Singles:
    loss = np.log10(np.maximum(share, np.float32(1e-31)))
    loss *= -10
    return np.clip(np.abs(loss), 0, np.float32(cap_db))


class Beamformer:
    """A codebook of (beams, antennas), laid out for real products."""

    def __init__(self, beams: Numbers) -> None:
        self._real = np.concatenate([beams.real, beams.imag], axis=1).T.astype(np.float32)
        self._imaginary = np.concatenate([-beams.imag, beams.real], axis=1).T.astype(np.float32)

    def shares(self, channel: Numbers) -> Singles:
        """(..., beams): the share of each channel's power that a beam collects."""
        flat = channel.reshape(-1, channel.shape[-1]).astype(np.complex128)  # weak ones underflow
        parts = np.concatenate([flat.real, flat.imag], axis=1)
        norm = np.sqrt(np.einsum("ij,ij->i", parts, parts))[:, None]
        unit = (parts / np.where(norm > 0, norm, 1)).astype(np.float32)
        real, imaginary = unit @ self._real, unit @ self._imaginary
        real *= real
        real += np.square(imaginary, out=imaginary)
        return real.reshape(*channel.shape[:-1], self._real.shape[1])
