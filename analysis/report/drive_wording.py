"""A drive test's further figures in words, for the terminal and the report."""

from riskbeam.analysis.report.wording import POLICIES, risk_name, unit
from riskbeam.formats.certificate import StoredCertificate
from riskbeam.formats.summary import Accuracy, Summary

FEW_DRIVES = 20  # below which the interval misses clearly more often than it states


def accuracy_table(accuracy: Accuracy) -> list[list[str]]:
    rows = [["order of the beams", "top-1", "top-3", "top-5", "mean power loss"]]
    for name, each in accuracy.policies.items():
        shares = (f"{100 * share:.1f} %" for share in (each.top_1, each.top_3, each.top_5))
        rows.append([POLICIES[name], *shares, f"{each.power_loss_db:.2f} dB"])
    return rows


def accuracy_note(accuracy: Accuracy) -> str:
    silent = f", without {accuracy.rows_unheard:,} in which nothing was heard"
    return (
        f"Top-k is the share of {accuracy.rows:,} test rows{silent * bool(accuracy.rows_unheard)}"
        f"{',' * bool(accuracy.rows_unheard)} whose best beam is among the first k."
        + f" For the power loss, both measure {accuracy.mean_size:.2f} beams on average."
        * (accuracy.mean_size > 1)
    )


def across_drives(certificate: StoredCertificate, summary: Summary) -> list[str]:
    found = summary.by_drives
    if not found:
        return []
    db = unit(certificate)
    return [
        f"An estimate, and no certificate: across all {found.drives:,} drives, each tested with "
        f"models that never saw it, the {risk_name(certificate)} of the policy is "
        f"{found.risk:.3f}{db}. Resampling the drives gives a {100 * found.level:.10g} % interval "
        f"of {found.low:.3f} to {found.high:.3f}{db}. It knows nothing of kinds of drive that were "
        "not among them"
        + (", which is a real risk with so few." if found.drives < FEW_DRIVES else ".")
    ]
