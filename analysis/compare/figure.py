"""Several runs in one figure: a row for each, and a panel for each quantity."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

Row = Mapping[str, Any]
_OWN, _OTHER = {"color": "#0b3c6f"}, {"color": "#0b3c6f", "mfc": "white"}
_WORST: dict[str, Any] = {"marker": "<", "label": "Mean of the worst 5 %", **_OWN}
_MEDIAN: dict[str, Any] = {"marker": "s", "label": "Median", **_OTHER}
_MARKS: dict[str, dict[str, Any]] = {
    "target": {"marker": "|", "color": "black", "ms": 14, "label": "Target"},
    "upper_bound": {"marker": "x", "color": "black", "label": "Upper bound"},
    "test_risk": {"marker": "o", "label": "Test risk", **_OWN},
    "mean_size": {"marker": "o", **_OWN},
    "worst_rsrp_dbm": _WORST,
    "median_rsrp_dbm": _MEDIAN,
    "worst_sinr_db": _WORST,
    "median_sinr_db": _MEDIAN,
    "rmse_db": {"marker": "D", "color": "C0", "label": "Twin"},
    "baseline_rmse_db": {"marker": "D", "color": "C1", "mfc": "white", "label": "Baseline"},
}
_PANELS = {
    "Beams measured, on average": ("mean_size",),
    "RSRP (dBm)": ("worst_rsrp_dbm", "median_rsrp_dbm"),
    "SINR (dB)": ("worst_sinr_db", "median_sinr_db"),
    "RMSE on held-out blocks (dB)": ("rmse_db", "baseline_rmse_db"),
}
_OF_A_RISK = ("target", "upper_bound", "test_risk")


def side_by_side(rows: Sequence[Row]) -> Figure:
    """Risks of different kinds never share an axis."""
    risks = dict.fromkeys(row["risk"] for row in rows if row.get("risk"))
    panels = dict.fromkeys(risks, _OF_A_RISK) | {
        label: keys for label, keys in _PANELS.items() if keys[0] in rows[0]
    }
    panels = panels or {"RSRP (dBm): nothing arrives": ()}
    figure = Figure(figsize=(2 + 2.6 * len(panels), 1.2 + 0.4 * len(rows)))
    keys: dict[str, Line2D] = {}
    every = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (label, columns) in zip(every, panels.items(), strict=True):
        own = [
            (k, row) for k, row in enumerate(rows) if label not in risks or row.get("risk") == label
        ]
        for column in columns:
            if points := [(row[column], k) for k, row in own if row.get(column) is not None]:
                style = {"linestyle": "none", "ms": 6} | _MARKS[column]
                (line,) = axes.plot(*zip(*points, strict=True), **style)
                keys |= {line.get_label(): line} if "label" in style else {}
        if label in risks or "mean_size" in columns:
            axes.set_xlim(0, 1.08 * axes.dataLim.xmax)
        axes.set_xlabel(label)
        axes.grid(alpha=0.3)
    names = [
        row["run"][-40:] + "\n(not certified)" * (row.get("certified") is False) for row in rows
    ]
    every[0].set_yticks(range(len(rows)), names, parse_math=False)
    every[0].set_ylim(len(rows) - 0.5, -0.5)
    figure.legend(handles=list(keys.values()), loc="outside upper center", ncols=4)
    return figure
