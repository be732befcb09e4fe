"""What the analysis writes, and whether a folder's is current. Quick to import."""

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Literal, NamedTuple

from riskbeam.errors import InputError
from riskbeam.formats.certificate import StoredCertificate
from riskbeam.formats.records import Json
from riskbeam.formats.stamps import code_stamp
from riskbeam.formats.summary import PolicyTest
from riskbeam.store.folder import CERTIFICATE, REPORT, SUMMARY, ResultFolder, digest, figure_files

if TYPE_CHECKING:
    from riskbeam.settings import Settings

VarForm = Literal["conditional", "marginal"]

CAPTIONS = {
    "site": "The site. Darker buildings are taller.",
    "shortlists": "The risk against the beams that a user measures.",
    "served": "Who is served, at the test users' true positions.",
    "size": "How many beams a served user measures, on average.",
    "violin": "The risk of each policy over redrawn test sets.",
    "tail": "How often each policy loses more than a given amount.",
    "upper_bound": "The upper bound at each reserve.",
    "bound_against_n": "How the bounds tighten with more calibration samples.",
    "deployed": "The beam map, under the calibration and test rows. A dot that stands out from its "
    "cell had another best beam.",
    "disagreement": "Where model and measurement disagree, at the calibration and test rows.",
    "beam": "The beam that the risk-averse policy picks first.",
    "loss": "What the risk-averse policy loses, on average.",
}
REDRAWS = "redraws.csv"
FILES = (SUMMARY, REDRAWS, REPORT, *figure_files(*CAPTIONS))
LINE_OF_SIGHT = ("line_of_sight.csv", *figure_files("line_of_sight"))
TEST_SIZE = 2000
LINE_OF_SIGHT_ALPHA = 0.3
_NOTE = "analysis.json"


class SightRow(NamedTuple):
    probability: float
    policy: str
    offset_deg: float
    cvar: float


class ParameterResult(NamedTuple):
    value: str
    certificate: StoredCertificate
    policies: Mapping[str, PolicyTest]


def redraw_size(stated: int | None, available: int) -> int:
    if stated and stated > available:
        raise InputError(
            f"analysis.test_size is {stated:,}, but there are only {available:,} test samples; "
            "lower it, or raise samples.test"
        )
    return stated or (TEST_SIZE if available > TEST_SIZE else max(1, available // 2))


def line_of_sight_files() -> dict[str, bytes]:
    from riskbeam.store.cache import cached_files

    def make() -> dict[str, bytes]:
        from riskbeam.analysis.studies.line_of_sight import results_as_files

        return results_as_files("conditional")

    return cached_files("line_of_sight", make)


def analysis_is_current(folder: ResultFolder, title: str, settings: "Settings") -> bool:
    note = _note(folder)
    return note.get("recipe") == _recipe(folder, title, settings) and _unchanged(
        folder, note, note["files"]
    )


def line_of_sight_is_current(folder: ResultFolder) -> bool:
    """It depends on no setting."""
    return _unchanged(folder, _note(folder), LINE_OF_SIGHT)


def note_analysis(folder: ResultFolder, title: str, settings: "Settings") -> None:
    names = filter(folder.wrote, (*FILES, *LINE_OF_SIGHT))
    files = {name: digest(folder.path / name) for name in names}
    note = {"code": code_stamp(), "recipe": _recipe(folder, title, settings), "files": files}
    (folder.private / _NOTE).write_text(json.dumps(note))


def _note(folder: ResultFolder) -> Json:
    with suppress(OSError, ValueError, KeyError, TypeError):
        note = json.loads((folder.private / _NOTE).read_bytes())
        if note["code"] == code_stamp() and isinstance(note["files"], dict):
            return note
    return {"files": {}}


def _unchanged(folder: ResultFolder, note: Json, names: Iterable[str]) -> bool:
    return all(
        folder.wrote(name) and digest(folder.path / name) == note["files"].get(name)
        for name in names
    )


def _recipe(folder: ResultFolder, title: str, settings: "Settings") -> Json:
    return settings.flat() | {"title": title, "certificate": digest(folder.path / CERTIFICATE)}
