"""The page of a fit."""

from collections.abc import Mapping

from riskbeam.analysis.coverage.report import paths_in_words
from riskbeam.analysis.fit import wording
from riskbeam.analysis.fit.figures import CAPTIONS
from riskbeam.analysis.map.site_map import SiteMap
from riskbeam.analysis.report.page import page
from riskbeam.measured.fitting.fit import Fit


def fit_html(
    title: str, fit: Fit, warnings: list[str], figures: Mapping[str, bytes], site_map: SiteMap
) -> str:
    summary, kernel = fit.summary, fit.summary.kernel
    shares = (f"{name} {100 * k:.0f} %" for name, k in summary.power_shares.items() if k >= 0.005)
    residuals = "Not kriged, since that did worse on held-out blocks"
    if kernel:
        residuals = (
            f"Kriged: {kernel.near_db:.1f} dB over {kernel.near_m:.3g} m, {kernel.far_db:.1f} dB "
            f"over {kernel.far_m:.3g} m, {kernel.radial_db:.1f} dB along the lines from a mast, "
            + f"{kernel.shaded_db:.1f} dB among places in like shadow, " * bool(kernel.shaded_db)
            + f"and {kernel.noise_db:.1f} dB of noise"
        )
    facts = {
        "Scene": fit.experiment.settings.scene.file,
        "Map": fit.site.model.about,
        "Map data": fit.site.model.credit,
        "Paths": paths_in_words(fit.site),
        "Shares of the power, at the measured places": ", ".join(shares),
        "Residuals": residuals,
    }
    values = {"summary": summary, "wording": wording, "warnings": warnings, "facts": facts}
    return page("fit.html", CAPTIONS, figures, site_map, title=title, **values)
