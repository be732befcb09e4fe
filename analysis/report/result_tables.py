"""Results as tables of text, for the terminal and the report. The first row is the header."""

from riskbeam.analysis.report.wording import POLICIES, percent, risk_name, shown_bound, unit
from riskbeam.calibration.oce.bounds.mean_bounds import BOUNDS
from riskbeam.formats.certificate import StoredCertificate
from riskbeam.formats.summary import GuaranteeStudy, Summary

TextTable = list[list[str]]


def bound_table(certificate: StoredCertificate) -> TextTable:
    """Each bound at its best reserve; for shortlists, all on the candidate that was kept."""
    rows, kept = [["bound", "upper bound", ""]], certificate.reserves.index(certificate.reserve)
    mark = "its assumption fails" if certificate.failed_assumption else "the certificate"
    for name, each in certificate.all_bounds.items():
        shown = shown_bound(
            each[kept] if certificate.most > 1 or certificate.zones else min(each), certificate
        )
        rows.append([BOUNDS[name].label, shown, mark * (name == certificate.bound)])
    return rows


def study_table(certificate: StoredCertificate, study: GuaranteeStudy) -> TextTable:
    rows = [["bound", "upper bound", "fell below the true risk", "95 % interval"]]
    studies = (study.bounds[name] for name in certificate.all_bounds)
    for (label, value, mark), each in zip(bound_table(certificate)[1:], studies, strict=True):
        low, high = (100 * end for end in each.failure_interval)
        count = f"{each.failures} of {study.calibration_sets}"
        rows.append(
            [f"{label} ({mark})" if mark else label, value, count, f"{low:.1f} to {high:.1f}\xa0%"]
        )
    return rows


def policy_table(certificate: StoredCertificate, summary: Summary) -> TextTable:
    def size(mean: float | None) -> list[str]:
        return [] if mean is None else [f"{mean:.2f}"]

    db, total = unit(certificate) and " (dB)", summary.redraws
    header = [f"test {risk_name(certificate)}{db}", f"mean loss{db}", "test sets over target"]
    rows = [["policy", *["beams"] * (certificate.most > 1), *header]]
    for name, each in summary.policies.items():
        over = f"{each.violations} of {total} ({percent(each.violations, total)})"
        label = f"{POLICIES[name]} ({name})" if name in POLICIES else f"Predictor {name}"
        numbers = (f"{each.test_risk:.3f}", f"{each.mean_loss:.3f}")
        rows.append([label, *size(each.mean_size), *numbers, over])
    if (test := summary.beam_map) and test.test_risk is not None:
        rows.insert(2, ["Beam map", *size(test.mean_size), f"{test.test_risk:.3f}", "", ""])
    return rows
