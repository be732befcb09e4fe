"""A survey and its acceptance in words: the same ones on the terminal and on the page."""

import math
from collections import Counter

import numpy as np

from riskbeam.analysis.report.result_tables import TextTable
from riskbeam.analysis.report.wording import in_percent, percent
from riskbeam.arrays import Floats
from riskbeam.calibration.oce.bounds.shares import share_bound
from riskbeam.errors import first_few
from riskbeam.measured.survey import bounds
from riskbeam.measured.survey.judging import FLOORS, at_spots
from riskbeam.measured.survey.records import Acceptance, Survey, Terms
from riskbeam.measured.survey.route import walk_length
from riskbeam.progress import counted

LEVELS = {"rsrp_dbm": ("RSRP", "dBm"), "sinr_db": ("SINR", "dB")}
MOST_LISTED = 40  # spots


def rounded_down(bound: float, digits: int = 1) -> str:
    return f"{math.floor(round(bound * 10**digits, 9)) / 10**digits:.{digits}f}"


def criteria(terms: Terms) -> str:
    return " and ".join(
        f"an {label} of {least:g} {unit} or more"
        for name, (label, unit) in LEVELS.items()
        if (least := getattr(terms, name)) is not None
    )


def _whole(survey: Survey) -> tuple[str, str]:
    whole, has = ("the listed places", "have") if survey.listed else ("the area", "has")
    return whole, f"{has}, to within {survey.terms.radius:g} m,"


def claim(survey: Survey) -> str:
    terms, (whole, has) = survey.terms, _whole(survey)
    return f"{in_percent(terms.share)} of {whole} {has} {criteria(terms)}"


def drawn(survey: Survey) -> str:
    n, places, metres = len(survey.spots), len(set(survey.spots)), walk_length(survey.xy)
    length = f"{metres / 1000:,.1f} km" if metres >= 1000 else f"{metres:.0f} m"
    return (
        f"{counted(n, 'spot')}{f' at {places:,} places' * (places < n)}, drawn at random from "
        f"{survey.area}. The walk is {length} long, as the crow flies."
    )


def repeats(survey: Survey) -> list[str]:
    again = len(survey.spots) - len(set(survey.spots))
    doubt = (
        f"{again:,} spots repeat the place of another, and share its reading. So the claim is for "
        "the readings as they are taken: fresh ones at so few places may scatter more"
    )
    return [doubt] * (again > bounds.SHARED * len(survey.spots))


def what_it_takes(survey: Survey) -> str:
    terms, n, sure = survey.terms, len(survey.spots), in_percent(1 - survey.terms.delta)
    spare = n - int(bounds.passes_needed(n, terms.share, terms.delta))
    if spare >= 0:
        allowed = f"up to {spare:,} may fail or be missed" if spare else "every spot must pass"
        return f"To show with {sure} confidence that {claim(survey)}, {allowed}."
    fewest = math.ceil(math.log(terms.delta) / math.log(terms.share))
    return (
        f"Even if all pass, {counted(n, 'spot')} cannot show {in_percent(terms.share)} with "
        f"{sure} confidence. That takes {fewest:,} or more"
    )


def _chance(shares: Floats, survey: Survey) -> str:
    terms = survey.terms
    if bounds.passes_needed(n := len(survey.spots), terms.share, terms.delta) > n:
        return "none"
    chance = float(bounds.chance_of_acceptance(shares, n, terms.share, terms.delta))
    return (
        "over 99 %" if chance > 0.99 else "under 1 %" if chance < 0.01 else f"{100 * chance:.0f} %"
    )


def chance_table(survey: Survey) -> TextTable:
    terms, likely = survey.terms, in_percent(bounds.LIKELY)
    rows = [
        [
            "if the true share is",
            f"chance with {len(survey.spots):,} spots",
            f"spots for a {likely} chance",
        ]
    ]
    for share in np.linspace(terms.share, 1, 6)[1:, None]:
        needed = bounds.spots_that_will_do(share, terms.share, terms.delta)
        spots = f"{needed:,}" if needed else f"over {bounds.MOST_SPOTS:,}"
        rows.append([in_percent(share[0]), _chance(share, survey), spots])
    return rows


