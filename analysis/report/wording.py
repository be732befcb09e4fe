"""A certificate in words: the same ones on the terminal and in the report."""

import math
from dataclasses import replace

from riskbeam.calibration.oce.bounds.mean_bounds import BOUNDS
from riskbeam.calibration.settings import risk_of
from riskbeam.calibration.zones.shapes import ELSEWHERE
from riskbeam.errors import first_few
from riskbeam.formats.certificate import StoredCertificate, Verdict, ZoneVerdict
from riskbeam.formats.records import Json
from riskbeam.formats.summary import Summary
from riskbeam.progress import counted

POLICIES = {
    "oce": "Risk-averse",
    "var": "VaR baseline",
    "expected_loss": "Up to a low expected loss",
    "total_probability": "Up to a total probability",
    "likeliest": "Likeliest best",
    "mean": "Lowest mean",
    "point": "Pointing",
    "genie": "Genie",
}
_SHARES = {0.5: "half", 0.25: "quarter", 0.2: "fifth", 0.1: "tenth"}
TIE = 0.05  # of a risk: test risks so near to each other count as alike
_AFRESH = "Try that on new samples, or divide risk.delta among the tries."
TRUTH = {
    "simulated": "The ground truth here is simulated, so this certifies the simulation only.",
    "measured": "This holds for places and conditions like those measured.",
    "supplied": "This holds for the distribution that the dataset was drawn from.",
}


def risk_name(certificate: Verdict) -> str:
    risk = risk_of(certificate.risk)
    return risk.label.format(**vars(risk))


def unit(certificate: StoredCertificate) -> str:
    return " dB" * certificate.in_db


def rounded_up(bound: float) -> str:
    """A bound that is rounded down would claim more than is known."""
    return f"{math.ceil(round(bound * 1000, 9)) / 1000:.3f}" if bound < 1e6 else f"{bound:.3g}"


def says_nothing(bound: float, certificate: StoredCertificate) -> bool:
    """Whether no losses at all could have a risk above the bound."""
    return bound >= risk_of(certificate.risk).highest(certificate.highest_loss)


def shown_bound(bound: float, certificate: StoredCertificate) -> str:
    return "says nothing" if says_nothing(bound, certificate) else rounded_up(bound)


def verdict(certificate: StoredCertificate, of_map: bool = False) -> str:
    found = certificate.beam_map if of_map else certificate
    assert found
    return verdict_on(found, certificate, "the beam map" if of_map else "the policy")


def verdict_on(found: Verdict, certificate: StoredCertificate, subject: str) -> str:
    db, of_map = unit(certificate), found is certificate.beam_map
    bound, target = rounded_up(found.upper_bound) + db, f"{found.target:g}{db}"
    risk, confidence = risk_name(found), _confidence(found)
    if found.failed_assumption:
        failed = (
            f"Not certified: the assumption of {found.failed_assumption} fails, as the warning "
            f"says. The {risk} of {subject} may be above the target {target}."
        )
        if says_nothing(found.upper_bound, certificate):
            return failed
        return f"{failed} Its bound, {bound}, would hold only if that assumption did."
    if missed := [each for each in found.zones or () if not each.certified]:
        return (
            f"Not certified: the {risk} of {subject} is not bounded by the target {target} in "
            f"{len(missed)} of {len(found.zones or ())} zones: "
            f"{first_few([_missed(each, certificate) for each in missed])}."
        )
    if says_nothing(found.upper_bound, certificate):
        return (
            f"{'Certified, but' if found.certified else 'Not certified:'} the lowest bound on the "
            f"{risk} of {subject} is above the highest loss, {certificate.highest_loss:g}{db}, so "
            f"it says nothing. The target is {target}."
        )
    if not found.certified:
        measuring = f", {_measuring(found, certificate)}," if certificate.most > 1 else ""
        return (
            f"Not certified: the lowest bound on the {risk} of {subject}{measuring} is {bound}, "
            f"above the target {target}."
        )
    if certificate.choice is None:
        return (
            f"Certified: with {confidence}, the {risk} of {subject} is at most {bound}"
            f"{_where(found)}, within the target {target}."
        )
    whose = f" for {subject}" * (found is not certificate)
    return (
        f"Certified{whose}: {_measuring(found, certificate)}, "
        f"{_promise(found, certificate, bound, of_map)}. "
        f"The bound holds with {confidence}{_where(found)}, within the target {target}."
    )


def _missed(zone: ZoneVerdict, certificate: StoredCertificate) -> str:
    bound = shown_bound(zone.upper_bound, certificate) + unit(certificate)
    bound = "no bound" if says_nothing(zone.upper_bound, certificate) else bound
    return f"{zone.name} ({bound} from {counted(zone.n, 'sample')})"


