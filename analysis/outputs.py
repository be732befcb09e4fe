"""What the analysis writes, and from what. Quick to import."""

from typing import Literal

from riskbeam.errors import InputError
from riskbeam.settings import Settings
from riskbeam.store.folder import CERTIFICATE, REPORT, SUMMARY, ResultFolder, digest, figure_files
from riskbeam.store.staleness import FILE, Recipe, digest_of_code

VarForm = Literal["conditional", "marginal"]

CAPTIONS = {
    "site": "The site. Darker buildings are taller.",
    "shortlists": "The risk against the beams that a user measures.",
    "served": "Who is served, at the test users' true positions.",
    "size": "How many beams a served user measures, on average.",
    "violin": "The risk of each policy over the Monte Carlo test sets.",
    "tail": "How often each policy loses more than a given amount.",
    "upper_bound": "The upper bound at each OCE threshold t. For CVaR, the best t is the value at "
    "risk (VaR).",
    "bound_against_n": "How the bounds tighten with more calibration samples.",
    "deployed": "The beam map, under the calibration and test rows. A dot that stands out from its "
    "pixel had another best beam.",
    "disagreement": "Where model and measurement disagree, at the calibration and test rows.",
    "beam": "The beam that the risk-averse policy picks, or lists first.",
    "cell": "The cell of the beam that the risk-averse policy picks first, by the estimate.",
    "loss": "What the risk-averse policy loses, on average.",
    "worst_places": "The risk of the test users in each square, by their estimated positions.",
}
OF_THE_PAPER = {
    "violin": f"The paper's Figure 2. {CAPTIONS['violin']}",
    "line_of_sight": "The paper's Figure 1: a user in line of sight, whose angle is 3 degrees off "
    "to one side or the other. (a) How far each policy turns its beam. (b) The risk that it runs. "
    "The grey line is at 1 - alpha.",
}
REDRAWS = "redraws.csv"
FILES = (SUMMARY, REDRAWS, REPORT, *figure_files(*CAPTIONS))
LINE_OF_SIGHT = ("line_of_sight.csv", *figure_files("line_of_sight"))
COVERAGE_TABLE = "coverage.csv"
COVERAGE_REPORT = "coverage.html"  # where the certificate's report has the usual name
FIT, FIT_REPORT = "fit.json", "fit.html"  # likewise
OTHER_REPORTS = ((COVERAGE_TABLE, COVERAGE_REPORT), (FIT, FIT_REPORT))
ANALYSIS_NOTE, COVERAGE_NOTE = "analysis", "coverage-levels"  # in the private folder
TEST_SIZE = 2000


def redraw_size(stated: int | None, available: int) -> int:
    if stated and stated > available:
        raise InputError(
            f"analysis.test_size is {stated:,}, but there are only {available:,} test samples; "
            "lower it, or raise samples.test"
        )
    return stated or (TEST_SIZE if available > TEST_SIZE else max(1, available // 2))


def analysis_recipe(folder: ResultFolder, title: str, settings: Settings) -> Recipe:
    """It lists the outputs too, so that one that is lost makes them stale."""
    names = filter(folder.wrote, (CERTIFICATE, *FILES, *LINE_OF_SIGHT))
    files = {FILE + name: digest(folder.path / name) for name in names}
    return settings.flat() | files | {"title": title, f"{FILE}riskbeam": digest_of_code()}
