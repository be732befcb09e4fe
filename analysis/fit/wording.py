"""A fit in an engineer's words and in tables: the same on the terminal and in the report."""

import math
from collections.abc import Iterator

from riskbeam.analysis.report.result_tables import TextTable
from riskbeam.errors import first_few
from riskbeam.progress import counted
from riskbeam.stations import BASE_STATION
from riskbeam.twins.summary import AS_STATED, BeamFindings, FitSummary, FittedValue, Rmse, Values

NAMES = {  # with their units
    "rs_power_dbm": ("power per resource element", "dBm"),
    "bearing_deg": ("bearing", "degrees"),
    "tilt_deg": ("tilt", "degrees"),
    "horizontal_beamwidth_deg": ("horizontal beamwidth", "degrees"),
    "vertical_beamwidth_deg": ("vertical beamwidth", "degrees"),
    "front_to_back_db": ("front-to-back ratio", "dB"),
    **{f"{axis}_m": (f"position in {axis}", "m") for axis in "xyz"},
    "slope_db": ("further loss of all paths", "dB a decade"),
    "background_db": ("weight of the background", "dB"),
    "background_slope_db": ("further loss of the background", "dB a decade"),
    "shadow_share": ("background's share of the loss over roofs", ""),
    "reflected_db": ("weight of reflected paths", "dB"),
    "diffracted_db": ("weight of diffracted paths", "dB"),
    "mixed_db": ("weight of mixed paths", "dB"),
    "diffuse_db": ("weight of diffuse paths", "dB"),
    "over_roofs_db": ("weight of the over-rooftop path", "dB"),
    "spacing": ("spacing of the beams", "times the codebook's"),
    "floor_db": ("receiver's floor", "dB, as in the table"),
}
OF_A_CELL = {
    "rs_power_dbm": "is heard as if it sent {} dBm per resource element",
    "bearing_deg": "points at {} degrees",
    "tilt_deg": "has a downtilt of {} degrees",
    "horizontal_beamwidth_deg": "is {} degrees wide",
    "vertical_beamwidth_deg": "has a vertical beamwidth of {} degrees",
    "front_to_back_db": "has a front-to-back ratio of {} dB",
    **{f"{axis}_m": f"stands at {axis} = {{}} m" for axis in "xyz"},
}
MOST_TOLD = 30  # sentences on cells; the table has them all
TIE_DB = 0.05
ESTIMATES = "These figures and the intervals are estimates, not certificates."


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
    used = counted(summary.readings, "sweep" if summary.beams else "reading")
    causes = "; ".join(f"{count:,} that {cause}" for cause, count in summary.left_out.items())
    return (
        f"Used {used} of {summary.table}, as {summary.squares:,} means in squares of "
        f"{summary.square_m:.2g} m." + f" Left out: {causes}." * bool(causes)
    )


def verdict(summary: FitSummary) -> list[str]:
    found, blocks = summary.rmse_db, f"On held-out blocks of {summary.block_m:.3g} m"
    lines = list(_of_beams(summary.beams, blocks)) if summary.beams else []
    if not summary.has_levels:
        return [*lines, ESTIMATES]
    what = "The best beam's level" if summary.beams else f"{blocks}, the twin"
    lines.append(f"{what} is off by {found.fitted:.2f} dB (RMSE).")
    gain = found.baseline - found.fitted
    baseline = f"a formula with kriged residuals, which needs no scene, has {found.baseline:.2f} dB"
    if abs(gain) < TIE_DB:
        lines.append(f"The baseline does as well: {baseline}.")
    elif gain < 0:
        lines.append(f"The baseline wins by {-gain:.2f} dB: {baseline}.")
    else:
        lines.append(f"That is {gain:.2f} dB better than the baseline: {baseline}.")
    if found.before is not None and (bias := summary.bias_before_db) is not None:
        lines.append(
            f"The scene as it was had {found.before:.1f} dB. It was {abs(bias):.1f} dB too "
            f"{'high' if bias < 0 else 'low'} on average, with a spread of "
            f"{math.sqrt(max(found.before**2 - bias**2, 0)):.1f} dB."
        )
    return [*lines, ESTIMATES]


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
        ("The station " if name == BASE_STATION else f"Cell {name} ")
        + _against(OF_A_CELL[key], value)
        for name, values in summary.cells.items()
        for key, value in values.items()
        if value.differs
    ]
    if len(lines) > MOST_TOLD:
        lines[MOST_TOLD:] = [f"{len(lines) - MOST_TOLD} more values differ; the report lists all."]
    lines = lines or ["No cell differs clearly from what was stated."]
    lines += _of_the_array(summary.beams) if summary.beams else ()
    return [*lines, *_of_the_rest(summary), *_left_open(summary)]


