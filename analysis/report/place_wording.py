"""Zones, the worst places and users' own predictors, for the terminal and the report."""

from collections.abc import Mapping

from riskbeam.analysis.report.result_tables import TextTable
from riskbeam.analysis.report.wording import risk_name, shown_bound, unit, verdict_on
from riskbeam.formats.certificate import StoredCertificate, Verdict
from riskbeam.formats.summary import PlaceTest, Summary


def _risk(test: PlaceTest | None) -> str:
    return "" if not test or test.test_risk is None else f"{test.test_risk:.3f}"


def zone_table(certificate: StoredCertificate, summary: Summary | None) -> TextTable:
    lists, db, mapped = certificate.most > 1, unit(certificate) and " (dB)", certificate.beam_map
    tests = {each.name: each for each in (summary and summary.zones) or ()}
    map_tests = {k.name: k for k in (summary and summary.beam_map and summary.beam_map.zones) or ()}
    of_map = {each.name: each for each in (mapped and mapped.zones) or ()}
    header = ["zone", "samples", *["beams"] * lists, f"bound{db}", "certified"]
    rows = [[*header, *["test risk"] * bool(tests), *["map's bound"] * bool(of_map)]]
    rows[0] += ["map's test risk"] * bool(map_tests)
    for zone in certificate.zones or ():
        row = [zone.name, f"{zone.n:,}", *[f"{zone.mean_size:.2f}"] * lists]
        row += [shown_bound(zone.upper_bound, certificate), "yes" if zone.certified else "no"]
        row += [_risk(tests.get(zone.name))] * bool(tests)
        own = of_map.get(zone.name)
        row += [shown_bound(own.upper_bound, certificate) if own else ""] * bool(of_map)
        rows.append(row + [_risk(map_tests.get(zone.name))] * bool(map_tests))
    return rows


def place_table(certificate: StoredCertificate, summary: Summary) -> TextTable:
    db, lists = unit(certificate) and " (dB)", certificate.most > 1
    rows = [["place", "test samples", *["beams"] * lists, f"test {risk_name(certificate)}{db}"]]
    for each in summary.worst_places or ():
        size = [f"{each.mean_size or 1:.2f}"] * lists
        rows.append([each.name, f"{each.rows:,}", *size, _risk(each)])
    return rows


def worst_place(certificate: StoredCertificate, summary: Summary | None) -> list[str]:
    if not (summary and summary.worst_places):
        return []
    worst, db = summary.worst_places[0], unit(certificate)
    found = (
        f"The worst place found, {worst.name}, has a risk of {_risk(worst)}{db} on "
        f"{worst.rows:,} test samples (an estimate)."
    )
    if (worst.test_risk or 0) <= certificate.target:
        return [found]
    if certificate.zones:
        return [f"A zone's bound is for its users together. {found}"]
    return [f"The bound is for all users together. {found} To certify each zone, set risk.zones."]


def predictor_verdicts(certificate: StoredCertificate, found: Mapping[str, Verdict]) -> list[str]:
    lines = [verdict_on(each, certificate, f"the predictor {k}") for k, each in found.items()]
    each_its_own = (
        "Each of these bounds has a confidence of its own. To keep the best of several, divide "
        "risk.delta by their number."
    )
    return lines + [each_its_own] * bool(lines)
