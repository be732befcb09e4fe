"""`riskbeam line-of-sight`: the paper's first experiment alone."""

from pathlib import Path

from riskbeam.analysis.outputs import LINE_OF_SIGHT, VarForm
from riskbeam.analysis.stage import line_of_sight_files
from riskbeam.analysis.studies.line_of_sight import line_of_sight
from riskbeam.progress import Reporter
from riskbeam.store.folder import results_folder


def run_line_of_sight(out: Path | None, var_form: VarForm, reporter: Reporter) -> None:
    with results_folder(out, "line_of_sight").held() as folder:
        folder.require_free(*LINE_OF_SIGHT)
        folder.write_all(line_of_sight_files(var_form))
    rows = line_of_sight(var_form)
    shown = [row for row in rows if round(100 * row.probability) % 10 == 0]
    reporter.table(
        [["P(+3 degrees)", "policy", "offset (degrees)", "CVaR"]]
        + [[f"{p:.2f}", name, f"{offset:+.1f}", f"{cvar:.3f}"] for p, name, offset, cvar in shown]
    )
    reporter.say(f"In {folder.path}: {', '.join(LINE_OF_SIGHT)}")
