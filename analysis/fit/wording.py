"""A fit in an engineer's words and in tables: the same on the terminal and in the report."""

from collections.abc import Iterator

from riskbeam.analysis.report.result_tables import TextTable
from riskbeam.errors import first_few
from riskbeam.progress import counted
from riskbeam.twins.summary import BeamFindings, FitSummary, FittedValue, Rmse, Values

# For each value: its name, its unit, and what is said of a cell whose value differs.
VALUES = {
    "rs_power_dbm": ("power per resource element", "dBm", "is heard as if it sent {} dBm per resource element"),
    "bearing_deg": ("bearing", "degrees", "points at {} degrees"),
    "tilt_deg": ("tilt", "degrees", "tilts down by {} degrees"),
    "horizontal_beamwidth_deg": ("horizontal beamwidth", "degrees", "is {} degrees wide"),
    "vertical_beamwidth_deg": ("vertical beamwidth", "degrees", "has a vertical beamwidth of {} degrees"),
    "front_to_back_db": ("front-to-back ratio", "dB", "has a front-to-back ratio of {} dB"),
    "x_m": ("x", "m", "stands at x = {} m"),
    "y_m": ("y", "m", "stands at y = {} m"),
    "z_m": ("z", "m", "stands at z = {} m"),
    "slope_db": ("further loss of all paths", "dB a decade", ""),
    "background_db": ("background, against the line of sight", "dB", ""),
    "background_slope_db": ("further loss of the background", "dB a decade", ""),
    "shadow_share": ("share of the loss over roofs that the background has", "", ""),
    "reflected_db": ("weight of reflected paths", "dB", ""),
    "diffracted_db": ("weight of diffracted paths", "dB", ""),
    "mixed_db": ("weight of mixed and scattered paths", "dB", ""),
    "over_roofs_db": ("weight of the way over roofs", "dB", ""),
    "spacing": ("spacing of the beams", "times the codebook's", ""),
    "floor_db": ("receiver's floor", "dB, as in the table", ""),
}  # fmt: skip
MOST_TOLD = 30  # sentences on cells; the table has them all
TIE_DB = 0.05


def _number(value: float, found: FittedValue) -> str:
    """With no more digits than its interval bears."""
    span = found.high - found.low
    digits = 0 if span >= 3 else 1 if span >= 0.5 else 2
    return f"{round(value, digits) + 0.0:.{digits}f}"


def _interval(found: FittedValue) -> str:
    return f"{_number(found.low, found)} to {_number(found.high, found)}"


def _against(words: str, found: FittedValue) -> str:
    value, stated = _number(found.value, found), _number(found.stated, found)
    return f"{words.format(value)}, not {stated} (90 %: {_interval(found)})."


def readings(summary: FitSummary) -> str:
    noun = "sweep" if summary.beams else "reading"
    causes = "; ".join(f"{count:,} that {cause}" for cause, count in summary.left_out.items())
    return (
        f"Used {counted(summary.readings, noun)} of {summary.table}, in {summary.squares:,} squares "
        f"of {summary.square_m:.2g} m." + f" Left out: {causes}." * bool(causes)
    )


def verdict(summary: FitSummary) -> list[str]:
    found, blocks = summary.rmse_db, f"On held-out blocks of {summary.block_m:.3g} m"
    lines = list(_of_beams(summary.beams, blocks)) if summary.beams else []
    what = "The best beam's level" if summary.beams else f"{blocks}, the twin"
    before = ""
    if found.before is not None and summary.bias_before_db is not None:
        before = (
            f" The scene as it was had {found.before:.1f} dB, and was {abs(summary.bias_before_db):.1f} "
            f"dB too {'high' if summary.bias_before_db < 0 else 'low'} on average."
        )
    lines.append(f"{what} is off by {found.fitted:.2f} dB (RMSE).{before}")
    gain = found.baseline - found.fitted
    baseline = f"a formula with kriged residuals, which needs no scene, has {found.baseline:.2f} dB"
    if abs(gain) < TIE_DB:
        lines.append(f"The baseline does as well: {baseline}.")
    elif gain < 0:
        lines.append(f"The baseline wins by {-gain:.2f} dB: {baseline}.")
    else:
        lines.append(f"That is {gain:.2f} dB better than the baseline: {baseline}.")
    return [*lines, "These figures and the intervals are estimates, not certificates."]


def _of_beams(beams: BeamFindings, blocks: str) -> Iterator[str]:
    ours, theirs = beams.fitted, beams.baseline
    yield (
        f"{blocks}, the twin's first beam is the best in {100 * ours.top_1:.0f} % of sweeps, and "
        f"loses {ours.loss_db:.2f} dB on average."
    )
    wins = "The baseline wins: the" if theirs.loss_db < ours.loss_db else "The"
    yield f"{wins} first beam of the nearest rows loses {theirs.loss_db:.2f} dB."


