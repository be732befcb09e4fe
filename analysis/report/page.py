"""One page to show a colleague. It holds its own figures, and loads nothing."""

import base64
from importlib.resources import files

from jinja2 import Environment, StrictUndefined

from riskbeam.analysis.outputs import CAPTIONS
from riskbeam.analysis.report import drive_wording, result_tables, wording
from riskbeam.formats.certificate import StoredCertificate
from riskbeam.formats.dataset import Dataset
from riskbeam.formats.summary import Summary
from riskbeam.settings import TRACED, Settings
from riskbeam.settings.toml_files import as_toml
from riskbeam.store.folder import ResultFolder


def report_html(
    folder: ResultFolder,
    title: str,
    dataset: Dataset,
    settings: Settings,
    records: tuple[StoredCertificate, Summary],
    figures: list[str],
) -> str:
    certificate, summary = records
    parts = {
        "simulated": TRACED,
        "measured": (*TRACED, "measured") if dataset.plan else ("seed", "measured"),
        "supplied": ("seed", "base_station"),
    }
    shown = [*parts[certificate.truth], "link", "beams", "risk", "analysis", "beam_map"]
    pictures = {
        name: base64.b64encode((folder.path / f"figures/{name}.png").read_bytes()).decode()
        for name in figures
    }
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(
        files(__package__).joinpath("report.html").read_text("utf-8")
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
    dataset: Dataset, settings: Settings, certificate: StoredCertificate
) -> dict[str, str]:
    facts = {"Data": str(dataset.attribute("source", dataset.path.name))}
    station, error, model = settings.base_station, settings.location_error, settings.model
    measured = certificate.truth == "measured"
    if certificate.truth != "supplied" and station.position and settings.region:
        modes = zip(error.offsets, error.probabilities, strict=True)
        facts = (facts if measured else {}) | {
            "Scene": f"{settings.scene.file} at {settings.scene.frequency_hz / 1e9:g} GHz",
            "Base station": "{} x {} antennas at ({:.10g}, {:.10g}, {:.10g}) m".format(
                station.antennas, station.rows, *station.position
            ),
            "Users": str(settings.region),
            "Ground": dataset.attribute("ground", ""),
            "Location error": "; ".join(
                f"({x:g}, {y:g}) m with probability {p:g}" for (x, y), p in modes
            )
            + (f"; spread {error.spread:g} m" if error.spread else ""),
            "Link": _link(settings),
            "Model": f"{model.draws} sets of materials, each off by {100 * model.relative_std:g} %"
            + (
                f", on a radio map of {len(dataset.radio_map):,} points"
                if dataset.radio_map
                else ""
            ),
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
