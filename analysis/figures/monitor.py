"""The monitor's evidence over time, above the risk that it comes from."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, StrMethodFormatter

from riskbeam.calibration.oce.risks.measures import Risk
from riskbeam.formats.monitor import MonitorState, Watch

MOST_POINTS = 2000
MOST_STRETCHES, FEWEST_ROWS = 60, 25


def evidence_over_time(watch: Watch, state: MonitorState, risk: Risk, label: str) -> Figure:
    """`label` names the risk."""
    figure = Figure(figsize=(5.6, 4.2))
    above, below = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    rows, evidence = np.append(0, np.cumsum(state.sizes)), np.append(1, state.evidence)
    starts = np.arange(0, len(rows), -(-len(rows) // MOST_POINTS))
    ends, top = np.append(starts[1:], len(rows)) - 1, 1e3 * watch.threshold
    highest = np.minimum(np.maximum.reduceat(evidence, starts), top)  # thinning hides no peak
    above.semilogy(rows[ends], highest, drawstyle="steps-post", label="evidence")
    above.axhline(watch.threshold, color="black", linestyle="--", label="alarm level")
    above.set(ylabel="Evidence (e-value)", ylim=(0.5 * evidence.min(), 2 * top))
    above.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    if watch.alarm:
        at = rows[np.argmax(evidence >= watch.threshold)]
        above.axvline(at, color="C3", label=f"alarm, at row {watch.row:,} of its file")
        below.axvline(at, color="C3")
    caveat = watch.failed_assumption and f"The assumption of {watch.failed_assumption} fails"
    above.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, title=caveat)

    count = int(np.clip(watch.rows // FEWEST_ROWS, 1, MOST_STRETCHES))
    edges = np.linspace(0, watch.rows, count + 1).astype(int)
    parts = map(slice, edges[:-1], edges[1:])
    risks = [risk.risk(state.losses[part], state.weights[part]) for part in parts]
    below.stairs(risks, edges, baseline=None, color="C1", linewidth=1.3)
    below.axhline(watch.limit, color="black", linestyle="--")
    below.set(xlabel="Rows counted", ylabel=f"{label}\nof each stretch", xlim=(0, watch.rows))
    below.set_ylim(0, 1.15 * max(*risks, watch.limit))
    below.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    return figure
