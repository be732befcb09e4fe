"""The figures about risk. Lines differ by dash and marker, so that none needs colour."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from riskbeam.analysis.report.wording import POLICIES, percent, risk_name, unit
from riskbeam.analysis.studies.line_of_sight import ALPHA, SightRow
from riskbeam.analysis.studies.parameter_sweep import ParameterResult, policies_in
from riskbeam.arrays import Floats, Singles
from riskbeam.calibration.oce.bounds.mean_bounds import BOUNDS
from riskbeam.formats.certificate import StoredCertificate
from riskbeam.formats.summary import GuaranteeStudy, Summary
from riskbeam.plotting.style import new_figure

Style: TypeAlias = dict[str, Any]  # Matplotlib's keywords

_KEYS = ("color", "linestyle", "marker", "label")
_LINES = (
    ("#0b3c6f", "-", "o"),
    ("#d55e00", "--", "s"),
    ("#2a9d72", "-.", "^"),
    ("#b06aa0", (0, (4, 1, 1, 1, 1, 1)), "D"),
    ("#777777", ":", "v"),
)
_LOOK: dict[str, Any] = dict(zip(("oce", "var", "mean", "point", "genie"), _LINES, strict=True))
_LOOK["likeliest"] = _LINES[1]  # for shortlists, in the VaR baseline's place
_LOOK["expected_loss"] = ("#56b4e9", (0, (5, 1)), "<")
_LOOK["total_probability"] = ("#e69f00", (0, (2, 1)), ">")
_OF_PREDICTORS = (("#c4002f", "-", "P"), ("#6a3d9a", "-", "X"), ("#5c4a00", "-", "p"))  # in turn
_OF_BOUNDS = (  # in turn; none has the colour of a policy
    ("#8c510a", (0, (4, 1, 1, 1, 1, 1)), "d"),
    ("#999933", "-.", "h"),
    ("#f781bf", "--", "8"),
    ("#008b9e", "-", "+"),
    ("#000000", (0, (1, 1)), "x"),
)


def _line(name: str, among: Iterable[str] = ()) -> Style:
    """A name that is none of ours is a user's predictor, and stays text."""
    if name in _LOOK:
        return dict(zip(_KEYS, (*_LOOK[name], POLICIES[name]), strict=True))
    turn = [each for each in among if each not in _LOOK].index(name) % len(_OF_PREDICTORS)
    label = " " * name.startswith("_") + name.replace("$", r"\$")
    return dict(zip(_KEYS, (*_OF_PREDICTORS[turn], label), strict=True))


def _bound_line(name: str) -> Style:
    look = _OF_BOUNDS[list(BOUNDS).index(name) % len(_OF_BOUNDS)]
    return dict(zip(_KEYS, (*look, BOUNDS[name].label), strict=True))


def _level(axes: Axes, value: float, text: str) -> None:
    """Its name stands beside the axes, where no curve can touch it."""
    axes.axhline(value, color="black", linewidth=0.8, linestyle=(0, (6, 3)), zorder=1)
    place: Style = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points"}
    axes.annotate(text, (1, value), (3, 0), ha="left", va="center", fontsize=8, **place)


def _target(axes: Axes, certificate: StoredCertificate) -> None:
    _level(axes, certificate.target, f"target\n{certificate.target:g}{unit(certificate)}")


def _in_unit(label: str, certificate: StoredCertificate) -> str:
    return label + " (dB)" * certificate.in_db


def violin(risks: Mapping[str, Floats], certificate: StoredCertificate, summary: Summary) -> Figure:
    figure, axes = new_figure(max(6, 1.2 + 0.85 * len(risks)))
    labels, verdicts = [], {"oce": certificate, **(summary.predictors or {})}
    for k, (name, values) in enumerate(risks.items()):
        line = _line(name, risks)
        if np.ptp(values) > 1e-9:
            body = axes.violinplot([values], [k], widths=0.75, showextrema=False)["bodies"][0]  # type: ignore[index]
            body.set(facecolor=line["color"], edgecolor="black", linewidth=0.6, alpha=0.75)
        axes.plot(k, np.median(values), "o", mfc="white", mec="black", mew=0.7, ms=3.5)
        rate = percent(summary.policies[name].violations, summary.redraws)
        caveat = "\n(not certified)" if name in verdicts and not verdicts[name].certified else ""
        label = textwrap.fill(line["label"], 14 if len(risks) <= 5 else 11, break_long_words=False)
        labels.append(f"{label}\n{rate}{caveat}")
    _target(axes, certificate)
    axes.set_xticks(range(len(labels)), labels)
    axes.set(
        xlabel=f"Share of {summary.redraws:,} Monte Carlo test sets above the target",
        ylabel=_in_unit(f"Empirical {risk_name(certificate)} of the loss", certificate),
        xlim=(-0.6, len(labels) - 0.4),
        ylim=(0, 1.12 * max(certificate.target, *(each.max() for each in risks.values()))),
    )
    return figure


