"""The page for a customer: what was claimed, drawn, measured and found."""

from collections.abc import Mapping

from riskbeam import __version__
from riskbeam.analysis.report.page import page
from riskbeam.analysis.survey import wording
from riskbeam.analysis.survey.figures import CAPTIONS
from riskbeam.measured.survey.records import Acceptance, Survey


def acceptance_html(survey: Survey, found: Acceptance, figures: Mapping[str, bytes]) -> str:
    return page(
        "acceptance.html",
        CAPTIONS,
        figures,
        title=survey.title,
        survey=survey,
        found=found,
        failed=[each.spot for each in found.readings if not each.passed],
        wording=wording,
        version=__version__,
    )