def _where(found: Verdict) -> str:
    together = "those together, but not outside them" if found.only_in_zones else "all together"
    return f", in each of {len(found.zones)} zones and in {together}" if found.zones else ""


def _confidence(found: Verdict) -> str:
    return f"{in_percent(1 - found.delta)} confidence"


def _measuring(found: Verdict, certificate: StoredCertificate) -> str:
    assert certificate.choice
    beams = f"of these {certificate.choice.beams:,} beams"
    beams += f" in {counted(cells, 'cell')}" if (cells := certificate.choice.cells) else ""
    return f"measuring {found.mean_size:.2f} {beams}" if certificate.most > 1 else f"with 1 {beams}"


def _promise(found: Verdict, certificate: StoredCertificate, bound: str, of_map: bool) -> str:
    served, alpha = certificate.served, found.risk.alpha
    users = "the served users" if served else "the users"
    if of_map:
        users += " in its pixels"
    elif served:
        users += f" ({100 * served.share:.1f} % of all)"
    if found.risk.measure != "cvar" or alpha is None:
        return f"the {risk_name(found)} of the loss of {users} is at most {bound}"
    worst = "" if alpha == 1 else f"the worst {_SHARES.get(alpha, f'{100 * alpha:g} %')} of "
    of_what, shift = "" if certificate.in_db else " of their capacity", found.risk.shift
    gathering = f", wherever they gather up to {shift:g} times as densely" if shift else ""
    gathering += " within a zone" * bool(shift and found.zones)
    return f"{worst}{users} lose at most {bound}{of_what} on average{gathering}"


def scope(certificate: StoredCertificate) -> str:
    return "" if certificate.failed_assumption else TRUTH[certificate.truth]


def details(certificate: StoredCertificate) -> list[str]:
    lines = []
    if certificate.most > 1:
        error = certificate.reading_error_db
        kept = f"the one that reads best, with an error of {error:g} dB" if error else "the best"
        lines.append(
            f"A user measures 1 to {certificate.most} beams and keeps {kept}; the number given "
            "is the mean over the calibration samples."
        )
        if error and certificate.truth == "measured":
            lines.append(
                "The table's powers count as the true ones, so they should be means of several "
                "readings: the bound allows for the user's error, and not for theirs."
            )
    if shift := certificate.risk.shift:
        plain = risk_name(replace(certificate, risk=replace(certificate.risk, shift=None)))
        lines.append(
            f"The risks given are {risk_name(certificate)}, which is the highest {plain} of users "
            f"who gather up to {shift:g} times as densely. Changed channels are not covered."
        )
    if certificate.only_in_zones:
        lines.append("No sample lay outside the zones, and the bound says nothing of users there.")
    if certificate.choice and certificate.choice.cells:
        lines.append(
            "A loss is against the best beam of any cell, by RSRP as a local mean: fast fading and "
            "interference play no part."
        )
    if certificate.in_db:
        lines.append(f"A loss above {certificate.highest_loss:g} dB counts as that much.")
    elif certificate.choice:
        snr_db = 10 * math.log10(certificate.recipe["beams.snr"])
        lines.append(f"Capacity is taken at an SNR of {snr_db:.3g} dB on the best beam, for all.")
    if certificate.grouped and certificate.choice:
        lines.append("Each group, such as a drive, counts the same whatever its length.")
    if served := certificate.served:
        least = math.floor(1000 * served.lower_bound) / 10
        sure = f", and at least {least:.1f} % with a {_confidence(certificate)} of its own"
        lines.append(
            f"Served: {100 * served.share:.1f} % of the users"
            f"{sure * (not certificate.failed_assumption)}. The bound says nothing of the others."
        )
    return lines


