"""One page to show a colleague. It holds its own figures and scripts, and loads nothing."""

import base64
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path

from jinja2 import Environment, FunctionLoader, StrictUndefined

from riskbeam.analysis.map.embedding import embedded
from riskbeam.analysis.map.site_map import SiteMap
from riskbeam.analysis.outputs import CAPTIONS, OF_THE_PAPER
from riskbeam.analysis.report import drive_wording, place_wording, result_tables, wording
from riskbeam.calibration.predictors import CertifiedPredictor
from riskbeam.calibration.recipe import Inputs
from riskbeam.formats.certificate import StoredCertificate
from riskbeam.formats.dataset_layout import SURVEY
from riskbeam.formats.network import cell_rows, stored_cells
from riskbeam.formats.samples import Samples
from riskbeam.formats.summary import Summary
from riskbeam.settings import TRACED, Settings
from riskbeam.settings.toml_files import as_toml

PAPER = "munich"  # the bundled experiment, and its scene


def page(
    name: str,
    captions: Mapping[str, str],
    figures: Mapping[str, bytes],
    site_map: SiteMap | None,
    **values: object,
) -> str:
    """From the template of that name, with those of the figures that have a caption."""
    drawn = {name: figures.get(f"figures/{name}.png") for name in captions}
    pictures = {name: base64.b64encode(png).decode() for name, png in drawn.items() if png}
    templates = Environment(
        loader=FunctionLoader(lambda name: files(__package__).joinpath(name).read_text("utf-8")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    shown = {
        "pictures": pictures,
        "captions": captions,
        "site_map": site_map and embedded(site_map),
    }
    return templates.get_template(name).render(values | shown)


def report_html(
    title: str,
    inputs: Inputs,
    certificate: StoredCertificate,
    summary: Summary,
    figures: Mapping[str, bytes],
    site_map: SiteMap | None,
    predictors: Mapping[str, CertifiedPredictor],
) -> str:
    dataset, settings = inputs.dataset, inputs.settings
    parts = {
        "simulated": TRACED,
        "measured": (*TRACED, "measured") if dataset.plan else ("seed", "measured"),
        "supplied": ("seed", "base_station"),
    }
    shown = [*parts[certificate.truth], "link", "beams", "risk", "analysis", "beam_map"]
    return page(
        "report.html",
        CAPTIONS | OF_THE_PAPER if title == settings.scene.file == PAPER else CAPTIONS,
        figures,
        site_map,
        title=title,
        cells=cell_rows(cells) if (cells := stored_cells(dataset)) else None,
        certificate=certificate,
        summary=summary,
        wording=wording,
        drive_wording=drive_wording,
        place_wording=place_wording,
        predictors=predictors,
        scene=_scene_facts(dataset, settings, certificate),
        levels=drive_wording.absolute_levels(dataset, settings),
        tables=result_tables,
        surveyed=bool(dataset.attribute(SURVEY)),
        check=dataset.attribute("check"),
        grouped="group" in dataset.calibration,
        versions=dataset.attribute("versions", {}),
        settings=as_toml(settings, shown),
    )


def _scene_facts(
    dataset: Samples, settings: Settings, certificate: StoredCertificate
) -> dict[str, str]:
    facts = {"Data": str(dataset.attribute("source", dataset.path.name))}
    stations, error = settings.stations, settings.location_error
    measured = certificate.truth == "measured"
    if certificate.truth != "supplied" and (stations or settings.network.cells) and settings.region:
        modes = zip(error.offsets, error.probabilities, strict=True)
        points = len(dataset.radio_map or ())
        facts = (facts if measured else {}) | {
            "Scene": settings.scene.file
            + f" at {settings.scene.frequency_hz / 1e9:g} GHz" * bool(stations),
            "Map": dataset.attribute("map", ""),
            "Map data": dataset.attribute("credit", ""),
            "Base station": "; ".join(
                f"{s.columns} x {s.rows} antennas " * (not settings.beams.patterns)
                + f"at {s.place} m"
                for s in stations
            ),
            "Antenna": _antenna(settings) * bool(stations),
            "Users": str(settings.region),
            "Ground": dataset.attribute("ground", ""),
            "Location error": "; ".join(
                f"({x:g}, {y:g}) m with probability {p:g}" for (x, y), p in modes
            )
            + (f"; spread {error.spread:g} m" if error.spread else ""),
            "Link": _link(settings),
            "Twin": dataset.attribute("twin", ""),
            "Model": _model(settings) + f", on a radio map of {points:,} points" * bool(points),
            "Materials": ", ".join(dataset.materials.get("name", [])),
        }
    rows, top = certificate.rows, f"{certificate.highest_loss:g}{wording.unit(certificate)}"
    drives = f" in {certificate.n:,} groups" if "group" in dataset.calibration else ""
    facts["Samples"] = f"{rows:,} for calibration{drives}, {len(dataset.test):,} for testing"
    if survey := dataset.attribute(SURVEY):
        facts["Survey"] = (
            f"The nearest sweep within {survey['radius']:g} m of each of {survey['spots']:,} "
            f"spots, drawn at random from {survey['area']}"
        )
    if not certificate.served:
        facts["No signal"] = (
            f"{certificate.no_path:,} of {rows:,} calibration samples (which lose {top})"
        )
    return facts


def _model(settings: Settings) -> str:
    model = settings.model
    materials = f"materials, each off by {100 * model.relative_std:g} %"
    if not settings.scene.twin:
        return f"{model.draws} sets of {materials}"
    return f"{model.draws} draws from the twin's uncertainty" + f", with {materials}" * bool(
        model.relative_std
    )


def _antenna(settings: Settings) -> str:
    """Where it is none of Sionna's."""
    station = settings.base_station
    if file := settings.beams.patterns or station.pattern_file:
        return Path(file).name
    widths = (station.horizontal_beamwidth_deg, station.vertical_beamwidth_deg)
    return "A sector of {:g} x {:g} degrees".format(*widths) if all(widths) else ""


def _link(settings: Settings) -> str:
    link = settings.link
    if settings.network.cells:
        return (
            f"With a noise figure of {link.noise_figure_db:g} dB, a user is served from an RSRP "
            f"that is {link.min_snr_db:g} dB over the noise of one subcarrier"
        )
    band = f"Power is the mean over {link.bandwidth_hz / 1e6:g} MHz" if link.bandwidth_hz else ""
    band = "Power is a local mean" if settings.scene.twin else band
    if link.power_dbm is None:
        return band
    return (
        f"{band}. With {link.power_dbm:g} dBm and a noise figure of {link.noise_figure_db:g} dB, "
        f"a user is served from an SNR of {link.min_snr_db:g} dB on the best beam"
    )
