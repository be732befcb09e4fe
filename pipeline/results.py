"""What a run gives back, and how it is told."""

import base64
import html
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from riskbeam.analysis.report import drive_wording, place_wording, result_tables, wording
from riskbeam.beams.lookup import BeamMap
from riskbeam.calibration.predictors import CertifiedPredictor
from riskbeam.formats.beam_map import parse_beam_map
from riskbeam.formats.certificate import StoredCertificate
from riskbeam.formats.summary import Summary
from riskbeam.progress import Reporter
from riskbeam.store.folder import BEAM_MAP, CERTIFICATE, REPORT


@dataclass(frozen=True)
class Results:
    path: Path
    certificate: StoredCertificate
    summary: Summary | None = field(repr=False)  # None if the run stopped at the certificate
    figures: tuple[Path, ...] = field(repr=False)
    _beam_map: bytes | None = field(repr=False)  # as stored: a later run may replace the file
    predictors: Mapping[str, CertifiedPredictor] = field(default_factory=dict)

    @cached_property
    def beam_map(self) -> BeamMap | None:
        """Whether or not it is `certified`."""
        return parse_beam_map(self._beam_map, self.path / BEAM_MAP) if self._beam_map else None

    @property
    def report(self) -> Path | None:
        return self.path / REPORT if self.summary else None

    def _repr_html_(self) -> str:
        """For notebooks: the verdict, and the figure that goes with it."""
        lines = [wording.verdict(self.certificate), *wording.advice(self.certificate)]
        lines += self.certificate.warnings * bool(self.certificate.failed_assumption)
        page = "".join(f"<p>{html.escape(line)}</p>" for line in lines)
        name = "shortlists.png" if self.certificate.most > 1 else "violin.png"
        for path in (each for each in self.figures if each.name == name and each.exists()):
            picture = base64.b64encode(path.read_bytes()).decode()
            page += f'<img width="520" alt="{path.stem}" src="data:image/png;base64,{picture}">'
        return page


def tell(results: Results, reporter: Reporter) -> None:
    certificate, summary = results.certificate, results.summary
    files = [CERTIFICATE, *[BEAM_MAP] * bool(certificate.beam_map)]
    if summary:
        reporter.table(result_tables.policy_table(certificate, summary))
        files += ["summary.json", "redraws.csv", "figures/", REPORT]
    if summary and summary.accuracy:
        reporter.say(drive_wording.accuracy_note(summary.accuracy))
        reporter.table(drive_wording.accuracy_table(summary.accuracy))
    reporter.table(result_tables.bound_table(certificate))
    if certificate.zones:
        reporter.table(place_wording.zone_table(certificate, summary))
    lines = [wording.verdict(certificate), *wording.details(certificate)]
    lines += [*wording.advice(certificate), *wording.map_verdict(certificate, summary)]
    theirs = {name: each.certificate for name, each in results.predictors.items()}
    lines += place_wording.predictor_verdicts(certificate, theirs)
    lines += place_wording.worst_place(certificate, summary)
    lines += wording.comparison(certificate, summary) if summary else []
    lines += drive_wording.across_drives(certificate, summary) if summary else []
    if certificate.no_path:
        top = f"{certificate.highest_loss:g}{wording.unit(certificate)}"
        lines.append(
            f"Calibration samples with no signal, and loss {top}: {certificate.no_path:,}."
        )
    reporter.say("\n".join([*lines, wording.scope(certificate)]).rstrip())
    reporter.say(f"\nIn {results.path}: {', '.join(files)}")