def advice(certificate: StoredCertificate) -> list[str]:
    """What to do about a target that was missed."""
    found, db = certificate.diagnosis, unit(certificate)
    if not found or certificate.failed_assumption:
        return []
    risk = f"{found.estimated_risk:.3f}{db}"
    cause = {
        "risk_above_target": f"This policy's risk is above the target (an estimate: {risk}), so "
        "more samples are unlikely to help. A longer beams.shortlist may.",
        "no_reserve_fits": f"The risk looks low enough (an estimate: {risk}), but no threshold "
        "fits it; try more risk.reserves, another risk.max_reserve, or a smaller risk.beta or "
        "risk.tau.",
        "too_few_samples": f"Too few samples: {_needed(certificate)} (an estimate, from a risk of "
        f"{risk} at n = {certificate.n:,}).",
    }[found.cause]
    silent, top = certificate.no_path / certificate.rows, certificate.highest_loss
    least = risk_of(certificate.risk).risk([top, 0], [silent, 1 - silent])
    if least > certificate.target and not certificate.grouped:
        cause = (
            f"The {certificate.no_path:,} samples with no signal or no sweep pass the target by "
            "themselves, whatever beams they get."
        )
    cause += f" {_AFRESH}" * (found.cause != "too_few_samples")
    if certificate.zones:
        worst = max(certificate.zones, key=lambda each: each.upper_bound)
        cause = cause if worst.n else "It holds no sample."
        cure = "A zone with few samples needs more, or a wider border; try that on new samples."
        if worst.name == ELSEWHERE:
            cure = "That zone holds all users outside the polygons; let those cover the whole area."
        cures = [cure] * (worst.name == ELSEWHERE or found.cause == "too_few_samples")
        return [f"The worst zone is {worst.name}. {cause}", *cures]
    lowest, last = rounded_up(found.lowest_target), certificate.reserves[-1]
    if found.lowest_target >= top:
        return [cause, f"These data certify no target below {top:g}{db}, the highest loss."]
    lines = [
        cause,
        f"The lowest target that these data certify is {lowest}, on the same thresholds: "
        f'--set "risk.target={lowest} risk.max_reserve={last:g}".',
    ]
    if BOUNDS[certificate.bound].planned and certificate.most > 1:  # whose plan follows the target
        lines[1] = f"A target near {lowest}{db} may be certified; try it on new samples."
    if certificate.reserve == last:
        lines.append(
            f"The thresholds end at {last:g}, where the bound is still falling. A higher "
            "risk.target alone extends them, and may be certified sooner, on new samples."
        )
    return lines


def _needed(certificate: StoredCertificate) -> str:
    needed = certificate.diagnosis and certificate.diagnosis.samples_needed
    if not needed:
        return "no practical number would do"
    if certificate.needed_in_all:
        what = "drives" if certificate.grouped else "rows"
        return (
            f"about {certificate.needed_in_all:,} {what} in all would do, of which {needed:,} "
            "would calibrate"
        )
    return f"about {needed:,}{' served ones' * bool(certificate.served)} would do"


def map_verdict(certificate: StoredCertificate, summary: Summary | None) -> list[str]:
    table = certificate.beam_map
    if not table:
        return ["No beam map: it needs estimated positions near those of the training samples."]
    lines = [verdict(certificate, of_map=True)]
    if certificate.certified and not table.certified:
        lines.append(
            f"Its pixels are {table.cell:g} m wide; more training samples, or a smaller "
            "beam_map.cell and beam_map.neighbours, may bring it closer to the policy. " + _AFRESH
        )
    rows = round(certificate.rows * (certificate.served.share if certificate.served else 1))
    if table.rows_outside:
        lines.append(
            f"That leaves out the {percent(table.rows_outside, rows)} of calibration rows "
            f"outside the map's pixels ({table.rows_outside:,})."
        )
    if summary and (test := summary.beam_map) and test.rows_outside:
        total = test.rows + test.rows_outside
        lines.append(
            f"The map's test risk leaves out {test.rows_outside:,} of {total:,} test rows "
            f"({percent(test.rows_outside, total)}), which lie outside its pixels and get no beam."
        )
    return lines


def comparison(certificate: StoredCertificate, summary: Summary) -> list[str]:
    """Whether a simpler list of the same mean size does better."""
    if certificate.most == 1:
        return []
    risks = {k: each.test_risk for k, each in summary.policies.items() if k in POLICIES}
    own, db, _ = risks.pop("oce"), unit(certificate), risks.pop("genie")
    best = min(risks, key=risks.__getitem__)
    outcome = "wins" if risks[best] < own else "loses"
    outcome = "ties" if abs(risks[best] - own) <= TIE * own else outcome
    return [
        f"The best baseline {outcome} at the same mean size: {POLICIES[best]} has "
        f"{risks[best]:.3f}{db} against the policy's {own:.3f}{db}. No baseline has a certificate"
        f"{', and none heeds the zones' * bool(certificate.zones)}."
    ]


def stock_check(check: Json) -> str:
    gap = check.get("diffuse_gap_db")
    return _exact_paths(check) + ("" if gap is None else f" Diffuse power: {gap:+.1f} dB.")


def _exact_paths(check: Json) -> str:
    if "found_power" in check:
        return (
            f"Against Sionna's stock solver at {check['positions']} positions, path by path: "
            f"{100 * check['found_power']:.1f} % of its power found, with a median gain error of "
            f"{check['median_error_db']:.0f} dB."
        )
    return (
        f"Against Sionna's stock solver at {check['positions']} positions: median channel error "
        f"{check['median_error_db']:.0f} dB, worst {check['worst_error_db']:.0f} dB."
    )


def in_percent(share: float) -> str:
    return f"{100 * share:.10g} %"


def percent(count: int, total: int) -> str:
    return f"{100 * count / total:.1f} %".replace(".0 ", " ")
