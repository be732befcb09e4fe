"""One page to show a colleague. It holds its own figures, and loads nothing."""

import base64
from importlib.resources import files
from typing import Any

from jinja2 import Environment, StrictUndefined

from riskbeam.analysis import wording
from riskbeam.formats.dataset import Dataset
from riskbeam.formats.folder import ResultFolder
from riskbeam.settings import TRACED, Settings
from riskbeam.settings.toml_files import as_toml

CAPTIONS = {
    "site": "The site. Darker buildings are taller.",
    "violin": "The risk of each policy over redrawn test sets.",
    "tail": "How often each policy loses more than a given amount.",
    "upper_bound": "The upper bound at each reserve.",
    "bound_against_n": "How the bounds tighten with more calibration samples.",
    "beam": "The beam that the risk-averse policy picks.",
    "loss": "What the risk-averse policy loses, on average.",
}


def report_html(
    folder: ResultFolder,
    title: str,
    dataset: Dataset,
    settings: Settings,
    records: tuple[wording.Record, wording.Record],
    figures: list[str],
) -> str:
    certificate, summary = records
    parts = {
        "simulated": TRACED,
        "measured": ("seed", "measured"),
        "supplied": ("seed", "base_station"),
    }
    shown = [*parts[certificate["truth"]], "beams", "risk", "analysis", "beam_map"]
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
        scene=_scene_facts(dataset, settings, certificate),
        bounds=_bound_table(certificate, summary["guarantee"]),
        pictures=pictures,
        captions=CAPTIONS,
        check=dataset.attribute("check"),
        grouped="group" in dataset.calibration,
        versions=dataset.attribute("versions", {}),
        settings=as_toml(settings, shown),
    )


def _scene_facts(
    dataset: Dataset, settings: Settings, certificate: wording.Record
) -> dict[str, str]:
    facts = {"Data": str(dataset.attribute("source", dataset.path.name))}
    station, error, model = settings.base_station, settings.location_error, settings.model
    if certificate["truth"] == "simulated" and station.position and settings.area:
        modes = zip(error.offsets, error.probabilities, strict=True)
        facts = {
            "Scene": f"{settings.scene.file} at {settings.scene.frequency_hz / 1e9:g} GHz",
            "Base station": "{} x {} antennas at ({:g}, {:g}, {:g}) m".format(
                station.antennas, station.rows, *station.position
            ),
            "Users": "x {:g} to {:g} m, y {:g} to {:g} m".format(*sum(settings.area, ())),
            "Location error": "; ".join(
                f"({x:g}, {y:g}) m with probability {p:g}" for (x, y), p in modes
            )
            + (f"; spread {error.spread:g} m" if error.spread else ""),
            "Model": f"{model.draws} sets of materials, each off by {100 * model.relative_std:g} %",
            "Materials": ", ".join(dataset.materials.get("name", [])),
        }
    rows = certificate["rows"]
    drives = f" in {certificate['n']:,} groups" if "group" in dataset.calibration else ""
    return facts | {
        "Samples": f"{rows:,} for calibration{drives}, {len(dataset.test):,} for testing",
        "No signal": f"{certificate['no_path']:,} of {rows:,} calibration samples (loss 1)",
    }


def _bound_table(certificate: wording.Record, study: dict[str, Any]) -> list[list[str]]:
    rows = [["bound", "upper bound", "fell below the true risk", "95 % interval"]]
    for (label, value, mark), each in zip(
        wording.bound_table(certificate)[1:], study["bounds"].values(), strict=True
    ):
        low, high = (100 * end for end in each["failure_interval"])
        count = f"{each['failures']} of {study['calibration_sets']}"
        rows.append(
            [f"{label} ({mark})" if mark else label, value, count, f"{low:.1f} to {high:.1f}\xa0%"]
        )
    return rows
