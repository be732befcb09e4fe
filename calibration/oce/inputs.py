"""Callers' arrays and numbers, checked once. Every error names the argument."""

import math
import numbers
import warnings
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from riskbeam.arrays import Floats, Indices, Numbers
from riskbeam.errors import InputError
from riskbeam.threads import chunks, in_threads

Range = tuple[float, float]
ANY_LOSS = (-math.inf, math.inf)
_ONE_ROW_EACH = (
    "model_loss has the shape of true_loss, {}, and is read as (samples, actions), the same for "
    "every row. If it holds one prediction for each row, pass model_loss[:, None, :], as losses "
    "and not as scores: lower is better. If it is meant so, give model_weight"
)


def number(name: str, value: float, low: float, high: float, ends: str = "()") -> float:
    """`ends` says which ends belong to the interval, as in "(]"."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (
        real
        and (low < value or (ends[0] == "[" and value == low))
        and (value < high or (ends[1] == "]" and value == high))
    ):
        raise InputError(
            f"{name} is {value!r}, but must be a number in {ends[0]}{low:g}, {high:g}{ends[1]}"
        )
    return float(value)


def array(name: str, given: ArrayLike, within: Range = ANY_LOSS) -> Numbers:
    """Finite float32 or float64 values, copied only where they must be."""
    try:
        values = np.asarray(given)
        if values.dtype.kind in "cUSMm" or np.ma.is_masked(given):
            raise TypeError
        values = np.asarray(values, None if values.dtype == np.float32 else float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a regular table of real numbers, with no gaps") from None
    if not values.size:
        raise InputError(f"{name} has shape {values.shape}: it holds no samples")
    flat = values.reshape(-1)
    ends = np.array(
        list(in_threads(lambda part: (flat[part].min(), flat[part].max()), chunks(flat.size, 1)))
    )
    low, high = ends.min(), ends.max()
    if not (np.isfinite(low) and np.isfinite(high)):
        at = np.argwhere(~np.isfinite(values))[0].tolist()
        raise InputError(f"{name} holds NaN or infinity, first at {at}; mend or remove it")
    if low < values.dtype.type(within[0]) or high > values.dtype.type(within[1]):
        raise InputError(
            f"{name} runs from {low} to {high}, outside loss_range {within}; "
            "set loss_range to the lowest and highest loss that can occur"
        )
    return values


def checked_range(given: ArrayLike) -> Range:
    ends = array("loss_range", given)
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise InputError(f"loss_range is {given!r}, but must be (lowest, highest)")
    return float(ends[0]), float(ends[1])


def probabilities(name: str, given: ArrayLike | None, count: int, most_axes: int = 1) -> Floats:
    """Weights over `count` samples, scaled so that each row sums to 1."""
    if given is None:
        return np.full(count, 1 / count)
    weights = array(name, given).astype(float, copy=False)
    if not 1 <= weights.ndim <= most_axes or weights.shape[-1] != count:
        raise InputError(f"{name} has shape {weights.shape}, but the losses have {count} samples")
    if weights.min() < 0:
        raise InputError(f"{name} holds the negative weight {weights.min()}")
    total = weights.sum(axis=-1, keepdims=True)
    if total.min() == 0:
        raise InputError(f"{name} sums to 0 in row {total.argmin()}; some sample needs weight")
    return weights / total


def weighted_sample(losses: ArrayLike, weights: ArrayLike | None) -> tuple[Floats, Floats]:
    """Without the samples of weight 0."""
    values = array("losses", losses).astype(float, copy=False)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        raise InputError(f"losses has shape {values.shape}, but must be (samples,)")
    mass = probabilities("weights", weights, len(values))
    return values[mass > 0], mass[mass > 0]


@dataclass(frozen=True)
class Model:
    """The distribution of each action's loss, for each x. One row stands for all x."""

    loss: Numbers  # (n or 1, samples, actions)
    weight: Floats  # (n or 1, samples)

    @classmethod
    def checked(
        cls, loss: ArrayLike, weight: ArrayLike | None, within: Range, prefix: str = "model_"
    ) -> "Model":
        table = array(f"{prefix}loss", loss, within)
        if table.ndim not in (2, 3):
            raise InputError(
                f"{prefix}loss has shape {table.shape}, "
                "but must be (n, samples, actions) or (samples, actions)"
            )
        mass = probabilities(f"{prefix}weight", weight, table.shape[-2], most_axes=2)
        if table.ndim == 3 and mass.ndim == 2 and len(table) != len(mass):
            raise InputError(
                f"{prefix}weight has {len(mass)} rows, but {prefix}loss has {len(table)}"
            )
        return cls(table.reshape(-1, *table.shape[-2:]), np.atleast_2d(mass))

    def __len__(self) -> int:
        return max(len(self.loss), len(self.weight))

    def __getitem__(self, rows: slice) -> "Model":
        return Model(*(part if len(part) == 1 else part[rows] for part in (self.loss, self.weight)))

    def take(self, rows: Indices) -> "Model":
        """These rows, each with weights of its own."""
        loss = self.loss if len(self.loss) == 1 else self.loss[rows]
        return Model(loss, self.weight[rows % len(self.weight)])

    @property
    def actions(self) -> int:
        return self.loss.shape[2]

    @property
    def chunks(self) -> list[slice]:
        return chunks(len(self), self.loss[0].size)

    def require_actions(self, count: int) -> "Model":
        if self.actions != count:
            raise InputError(f"model_loss has {self.actions} actions, but {count} were calibrated")
        return self

    def loss_of(self, actions: Numbers) -> Floats:
        """(n, samples): the loss of one action for each x."""
        return self.loss[np.arange(len(actions)) % len(self.loss), :, actions].astype(float)


def calibration_tables(
    model_loss: ArrayLike, true_loss: ArrayLike, model_weight: ArrayLike | None, within: Range
) -> tuple[Model, Numbers]:
    truth = array("true_loss", true_loss, within)
    with suppress(ValueError):  # a ragged table is named below
        if model_weight is None and truth.ndim == 2 and np.shape(model_loss) == truth.shape:
            warnings.warn(_ONE_ROW_EACH.format(truth.shape), stacklevel=3)
    model = Model.checked(model_loss, model_weight, within)
    shared = len(model) == 1 and np.ndim(model_loss) == 2 and np.ndim(model_weight) < 2  # type: ignore[arg-type]
    if (
        truth.ndim != 2
        or truth.shape[1] != model.actions
        or not (shared or len(truth) == len(model))
    ):
        raise InputError(
            f"true_loss has shape {truth.shape}, but model_loss and model_weight call for "
            f"({'n' if shared else len(model)}, {model.actions})"
        )
    return model, truth


def group_numbers(groups: ArrayLike | None, count: int) -> Indices | None:
    """Labels as 0, 1, 2, ..."""
    if groups is None:
        return None
    labels = np.asarray(groups)
    if labels.shape != (count,):
        raise InputError(f"groups has shape {labels.shape}, but there are {count} samples")
    try:
        if (labels != labels).any():
            raise TypeError
        return np.unique(labels, return_inverse=True)[1]
    except TypeError:
        raise InputError("groups must hold one label for each sample, with no gaps") from None
