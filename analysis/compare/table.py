"""Several runs as the rows of one table."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from riskbeam.analysis.compare.runs import ComparedRun
from riskbeam.analysis.report.result_tables import TextTable
from riskbeam.analysis.report.wording import rounded_up
from riskbeam.settings import Settings
from riskbeam.settings.toml_files import toml_value

MOST_SHOWN = 3  # settings on the terminal
_LEVEL = "{:.1f}".format
_SHOWN: dict[str, tuple[str, Callable[[Any], str]]] = {
    "certified": ("certified", lambda value: "yes" if value else "no"),
    "risk": ("risk", str),
    "target": ("target", "{:g}".format),
    "upper_bound": ("bound", rounded_up),
    "test_risk": ("test risk", "{:.3f}".format),
    "mean_size": ("beams", "{:.2f}".format),
    "served": ("served", lambda share: f"{100 * share:.1f} %"),
    "positions": ("positions", "{:,}".format),
    "reached": ("reached", "{:,}".format),
    "median_rsrp_dbm": ("RSRP: median", _LEVEL),
    "worst_rsrp_dbm": ("worst 5 %", _LEVEL),
    "median_sinr_db": ("SINR: median", _LEVEL),
    "worst_sinr_db": ("worst 5 %", _LEVEL),
    "rmse_db": ("RMSE (dB)", "{:.2f}".format),
    "baseline_rmse_db": ("the baseline's", "{:.2f}".format),
}


def differing(runs: Sequence[ComparedRun]) -> list[str]:
    """The settings, among those that are on record."""
    return [
        key
        for key in Settings().flat()
        if len({repr(each.settings[key]) for each in runs if key in each.settings}) > 1
    ]


def rows_of(runs: Sequence[ComparedRun]) -> list[dict[str, Any]]:
    """All have the same keys; None where a run has no such value."""
    keys = dict.fromkeys(key for each in runs for key in each.values)
    keys = dict.fromkeys([*(key for key in _SHOWN if key in keys), *keys])
    filled = [key for key in keys if any(each.values.get(key) is not None for each in runs)]
    filled += ["upper_bound"] * ("upper_bound" in keys and "upper_bound" not in filled)
    changed = differing(runs)
    return [
        {"run": each.name}
        | {key: each.values.get(key) for key in filled}
        | {key: _setting(each.settings.get(key)) for key in changed}
        for each in runs
    ]


def _setting(value: Any) -> Any:
    return toml_value(value) if isinstance(value, list | tuple | dict) else value


def text_table(runs: Sequence[ComparedRun]) -> TextTable:
    rows, changed = rows_of(runs), differing(runs)
    columns = {key: (key, lambda value: str(value)[-32:]) for key in changed}
    columns = {"run": ("run", str)} | (columns if len(changed) <= MOST_SHOWN else {})
    columns |= {key: each for key, each in _SHOWN.items() if key in rows[0]}

    def text(row: dict[str, Any], key: str) -> str:
        blank = "says nothing" * (key == "upper_bound" and row["certified"] is not None)
        return blank if row[key] is None else columns[key][1](row[key])

    header = [name for name, _ in columns.values()]
    return [header, *([text(row, key) for key in columns] for row in rows)]


def caveats(runs: Sequence[ComparedRun]) -> Iterator[str]:
    def values(key: str) -> list[Any]:
        return [each.values[key] for each in runs if key in each.values]

    if len(set(values("risk"))) > 1:
        yield "The runs bound different risks, so compare only those of the same risk."
    if len(values("risk")) > 1:
        yield (
            "Each bound has a confidence of its own. To keep the best of several runs, divide "
            "risk.delta by their number, or certify that one again on new samples."
        )
    if len(set(zip(values("positions"), values("reached"), strict=True))) > 1:
        yield "The levels are over the positions that a cell reaches, and those differ."
    if len(values("rmse_db")) > 1:
        yield "Each RMSE is on that twin's own readings."
    if (count := len(differing(runs))) > MOST_SHOWN:
        yield f"compare.csv lists the {count} settings that differ."