def shortlists(certificate: StoredCertificate, summary: Summary) -> Figure:
    figure, axes = new_figure()
    own = summary.policies["oce"]
    for name, curve in (summary.by_size or {}).items():
        if max(curve.risk) > 0:
            axes.plot(curve.mean_size, curve.risk, **_line(name, summary.policies), markersize=3)
    kept = "Certified" if certificate.certified else "Kept, not certified"
    axes.plot(own.mean_size or 1, own.test_risk, "*", mfc="white", mec="black", ms=12, label=kept)
    _target(axes, certificate)
    axes.set_yscale("symlog", linthresh=certificate.target, linscale=0.7)
    ticks = certificate.target * np.array([0, 0.5, 1, 2, 5, 10, 20, 50])
    top = max(axes.get_ylim()[1], 1.3 * certificate.target)
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set(xlabel="Beams measured, on average", ylim=(0, top))
    axes.set_ylabel(_in_unit(f"Test {risk_name(certificate)}", certificate))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def upper_bound(certificate: StoredCertificate) -> Figure:
    figure, axes = new_figure()
    for name, values in certificate.all_bounds.items():
        style: Style = _bound_line(name) | {"markevery": max(1, len(values) // 8)}
        style["label"] += " (the certificate)" * (name == certificate.bound)
        axes.plot(certificate.reserves, values, **style)
    lowest = "Chosen threshold" if certificate.certified else "Lowest bound, not certified"
    at = (certificate.reserve, certificate.upper_bound)
    axes.plot(*at, "*", mfc="white", mec="black", ms=12, label=lowest)
    _target(axes, certificate)
    axes.set_xlabel(_in_unit("OCE threshold t", certificate))
    axes.set_ylabel(_in_unit(f"Upper bound on {risk_name(certificate)}", certificate))
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def tail(losses: Mapping[str, Singles], certificate: StoredCertificate) -> Figure:
    figure, axes = new_figure()
    n = len(losses["oce"])
    levels = np.linspace(0, certificate.highest_loss, 400, endpoint=False)
    for name, each in losses.items():
        above = 1 - np.searchsorted(np.sort(each), levels, "right") / n
        axes.plot(levels, np.where(above > 0, above, np.nan), **_line(name, losses), markevery=40)
    if certificate.risk.alpha:
        shift = certificate.risk.shift
        _level(axes, certificate.risk.alpha / (shift or 1), "alpha / shift" if shift else "alpha")
    axes.set_ylim(max(0.5 / n, 1e-4), 1.1)
    axes.set(xlabel=_in_unit("Loss", certificate), ylabel="Share of test samples that lose more")
    axes.set(yscale="log", xlim=(0, certificate.highest_loss))
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g} %")
    axes.minorticks_off()
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def bound_against_n(study: GuaranteeStudy, certificate: StoredCertificate) -> Figure:
    figure, axes = new_figure()
    for name, each in study.bounds.items():
        axes.plot(study.sizes, each.median_bound_by_size, **_bound_line(name))
    axes.axhline(study.lowest_true_risk, color="#777777", linestyle=":", label="True risk")
    _target(axes, certificate)
    axes.set(xlabel="Calibration samples", xscale="log", ylim=(0, None))
    axes.set_ylabel(_in_unit(f"Median bound on {risk_name(certificate)}", certificate))
    axes.set_xticks(study.sizes, [f"{size:,}" for size in study.sizes])
    axes.minorticks_off()
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def line_of_sight(rows: Sequence[SightRow]) -> Figure:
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


def sweep(key: str, values: Sequence[object], rows: Sequence[ParameterResult]) -> Figure:
    """With shortlists, a second panel shows the beams that each value needs."""
    stored = [row.certificate for row in rows]
    lists = any(each.most > 1 for each in stored)
    figure = Figure(figsize=(5.2, 3.3 + 1.5 * lists))
    panels = figure.subplots(1 + lists, sharex=True, squeeze=False)[:, 0]
    numeric = all(type(value) in (int, float) for value in values)
    order = np.argsort(np.array(values)) if numeric else np.arange(len(values))
    at, axes = np.array(values)[order] if numeric else order, panels[0]
    rows, stored = [rows[k] for k in order], [stored[k] for k in order]
    joined: Style = {} if numeric else {"linestyle": "none", "markersize": 6}  # no categories

    for name in policies_in(rows):
        tests = [row.policies.get(name) for row in rows]
        risks = [each.test_risk if each else np.nan for each in tests]
        axes.plot(at, risks, **_line(name) | joined)
    bounds, targets = ([getattr(each, k) for each in stored] for k in ("upper_bound", "target"))
    axes.plot(at, bounds, marker="x", color="black", linewidth=0.6, label="Upper bound", **joined)
    if len(set(targets)) == 1:
        _target(axes, stored[0])
    else:
        look: Style = {"linestyle": (0, (6, 3))} if numeric else joined | {"marker": "_"}
        axes.plot(at, targets, color="black", linewidth=0.8, label="Target", **look)
    names = {_in_unit(risk_name(each), each) for each in stored}
    axes.set(ylabel=f"Test {names.pop() if len(names) == 1 else 'risk'}", ylim=(0, None))
    if lists:
        sizes, failed = np.array([(each.mean_size, not each.certified) for each in stored]).T
        panels[1].plot(at, sizes, **_line("oce") | joined | {"label": None})
        if failed.any():
            missed: Style = {"mfc": "white", "mec": "black", "ms": 7, "label": "Not certified"}
            panels[1].plot(at[failed > 0], sizes[failed > 0], "X", **missed)
        panels[1].set(ylabel="Beams measured, on average", ylim=(0, 1.1 * sizes.max()))
    if not numeric:
        labels = [row.value[:24] for row in rows]
        panels[-1].set_xticks(at, labels, rotation=15 * (len(rows) > 3), parse_math=False)
        axes.set_xlim(-0.5, len(at) - 0.5)
    elif at[0] > 0 and at[-1] > 30 * at[0]:
        axes.set_xscale("log")
    panels[-1].set_xlabel(key, parse_math=False)
    figure.legend(loc="outside upper center", ncols=3)
    return figure
