"""A drive test's further figures in words, for the terminal and the report."""

from typing import NamedTuple

from riskbeam.analysis.report.wording import POLICIES, in_percent, risk_name, unit
from riskbeam.formats.certificate import StoredCertificate
from riskbeam.formats.dataset_layout import LEVELS
from riskbeam.formats.samples import Samples
from riskbeam.formats.summary import Accuracy, Summary
from riskbeam.scenes.network import radio_cell
from riskbeam.settings import Settings

FAR_OFF_DB = 10.0

# From `benchmarks/measurements.py skewed`.
_TRUE_RATE = (
    "It holds less often than that, and mostly errs on the hopeful side. Where a few drives are "
    "far worse than the rest, 95 % intervals held in 73 % of trials with 12 drives, 84 % with 30 "
    "and 94 % with 100."
)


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
        f"{found.risk:.3f}{db}. Resampling the drives gives a nominal {in_percent(found.level)} "
        f"interval of {found.low:.3f} to {found.high:.3f}{db}. {_TRUE_RATE}"
    ]


class LevelGap(NamedTuple):
    words: str
    far_off: bool


def absolute_levels(dataset: Samples, settings: Settings) -> LevelGap | None:
    if not (found := dataset.attribute(LEVELS)):
        return None
    sent = radio_cell(settings.stations[0], {}, settings).reference_dbm
    bias, known = (
        found["sent_dbm"] - sent,
        settings.link.power_dbm is not None or settings.scene.twin,
    )
    words = (
        f"Absolute levels: on {found['rows']:,} test rows, the best beam's measured power less the "
        f"scene's RSRP has a bias of {bias:+.1f} dB and a spread of {found['spread_db']:.1f} dB. "
        f"The scene sends {'' if known else 'an assumed '}{sent:.1f} dBm per resource element"
    )
    if abs(bias) < FAR_OFF_DB or not known:
        return LevelGap(words, False)
    cure = "check link.power_dbm and the antenna, or run `riskbeam fit`"
    return LevelGap(f"{words}. The certificate compares beams only; for the levels, {cure}", True)