def forecast(survey: Survey, shares: Floats, fitted: bool) -> list[str]:
    terms, whole = survey.terms, _whole(survey)[0]
    low, middle, high = 100 * np.quantile(shares, [0.05, 0.5, 0.95])
    expected = f"expects {middle:.1f} % of {whole} to pass"
    needed = bounds.spots_that_will_do(shares, terms.share, terms.delta)
    enough = (
        f"{needed:,} spots are likely to do" if needed else "No number of spots makes it likely"
    )
    lines = [
        f"The twin {expected}, or {low:.1f} to {high:.1f} % with its known errors (an estimate)."
        if fitted
        else f"The model {expected}.",
        f"If all spots are reached, the chance of acceptance is {_chance(shares, survey)}.",
        f"{enough}.",
    ]
    unfitted = (
        "No measurement has confirmed this model, and real readings scatter around it, so that "
        "forecast may be far off; `riskbeam fit` gives a better one."
    )
    return lines + [unfitted] * (not fitted)


def verdict(survey: Survey, found: Acceptance) -> str:
    terms, (whole, has) = found.terms, _whole(survey)
    digits = max(len(f"{100 * terms.share:.10g}".partition(".")[2]), 1)
    shown = f"at least {rounded_down(100 * found.lower_bound, digits)} % of {whole}"
    sure, asked = f"with {in_percent(1 - terms.delta)} confidence", in_percent(terms.share)
    if found.accepted:
        return f"Accepted: {sure}, {shown} {has} {criteria(terms)}. The claim was {asked}."
    return (
        f"Not accepted: {sure}, the spots show only that {shown} {has} {criteria(terms)}. "
        f"The claim was {asked}."
    )


def counts(found: Acceptance) -> str:
    failed = found.spots - found.passed - found.missed
    return (
        f"Of {counted(found.spots, 'spot')}, {found.passed:,} passed "
        f"({percent(found.passed, found.spots)}), {failed:,} failed and {found.missed:,} "
        f"{'was' if found.missed == 1 else 'were'} missed."
        + " A missed spot counts as failed."
        * bool(found.missed)
    )


def outlook(found: Acceptance) -> list[str]:
    if found.accepted:
        return []
    terms = found.terms
    lacking = int(bounds.passes_needed(found.spots, terms.share, terms.delta)) - found.passed
    if lacking <= found.missed:
        return [
            f"Acceptance needs {lacking:,} of the missed spots to pass; they can still be walked."
        ]
    futile = ["Walking the missed spots cannot change that."] * bool(found.missed)
    if share_bound(found.spots - found.passed - found.missed, found.spots, terms.delta) > (
        1 - terms.share
    ):
        return [*futile, "So many spots failed that the share is very likely under the claim."]
    return [*futile, "The spots do not refute the claim. More, from another seed, may settle it."]


def level_table(found: Acceptance) -> TextTable:
    """Empty if nothing was heard."""
    worst = f"mean of the worst {in_percent(bounds.WORST)}"
    rows = [["", "asked", "median reading", "lowest reading", f"{worst}: at least"]]
    for name, (label, unit) in LEVELS.items():
        values, asked = at_spots(found.readings, found.spots, name), getattr(found.terms, name)
        if len(heard := values[~np.isnan(values)]):
            bound = getattr(found, f"worst_{name}")
            lowest = f"{heard.min():.1f}" if len(heard) == len(found.readings) else "none heard"
            cells = [
                f"{np.median(heard):.1f}",
                lowest,
                rounded_down(bound) if bound is not None else "no bound",
            ]
            rows.append([f"{label} ({unit})", "" if asked is None else f"{asked:g}", *cells])
    return rows if rows[1:] else []


def level_note(found: Acceptance) -> str:
    return (
        "The last column is no part of the claim. "
        f"Each bound has {in_percent(1 - found.terms.delta)} confidence of its own, and is for "
        f"the best level within {found.terms.radius:g} m of a place. A spot that "
        f"was missed or heard nothing, and any weaker level, counts as {FLOORS['rsrp_dbm']:g} dBm "
        f"and {FLOORS['sinr_db']:g} dB. A bound allows for holes that no spot met, so it rises "
        "with the number of spots."
    )


def log_table(found: Acceptance) -> TextTable:
    spots, rows = Counter(each.log for each in found.readings), []
    for k, log in enumerate(found.logs, 1):
        rows.append([log.name, log.judged, f"{log.rows:,}", f"{spots[k]:,}", log.sha256[:16]])
    return [["log", "judged", "rows", "spots", "SHA-256 begins"], *rows]


def cells_counted(survey: Survey, found: Acceptance) -> str:
    if any(each.any_cell for each in found.logs) or not survey.labels:
        return "any cell in the log"
    return f"the cells {first_few([each.name for each in survey.cells])}"


def listed(spots: list[int]) -> str:
    more = f" and {len(spots) - MOST_LISTED:,} more" * (len(spots) > MOST_LISTED)
    return ", ".join(map(str, spots[:MOST_LISTED])) + more
