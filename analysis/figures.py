"""The figures about risk. Lines differ by dash and marker, so that none needs colour."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from riskbeam.analysis.line_of_sight import ALPHA, Row
from riskbeam.analysis.wording import BOUNDS, POLICIES, Record, percent, risk_name

SIZE = (5.2, 3.3)
_LINES = (
    ("#0b3c6f", "-", "o"),
    ("#d55e00", "--", "s"),
    ("#2a9d72", "-.", "^"),
    ("#b06aa0", (0, (4, 1, 1, 1, 1, 1)), "D"),
    ("#777777", ":", "v"),
)
_LOOK = dict(zip(POLICIES, _LINES, strict=True)) | dict(zip(reversed(BOUNDS), _LINES, strict=False))


def _line(name: str) -> dict[str, Any]:
    colour, dashes, marker = _LOOK[name]
    label = (POLICIES | BOUNDS)[name]
    return {"color": colour, "linestyle": dashes, "marker": marker, "label": label}


def _level(axes: Any, value: float, text: str, across: float = 1.0) -> None:
    axes.axhline(value, color="black", linewidth=0.8, linestyle=(0, (6, 3)), zorder=1)
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.5, "alpha": 0.85}
    place = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points"}
    axes.annotate(
        text, (across, value), (0, 2), ha="right", va="bottom", fontsize=8, bbox=backing, **place
    )


def violin(risks: dict[str, NDArray[Any]], certificate: Record, summary: Record) -> Figure:
    figure = Figure(figsize=SIZE)
    axes, labels = figure.subplots(), []
    for k, (name, values) in enumerate(risks.items()):
        if np.ptp(values) > 1e-9:
            body = axes.violinplot([values], [k], widths=0.75, showextrema=False)["bodies"][0]  # type: ignore[index]
            body.set(facecolor=_LOOK[name][0], edgecolor="black", linewidth=0.6, alpha=0.75)
        axes.plot(k, np.median(values), "o", mfc="white", mec="black", mew=0.7, ms=3.5)
        rate = percent(summary["policies"][name]["violations"], summary["redraws"])
        caveat = "\n(not certified)" if name == "oce" and not certificate["certified"] else ""
        labels.append(f"{POLICIES[name]}\n{rate}{caveat}")
    _level(axes, certificate["target"], f"target {certificate['target']:g}")
    axes.set_xticks(range(len(labels)), labels)
    axes.set(
        xlabel=f"Share of {summary['redraws']:,} test sets above the target",
        ylabel=f"Empirical {risk_name(certificate)} of the loss",
        xlim=(-0.6, len(labels) - 0.4),
        ylim=(0, 1.12 * max(certificate["target"], *(each.max() for each in risks.values()))),
    )
    return figure


def upper_bound(certificate: Record) -> Figure:
    figure = Figure(figsize=SIZE)
    axes = figure.subplots()
    for name, values in certificate["all_bounds"].items():
        style: Any = _line(name) | {"markevery": max(1, len(values) // 8)}
        style["label"] += " (the certificate)" * (name == certificate["bound"])
        axes.plot(certificate["reserves"], values, **style)
    lowest = "chosen reserve" if certificate["certified"] else "lowest bound, not certified"
    at = (certificate["reserve"], certificate["upper_bound"])
    axes.plot(*at, "*", mfc="white", mec="black", ms=12, label=lowest)
    _level(axes, certificate["target"], "target", 0.5)
    axes.set(xlabel="Reserve", ylabel=f"Upper bound on {risk_name(certificate)}")
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def tail(losses: dict[str, NDArray[Any]], certificate: Record) -> Figure:
    figure = Figure(figsize=SIZE)
    axes, levels = figure.subplots(), np.linspace(0, 1, 400, endpoint=False)
    for name, values in losses.items():
        above = 1 - np.searchsorted(np.sort(values), levels, "right") / len(values)
        axes.plot(levels, np.where(above > 0, above, np.nan), **_line(name), markevery=40)
    if "alpha" in certificate["risk"]:
        _level(axes, certificate["risk"]["alpha"], "alpha")
    axes.set_ylim(max(0.5 / len(losses["oce"]), 1e-4), 1.1)
    axes.set(
        xlabel="Loss", ylabel="Share of test samples that lose more", yscale="log", xlim=(0, 1)
    )
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def bound_against_n(study: Record, certificate: Record) -> Figure:
    figure = Figure(figsize=SIZE)
    axes = figure.subplots()
    for name, each in study["bounds"].items():
        axes.plot(study["sizes"], each["median_bound_by_size"], **_line(name))
    axes.axhline(study["lowest_true_risk"], color="#777777", linestyle=":", label="True risk")
    _level(axes, certificate["target"], "target")
    axes.set(xlabel="Calibration samples", ylabel=f"Median bound on {risk_name(certificate)}")
    axes.set(xscale="log", ylim=(0, None))
    axes.set_xticks(study["sizes"], [f"{size:,}" for size in study["sizes"]])
    axes.minorticks_off()
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def line_of_sight(rows: Sequence[Row]) -> Figure:
    figure = Figure(figsize=(6.8, 2.8))
    panels = figure.subplots(1, 2)
    for axes, column, label in zip(
        panels, ("offset_deg", "cvar"), ("Beam offset (degrees)", f"CVaR({ALPHA:g})"), strict=True
    ):
        axes.axvline(1 - ALPHA, color="#bbbbbb", linewidth=0.8)
        for name in ("oce", "var"):
            points = [(row.probability, getattr(row, column)) for row in rows if row.policy == name]
            axes.plot(*zip(*points, strict=True), **_line(name), markevery=5)
        axes.set(xlabel="Probability that the error is +3 degrees", ylabel=label)
    panels[0].set_title("(a)", loc="left")
    panels[1].set_title("(b)", loc="left")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def sweep(key: str, values: list[Any], rows: list[Record], risk: str) -> Figure:
    figure = Figure(figsize=SIZE)
    axes = figure.subplots()
    numeric = all(type(value) in (int, float) for value in values)
    order = np.argsort(values) if numeric else np.arange(len(values))
    at = np.array(values)[order] if numeric else order

    def column(name: str) -> list[float]:
        return [rows[k].get(name, np.nan) for k in order]

    for name in POLICIES:
        axes.plot(at, column(f"{name}_risk"), **_line(name))
    axes.plot(at, column("upper_bound"), "x-", color="black", linewidth=0.6, label="Upper bound")
    if len(set(column("target"))) == 1:
        _level(axes, rows[0]["target"], "target")
    else:
        axes.plot(at, column("target"), color="black", linewidth=0.8, dashes=(6, 3), label="Target")
    if not numeric:
        labels = [row["value"][:24] for row in rows]
        axes.set_xticks(at, labels, rotation=15 * (len(rows) > 3), parse_math=False)
    elif at[0] > 0 and at[-1] > 30 * at[0]:
        axes.set_xscale("log")
    axes.set_xlabel(key, parse_math=False)
    axes.set(ylabel=f"Test {risk}", ylim=(0, None))
    figure.legend(loc="outside upper center", ncols=3)
    return figure
