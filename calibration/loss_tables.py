"""The thin bridge from radio to mathematics: a dataset as loss tables, settings as terms."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskbeam import settings as sections
from riskbeam.beams.codebooks import codebook
from riskbeam.beams.losses import channel_loss, power_loss
from riskbeam.calibration.oce.guarantee_terms import Terms
from riskbeam.calibration.oce.inputs import Model, group_numbers
from riskbeam.calibration.oce.risks import CVaR, Entropic, MeanVariance, Risk, SmoothCVaR
from riskbeam.calibration.oce.threads import chunks
from riskbeam.errors import InputError
from riskbeam.formats.dataset import Dataset

LOSS_RANGE = (0.0, 1.0)
MEASURES: dict[str, tuple[Callable[..., Risk], tuple[str, ...]]] = {
    "cvar": (CVaR, ("alpha",)),
    "smooth_cvar": (SmoothCVaR, ("alpha", "tau")),
    "mean_variance": (MeanVariance, ("beta",)),
    "entropic": (Entropic, ("beta",)),
}


def risk_parameters(risk: sections.Risk) -> dict[str, float]:
    return {name: getattr(risk, name) for name in MEASURES[risk.measure][1]}


def terms_of(risk: sections.Risk) -> Terms:
    measure = MEASURES[risk.measure][0](**risk_parameters(risk))
    reserves = np.linspace(0, risk.max_reserve or risk.target, risk.reserves)
    return Terms.checked(measure, risk.target, risk.delta, reserves, risk.bound, LOSS_RANGE)


class LossTables:
    """The losses of one split, worked out a chunk at a time."""

    def __init__(self, dataset: Dataset, title: str, settings: sections.Settings) -> None:
        self.split, self._place = dataset[title], f"{dataset.path}: /{title}"
        self._kind = "power" if "true_power" in dataset.calibration else "channel"
        self._snr = settings.beams.snr
        _, self.samples, width = self.split.shape(f"model_{self._kind}")
        self.codebook = codebook(settings) if self._kind == "channel" else None
        if self.codebook is not None and self.codebook.shape[1] != width:
            raise InputError(
                f"{dataset.path} has {width} antennas, but base_station.antennas times "
                f"base_station.rows is {self.codebook.shape[1]}; set them to fit"
            )
        self.beams = width if self.codebook is None else len(self.codebook)
        self.beam_numbers = np.array(dataset.attribute("beam_numbers", range(self.beams)))
        self.chunks = chunks(len(self.split), self.samples * self.beams)

    def model(self, rows: slice) -> Model:
        return Model(self.loss(self.model_values(rows)), self.model_weight(rows))

    def truth(self, rows: slice) -> NDArray[np.float32]:
        return self.loss(self._read(f"true_{self._kind}", rows))

    def silent(self, rows: slice) -> int:
        """How many rows have no signal at all, and so loss 1 for every beam."""
        return int((~self._read(f"true_{self._kind}", rows).any(axis=1)).sum())

    def positions(self, rows: slice = slice(None)) -> NDArray[np.float64]:
        return self._read("estimated_position", rows).astype(float, copy=False)

    def groups(self) -> NDArray[np.intp] | None:
        if "group" not in self.split:
            return None
        return group_numbers(self.split["group"], len(self.split))

    def model_values(self, rows: slice) -> NDArray[Any]:
        return self._read(f"model_{self._kind}", rows)

    def model_weight(self, rows: slice) -> NDArray[np.float64]:
        if "model_weight" not in self.split:
            return np.full((len(range(len(self.split))[rows]), self.samples), 1 / self.samples)
        weight = self._read("model_weight", rows).astype(float)
        total = weight.sum(axis=1, keepdims=True)
        self._refuse(np.abs(total - 1) > 1e-3, "model_weight", rows, "does not sum to 1")
        return weight / total

    def loss(self, values: NDArray[Any]) -> NDArray[np.float32]:
        if self.codebook is None:
            return power_loss(values, self._snr)
        return channel_loss(values, self.codebook, self._snr)

    def _read(self, name: str, rows: slice) -> NDArray[Any]:
        values = self.split.read(name, rows)
        self._refuse(~np.isfinite(values), name, rows, "holds NaN or infinity")
        if name.endswith(("power", "weight")):
            self._refuse(values < 0, name, rows, "is negative, but must be linear")
        return values

    def _refuse(self, bad: NDArray[np.bool_], name: str, rows: slice, cause: str) -> None:
        if bad.any():
            row = (rows.start or 0) + np.argwhere(bad)[0, 0]
            raise InputError(f"{self._place}/{name}, row {row}, {cause}; mend the dataset")
