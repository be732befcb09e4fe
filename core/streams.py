"""Separate random streams from one seed."""

import numpy as np

# Stored datasets depend on these numbers: add to the end.
_PURPOSES = (
    "calibration", "test", "training", "materials", "spread", "redraws", "study", "split", "survey",
    "rehearsal", "fit", "twin", "zones", "readings", "spots",
)  # fmt: skip


def stream(seed: int, purpose: str, attempt: int = 0, skip: int = 0) -> np.random.Generator:
    """`skip` passes over that many groups of four uniform numbers at no cost."""
    sequence = np.random.SeedSequence(seed, spawn_key=(_PURPOSES.index(purpose), attempt))
    return np.random.Generator(np.random.Philox(sequence, counter=skip))
