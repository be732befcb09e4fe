"""The page for a customer: what was claimed, drawn, measured and found."""

from collections.abc import Mapping

from riskbeam import __version__
from riskbeam.analysis.map.site_map import SiteMap
from riskbeam.analysis.report.page import page
from riskbeam.analysis.survey import wording
from riskbeam.analysis.survey.figures import CAPTIONS, Buildings, plan_of
from riskbeam.analysis.survey.layers import spot_layers
from riskbeam.measured.survey.records import Acceptance, Survey


def acceptance_html(
    survey: Survey, found: Acceptance, figures: Mapping[str, bytes], buildings: Buildings | None
) -> str:
    plan = plan_of(survey, buildings)[0]
    return page(
        "acceptance.html",
        CAPTIONS,
        figures,
        SiteMap(spot_layers(survey, found), plan, survey.frame, survey.credit),
        title=survey.title,
        survey=survey,
        found=found,
        failed=[each.spot for each in found.readings if not each.passed],
        wording=wording,
        version=__version__,
    )
