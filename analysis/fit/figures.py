"""A fit's held-out errors: against what was measured, on the map, and against distance."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from riskbeam.arrays import Floats
from riskbeam.measured.fitting.levels.validation import rmse
from riskbeam.measured.fitting.testing import Comparison
from riskbeam.plotting.layers import Layer, explain, paint
from riskbeam.plotting.scales import ERROR
from riskbeam.plotting.site_plan import SitePlan, give_credit
from riskbeam.plotting.style import dot_size, figure_bytes

CAPTIONS = {
    "fit_predicted": "Predicted against measured. Each square was predicted by a fit that had not "
    "seen its block.",
    "fit_errors": "Those errors on the map. Orange is where the twin predicts too much.",
    "fit_distance": "Their RMSE, by the distance from the mast, and from the nearest square that "
    "the fit had seen.",
}
MODELS = {
    "before": ("the scene as it was", "0.55"),
    "baseline": ("baseline", "C1"),
    "fitted": ("twin", "C0"),
}
MOST_MAPS = 6  # of single cells; with more, all share one
BINS, FEWEST = 8, 10


def draw(
    found: Comparison, plan: SitePlan, names: list[str], credit: str, absolute: bool
) -> dict[str, bytes]:
    """Levels that are not `absolute` cannot be held against the scene's."""
    models = [name for name in MODELS if absolute or name != "before"]
    predicted, errors, distance = CAPTIONS
    return (
        figure_bytes(predicted, _predicted, found, models, "dBm" if absolute else "dB")
        | figure_bytes(errors, _errors, found, plan, names, credit)
        | figure_bytes(distance, _against_distance, found, models)
    )


def _predicted(found: Comparison, models: list[str], unit: str) -> Figure:
    figure = Figure(figsize=(2.7 * len(models), 3.0))
    every = np.concatenate([found.measured, *(getattr(found, name) for name in models)])
    low, high = np.nanpercentile(every, [0.1, 99.9]) + np.array([-2, 2])
    panels = figure.subplots(1, len(models), sharey=True)
    for axes, name in zip(panels, models, strict=True):
        (title, colour), level = MODELS[name], getattr(found, name)
        axes.locator_params(nbins=5, integer=True)
        axes.axline((low, low), slope=1, color="black", lw=0.6)
        style = {"lw": 0, "alpha": 0.6, "rasterized": True}
        axes.scatter(found.measured, level, dot_size(len(level)), colour, **style)
        axes.set(
            title=title,
            xlabel=f"Measured ({unit})",
            xlim=(low, high),
            ylim=(low, high),
            aspect="equal",
        )
    panels[0].set_ylabel(f"Predicted ({unit})")
    return figure


def _errors(found: Comparison, plan: SitePlan, names: list[str], credit: str) -> Figure:
    cells = np.unique(found.cell)
    panels = {f"cell {names[k][:40]}": found.cell == k for k in cells}
    panels = panels if 1 < len(cells) <= MOST_MAPS else {"": found.cell >= 0}
    columns, error = min(len(panels), 3), found.fitted - found.measured
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(2.4 + 2.4 * columns, 4.0 * rows), layout="compressed")
    for k, (title, own) in enumerate(panels.items()):
        axes = figure.add_subplot(rows, columns, k + 1)
        plan.draw(axes, found.xy)
        paint(axes, layer := Layer("Predicted less measured", ERROR, found.xy[own], error[own]))
        axes.set_xlabel(axes.get_xlabel() + f"\n{title}" * bool(title), parse_math=False)
        if k % columns:
            axes.set(ylabel="", yticklabels=[])
        give_credit(axes, credit * (k == columns - 1))
    explain(figure, layer)
    return figure


def _against_distance(found: Comparison, models: list[str]) -> Figure:
    figure = Figure(figsize=(7.2, 3.0))
    distances = {"the mast": found.from_mast_m, "the nearest fitted square": found.from_reading_m}
    for axes, (what, metres) in zip(
        figure.subplots(1, 2, sharey=True), distances.items(), strict=True
    ):
        order = np.argsort(metres)[: np.isfinite(metres).sum()]
        bins = [k for k in np.array_split(order, np.clip(len(order) // FEWEST, 1, BINS)) if len(k)]
        at = [max(float(np.median(metres[rows])), 0.01) for rows in bins]
        for name in models:
            errors, (label, colour) = getattr(found, name) - found.measured, MODELS[name]
            if name == "before" and np.isfinite(errors).any():
                errors, label = errors - np.nanmean(errors), f"{label}, less its bias"
            axes.plot(
                at,
                [_rms(errors[rows]) for rows in bins],
                "o-",
                label=label,
                color=colour,
            )
        axes.set(xscale="log", xlabel=f"Distance from {what} (m)")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
        axes.grid(alpha=0.3)
    figure.axes[0].set(ylabel="RMSE (dB)", ylim=(0, None))
    figure.legend(handles=list(figure.axes[0].lines), loc="outside upper center", ncols=3)
    return figure


def _rms(errors: Floats) -> float:
    return rmse(errors) if np.isfinite(errors).any() else np.nan
