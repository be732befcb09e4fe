"""One page to show a colleague. It holds its own figures, and loads nothing."""

import base64
from collections.abc import Mapping
from importlib.resources import files

from jinja2 import StrictUndefined, Template

from riskbeam.analysis.outputs import CAPTIONS
from riskbeam.analysis.report import drive_wording, result_tables, wording
from riskbeam.calibration.recipe import Inputs
from riskbeam.formats.certificate import StoredCertificate
from riskbeam.formats.samples import Samples
from riskbeam.formats.summary import Summary
from riskbeam.settings import TRACED, Settings
from riskbeam.settings.toml_files import as_toml


def report_html(
    title: str,
    inputs: Inputs,
    certificate: StoredCertificate,
    summary: Summary,
    figures: Mapping[str, bytes],
) -> str:
    dataset, settings = inputs.dataset, inputs.settings
    parts = {
        "simulated": TRACED,
        "measured": (*TRACED, "measured") if dataset.plan else ("seed", "measured"),
        "supplied": ("seed", "base_station"),
    }
    shown = [*parts[certificate.truth], "link", "beams", "risk", "analysis", "beam_map"]
    drawn = {name: figures.get(f"figures/{name}.png") for name in CAPTIONS}
    pictures = {name: base64.b64encode(png).decode() for name, png in drawn.items() if png}
    text = files(__package__).joinpath("report.html").read_text("utf-8")
    template = Template(
        text, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return template.render(
        title=title,
        certificate=certificate,
        summary=summary,
        wording=wording,
        drive_wording=drive_wording,
        scene=_scene_facts(dataset, settings, certificate),
        tables=result_tables,
        pictures=pictures,
        captions=CAPTIONS,
        check=dataset.attribute("check"),
        grouped="group" in dataset.calibration,
        versions=dataset.attribute("versions", {}),
        settings=as_toml(settings, shown),
    )


def _scene_facts(
    dataset: Samples, settings: Settings, certificate: StoredCertificate
) -> dict[str, str]:
    facts = {"Data": str(dataset.attribute("source", dataset.path.name))}
    stations, error, model = settings.stations, settings.location_error, settings.model
    measured = certificate.truth == "measured"
    if certificate.truth != "supplied" and stations and settings.region:
        modes = zip(error.offsets, error.probabilities, strict=True)
        points = len(dataset.radio_map or ())
        facts = (facts if measured else {}) | {
            "Scene": f"{settings.scene.file} at {settings.scene.frequency_hz / 1e9:g} GHz",
            "Map": dataset.attribute("map", ""),
            "Map data": dataset.attribute("credit", ""),
            "Base station": "; ".join(
                f"{s.columns} x {s.rows} antennas at {s.place} m" for s in stations
            ),
            "Users": str(settings.region),
            "Ground": dataset.attribute("ground", ""),
            "Location error": "; ".join(
                f"({x:g}, {y:g}) m with probability {p:g}" for (x, y), p in modes
            )
            + (f"; spread {error.spread:g} m" if error.spread else ""),
            "Link": _link(settings),
            "Model": f"{model.draws} sets of materials, each off by {100 * model.relative_std:g} %"
            + f", on a radio map of {points:,} points" * bool(points),
            "Materials": ", ".join(dataset.materials.get("name", [])),
        }
    rows, top = certificate.rows, f"{certificate.highest_loss:g}{wording.unit(certificate)}"
    drives = f" in {certificate.n:,} groups" if "group" in dataset.calibration else ""
    facts["Samples"] = f"{rows:,} for calibration{drives}, {len(dataset.test):,} for testing"
    if not certificate.served:
        facts["No signal"] = f"{certificate.no_path:,} of {rows:,} calibration samples (loss {top})"
    return {name: fact for name, fact in facts.items() if fact}


def _link(settings: Settings) -> str:
    link = settings.link
    band = f"Power is the mean over {link.bandwidth_hz / 1e6:g} MHz" if link.bandwidth_hz else ""
    if link.power_dbm is None:
        return band
    return (
        f"{band}. With {link.power_dbm:g} dBm and a noise figure of {link.noise_figure_db:g} dB, "
        f"a user is served from an SNR of {link.min_snr_db:g} dB on the best beam"
    )