def found(summary: FitSummary) -> list[str]:
    """What differs from what was stated, and what the data leave open."""
    lines = [
        _against(
            f"{_subject(name, summary)} ".replace("{", "{{").replace("}", "}}") + VALUES[key][2],
            value,
        )
        for name, values in summary.cells.items()
        for key, value in values.items()
        if value.differs
    ]
    if len(lines) > MOST_TOLD:
        lines[MOST_TOLD:] = [f"{len(lines) - MOST_TOLD} more values differ; the report lists all."]
    lines = lines or ["No cell differs clearly from what was stated."]
    lines += _of_the_array(summary.beams) if summary.beams else ()
    for name, value in summary.devices.items():
        if value.differs:
            lines.append(
                f"The device {name} reads {abs(value.value):.1f} dB {'under' if value.value < 0 else 'over'} "
                f"the average (90 %: {_interval(value)})."
            )
    if height := summary.building_height_m:
        lines.append(_against("Buildings that the map gives no height act as if {} m high", height))
    lines += [
        f"The material {name} acts more like {kind}." for name, kind in summary.materials.items()
    ]
    if summary.tried:
        lines.append(
            f"Left as stated, since no change gains on held-out blocks: {', '.join(summary.tried)}."
        )
    open_ = [
        f"the {VALUES[key][0]}" + f" of {first_few(names)}" * (len(summary.cells) > 1)
        for key in VALUES
        if (
            names := [
                k for k, values in summary.cells.items() if key in values and not values[key].pinned
            ]
        )
    ]
    open_ += [
        f"the {VALUES[key][0]}" for key, value in summary.propagation.items() if not value.pinned
    ]
    lines += [f"The data do not pin down {'; '.join(open_)}."] * bool(open_)
    background = summary.power_shares["background"]
    if background > 0.5 and not summary.beams:
        lines.append(
            f"The background carries {100 * background:.0f} % of the power, so the rays say little here."
        )
    return lines


def _subject(name: str, summary: FitSummary) -> str:
    return "The station" if name == "base_station" else f"Cell {name}"


def _of_the_array(beams: BeamFindings) -> Iterator[str]:
    if not beams.order_pinned:
        yield f"The data do not pin down the order of the beams; the twin has them {beams.order}."
    elif beams.order != "as stated":
        yield f"The table's beams are the codebook's {beams.order}. The twin numbers them as the table does."
    if (spacing := beams.values.get("spacing")) and spacing.differs:
        yield _against("The beams are {} times as far apart as the codebook's", spacing)
    if (floor := beams.values["floor_db"]).pinned:
        yield f"The receiver's floor is at {_number(floor.value, floor)} dB in the table's scale (90 %: {_interval(floor)})."
    yield (
        f"The rows' positions err by about {beams.position_error_m:.2g} m, and a strong beam's power by "
        f"{beams.beam_error_db:.1f} dB."
    )


def step_table(summary: FitSummary) -> TextTable:
    rows = [
        [each.words, f"{each.alone_db:.2f}", f"{each.kriged_db:.2f}", "kept" * each.kept]
        for each in summary.steps.values()
    ]
    return (
        [["RMSE (dB) on a sample, by what is fitted", "alone", "kriged", ""], *rows] if rows else []
    )


def error_table(summary: FitSummary) -> TextTable:
    def row(name: str, found: Rmse) -> list[str]:
        values = (found.before, found.fitted, found.baseline)
        return [name, *("" if each is None else f"{each:.2f}" for each in values)]

    cells = summary.cell_rmse_db if len(summary.cell_rmse_db) > 1 else {}
    return [
        ["RMSE (dB), held out", "before", "twin", "baseline"],
        row("by blocks", summary.rmse_db),
        *(row(f"by blocks, cell {name}", each) for name, each in cells.items()),
        row("by scattered squares", summary.scattered_rmse_db),
    ]


def beam_table(summary: FitSummary) -> TextTable:
    if not (beams := summary.beams):
        return []
    scores = {"before": beams.before, "twin": beams.fitted, "nearest rows": beams.baseline}
    return [
        ["beams, held out by blocks", "top-1", "top-2", "mean loss"],
        *(
            [name, f"{100 * k.top_1:.1f} %", f"{100 * k.top_2:.1f} %", f"{k.loss_db:.2f} dB"]
            for name, k in scores.items()
        ),
    ]


def value_table(summary: FitSummary) -> TextTable:
    rows = [["value", "stated", "fitted", "90 % interval", ""]]

    def add(prefix: str, values: Values, stated: bool) -> None:
        for key, each in values.items():
            name, unit, _ = VALUES[key]
            add_row(prefix + name + f" ({unit})" * bool(unit), each, stated)

    def add_row(name: str, each: FittedValue, stated: bool) -> None:
        note = "not pinned down" if not each.pinned else "differs" * (stated and each.differs)
        rows.append(
            [
                name,
                _number(each.stated, each) * stated,
                _number(each.value, each),
                _interval(each),
                note,
            ]
        )

    for name, values in summary.cells.items():
        add(f"{name}: " * (name != "base_station"), values, True)
    add("", summary.beams.values if summary.beams else {}, False)
    add("", summary.propagation, False)
    for name, each in summary.devices.items():
        add_row(f"offset of the device {name} (dB)", each, False)
    if summary.building_height_m:
        add_row("unknown buildings' height (m)", summary.building_height_m, True)
    return rows
