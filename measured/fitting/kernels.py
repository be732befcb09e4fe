"""The kernel under which some residuals are likeliest."""

from collections.abc import Sequence
from dataclasses import astuple, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, lapack
from scipy.optimize import minimize

from riskbeam.arrays import Floats
from riskbeam.twins.kriging import Apart, Kernel

WIDE = 300.0  # metres; in a smaller place, all distances are expected to be shorter
LEAST_DB = 0.1  # of noise
MOST_ROWS, MOST_IN_ALL = 500, 1500  # of a mast, and of all masts
INDEPENDENT_COLUMNS = 4  # neighbouring beams err alike

# Of the logarithms of a kernel's fields. The noise may be far off, and so may the rest as a whole.
_NOISE, _SHADOWING = np.eye(11)[0], np.isin(range(11), (1, 3, 5, 8))
_PRIOR = 0.6**2 * np.eye(11) + 1.5**2 * (
    np.outer(_NOISE, _NOISE) + np.outer(_SHADOWING, _SHADOWING)
)
SHADED_DB, UNSHADED = 2.5, 8  # that part's usual size; the fields that come before it


class LeftOver(NamedTuple):
    """Of one mast."""

    points: Floats  # (n, 4), as `Apart` takes them
    residual_db: Floats  # (n, columns)
    noise: Floats  # (n,)
    slopes: Floats  # (n, unknowns): what was fitted has taken up some of the residuals


def usual_kernel(xy: Floats, shaded: bool = False) -> Kernel:
    usual, scale = Kernel(), float(np.clip(np.ptp(xy, axis=0).max() / WIDE, 0.01, 1))
    lengths = {name: getattr(usual, name) * scale for name in ("near_m", "far_m", "shaded_m")}
    return replace(usual, **lengths, shaded_db=SHADED_DB * shaded)


def fitted_kernel(masts: Sequence[LeftOver], usual: Kernel, start: Kernel | None = None) -> Kernel:
    blocks, rows = [], 0
    for mast in sorted(masts, key=lambda each: -len(each.points)):
        if rows < MOST_IN_ALL:
            some = np.random.default_rng(0).permutation(len(mast.points))[:MOST_ROWS]
            points, residual, noise, slopes = (each[some] for each in mast)
            known = np.diag(noise) + slopes @ slopes.T
            blocks.append((Apart.between(points, points), residual, known))
            rows += len(some)
    free = slice(None if usual.shaded_db else UNSHADED)
    middle, precision = np.log(astuple(usual)[free]), np.linalg.inv(_PRIOR[free, free])

    def cost(logs: Floats) -> tuple[float, Floats]:
        kernel, pull = Kernel(*np.exp(logs).tolist()), precision @ (logs - middle)
        values, slopes = zip(*(_surprise(kernel, *each) for each in blocks), strict=True)
        return float(sum(values) + (logs - middle) @ pull / 2) / rows, (sum(slopes) + pull) / rows

    bounds = np.column_stack([middle - 5, middle + 3])
    bounds[0, 0] = np.log(LEAST_DB)
    options = {"maxiter": 15, "ftol": 0.1 / rows / 3}
    first = np.log(astuple(start or usual)[free])
    found = minimize(cost, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return Kernel(*np.exp(found.x).tolist())


def _surprise(
    kernel: Kernel, apart: Apart, residual: Floats, known: Floats
) -> tuple[float, Floats]:
    """The negative log-likelihood, and its derivative by the logarithm of each field."""
    (near, far, radial), (n, columns) = kernel.parts(apart), residual.shape
    shaded = kernel.shaded(apart) if kernel.shaded_db else 0
    factor, _ = cho_factor(
        near + far + radial + shaded + known + kernel.noise_db**2 * np.eye(n), lower=True
    )
    inverse = np.tril(lapack.dpotri(factor, lower=True)[0])
    inverse += np.tril(inverse, -1).T
    pulled = inverse @ residual
    weight = inverse - pulled @ pulled.T / columns
    near, far, radial = near * weight, far * weight, radial * weight
    across, along = kernel.radial_squares(apart)
    turning = radial / np.sqrt(across + along + 1e-30)
    slopes = [
        *(2 * kernel.noise_db**2 * np.trace(weight), 2 * near.sum()),
        *(np.vdot(near, apart.metres) / kernel.near_m, 2 * far.sum()),
        *(np.vdot(far, apart.metres) / kernel.far_m, 2 * radial.sum()),
        *(np.vdot(turning, across), np.vdot(turning, along)),
    ]
    if kernel.shaded_db:
        shaded, gap = shaded * weight, np.square(apart.shadow_db / kernel.shaded_gap_db)
        slopes += [
            2 * shaded.sum(),
            np.vdot(shaded, apart.metres) / kernel.shaded_m,
            2 * np.vdot(shaded, gap),
        ]
    value = np.vdot(pulled, residual) / columns / 2 + np.log(np.diag(factor)).sum()
    worth = min(columns, INDEPENDENT_COLUMNS)
    return worth * float(value), worth * np.array(slopes) / 2