def _of_the_array(beams: BeamFindings) -> Iterator[str]:
    if not beams.order_pinned:
        yield f"The data do not pin down the order of the beams; the twin has them {beams.order}."
    elif beams.order != AS_STATED:
        yield f"The table has the codebook's beams {beams.order}. The twin numbers them likewise."
    if (spacing := beams.values.get("spacing")) and spacing.differs:
        yield _against("The beams are {} times as far apart as the codebook's", spacing)
    if (floor := beams.values["floor_db"]).pinned:
        level = _number(floor.value, floor)
        yield f"The receiver's floor is at {level} dB, as in the table (90 %: {_interval(floor)})."
    yield (
        f"The sweeps scatter as if their positions erred by {beams.position_error_m:.2f} m, and a "
        f"strong beam's power by {beams.beam_error_db:.1f} dB."
    )


def _of_the_rest(summary: FitSummary) -> Iterator[str]:
    for name, value in summary.devices.items():
        if value.differs:
            side = f"{abs(value.value):.1f} dB {'under' if value.value < 0 else 'over'}"
            yield f"The device {name} reads {side} the average (90 %: {_interval(value)})."
    if height := summary.building_height_m:
        yield _against("Buildings that the map gives no height act as if {} m high", height)
    for name, kind in summary.materials.items():
        yield f"The material {name} acts more like {kind}."
    if (share := summary.power_shares["background"]) > 0.5 and not summary.beams:
        yield f"The background carries {100 * share:.0f} % of the power, so rays say little here."


def _left_open(summary: FitSummary) -> Iterator[str]:
    if tried := ", ".join(summary.tried):
        yield f"Left as stated, since no change gains clearly on held-out blocks: {tried}."
    unpinned = []
    for key, (name, _) in NAMES.items():
        cells = [k for k, each in summary.cells.items() if key in each and not each[key].pinned]
        if cells or (key in summary.propagation and not summary.propagation[key].pinned):
            whose = f" of {first_few(cells)}" if cells and len(summary.cells) > 1 else ""
            unpinned.append(f"the {name}{whose}")
    if unpinned:
        yield f"The data do not pin down {'; '.join(unpinned)}."


def step_table(summary: FitSummary) -> TextTable:
    rows = [
        [each.words, f"{each.alone_db:.2f}", f"{each.kriged_db:.2f}", "kept" * each.kept]
        for each in summary.steps.values()
    ]
    return [["RMSE (dB) by blocks, on a sample", "alone", "kriged", ""], *rows] if rows else []


def error_table(summary: FitSummary) -> TextTable:
    def row(name: str, found: Rmse) -> list[str]:
        values = (found.before, found.fitted, found.baseline)
        return [name, *("" if each is None else f"{each:.2f}" for each in values)]

    if not summary.has_levels:
        return []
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

    def add(name: str, each: FittedValue, stated: bool) -> None:
        note = "differs" * (stated and each.differs) if each.pinned else "not pinned down"
        before = _number(each.stated, each) * stated
        rows.append([name, before, _number(each.value, each), _interval(each), note])

    def add_all(values: Values, cell: str | None = None) -> None:
        for key, each in values.items():
            (name, unit), whose = NAMES[key], f"{cell}: " * (cell not in (None, BASE_STATION))
            add(whose + name + f" ({unit})" * bool(unit), each, cell is not None)

    for name, values in summary.cells.items():
        add_all(values, name)
    add_all(summary.beams.values if summary.beams else {})
    add_all(summary.propagation)
    for name, each in summary.devices.items():
        add(f"offset of the device {name} (dB)", each, False)
    if summary.building_height_m:
        add("height of the buildings that have none (m)", summary.building_height_m, True)
    return rows
