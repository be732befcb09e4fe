"""A prediction of coverage in words and tables: the same on the terminal and in the report."""

from collections.abc import Mapping

from riskbeam.analysis.coverage.figures import CAPTIONS, RSRP_LABEL, SINR_LABEL
from riskbeam.analysis.coverage.tally import WORST, Tally
from riskbeam.analysis.map.site_map import SiteMap
from riskbeam.analysis.report.page import page
from riskbeam.analysis.report.result_tables import TextTable
from riskbeam.analysis.report.wording import percent
from riskbeam.formats.network import cell_rows
from riskbeam.scenes.site import Site
from riskbeam.settings.toml_files import as_toml

SHARES = (0.05, 0.5, 0.95)
PARTS = ("scene", "materials", "base_station", "network", "users", "tracing", "link", "beams")


def findings(tally: Tally, site: Site) -> list[str]:
    if not tally.reached:
        return [f"Nothing arrives at any of the {tally.count:,} positions."]
    dark = tally.count - tally.reached
    left_out = (
        f"Nothing arrives at the other {dark:,} ({percent(dark, tally.count)}), which these "
        "figures leave out."
    )
    return [
        f"Over the worst {100 * WORST:g} % of {tally.reached:,} positions, RSRP is "
        f"{tally.rsrp.worst_mean:.1f} dBm on average, and SINR {tally.sinr.worst_mean:.1f} dB.",
        *[left_out] * bool(dark),
        f"This is what a twin predicts. {site.twin.values.about}"
        if site.twin
        else "This is what the model predicts; no measurement has confirmed it.",
    ]


def level_table(tally: Tally) -> TextTable:
    rows = [
        ["", f"mean of the worst {100 * WORST:g} %", "5th percentile", "median", "95th", "mean"]
    ]
    both = ((RSRP_LABEL, tally.rsrp), (SINR_LABEL, tally.sinr))
    for label, levels in both if tally.reached else ():
        values = (levels.worst_mean, *map(levels.quantile, SHARES), levels.mean_below(1))
        rows.append([label, *(f"{each:.1f}" for each in values)])
    return rows


def paths_in_words(site: Site) -> str:
    tracing = site.settings.tracing
    effects = {
        "reflections": tracing.max_depth,
        "refraction": tracing.refraction,
        "diffraction": tracing.diffraction,
        "diffuse scattering": tracing.diffuse_reflection,
        "over-rooftop diffraction (ITU-R P.526)": site.over_roofs,
        "a twin's background": site.twin,
    }
    return ", ".join(["Line of sight", *(name for name, on in effects.items() if on)])


def coverage_html(
    title: str,
    site: Site,
    tally: Tally,
    spacing: float | None,
    warnings: list[str],
    figures: Mapping[str, bytes],
    site_map: SiteMap,
) -> str:
    settings = site.settings
    shares = ["best at", *(percent(int(each), max(tally.count, 1)) for each in tally.served)]
    facts = {
        "Scene": settings.scene.file,
        "Map": site.model.about,
        "Map data": site.model.credit,
        "Positions": f"{tally.count:,}" + (f", {spacing:g} m apart" if spacing else ", as listed"),
        "Paths": paths_in_words(site),
        "RSRP": "The power of one resource element through a cell's best beam, as a local mean",
        "SINR": f"That of the best cell, over the noise in "
        f"{settings.link.subcarrier_spacing_hz / 1e3:g} kHz "
        f"with a noise figure of {settings.link.noise_figure_db:g} dB, and "
        f"{100 * settings.network.load:g} % of what each other cell in its band delivers as a mean "
        "over its beams",
    }
    return page(
        "coverage.html",
        CAPTIONS,
        figures,
        site_map,
        title=title,
        findings=findings(tally, site),
        warnings=warnings,
        levels=level_table(tally),
        cells=[[*row, share] for row, share in zip(cell_rows(site.records), shares, strict=True)],
        facts=facts,
        settings=as_toml(settings, PARTS),
    )
