"""A certificate in words: the same ones on the terminal and in the report."""

import math
from typing import Any

POLICIES = {
    "oce": "Risk-averse",
    "var": "VaR baseline",
    "mean": "Lowest mean",
    "point": "Pointing",
    "genie": "Genie",
}
BOUNDS = {
    "hoeffding": "Hoeffding",
    "hoeffding_bentkus": "Hoeffding-Bentkus",
    "bernstein": "Bernstein",
    "betting": "Betting",
}
_RISKS = {
    "cvar": "CVaR({alpha:g})",
    "smooth_cvar": "smooth CVaR({alpha:g}, {tau:g})",
    "mean_variance": "mean-variance risk({beta:g})",
    "entropic": "entropic risk({beta:g})",
}
TRUTH = {
    "simulated": "The truth here is simulated, so this certifies the simulation only.",
    "measured": "This holds for places and conditions like those measured.",
    "supplied": "This holds for the distribution that the dataset was drawn from.",
}

Record = dict[str, Any]


def risk_name(certificate: Record) -> str:
    return _RISKS[certificate["risk"]["measure"]].format(**certificate["risk"])


def rounded_up(bound: float) -> str:
    """A bound that is rounded down would claim more than is known."""
    return f"{math.ceil(round(bound * 1000, 9)) / 1000:.3f}" if bound < 1e6 else f"{bound:.3g}"


def verdict(certificate: Record, subject: str = "the policy") -> str:
    bound, target = rounded_up(certificate["upper_bound"]), f"{certificate['target']:g}"
    if certificate["certified"]:
        return (
            f"Certified: with {100 * (1 - certificate['delta']):.10g} % confidence, the "
            f"{risk_name(certificate)} of {subject} is at most {bound}, within the target {target}."
        )
    return (
        f"Not certified: the lowest bound on the {risk_name(certificate)} of {subject} is "
        f"{bound}, above the target {target}."
    )


def advice(certificate: Record) -> list[str]:
    """What to do about a target that was missed."""
    found = certificate["diagnosis"]
    if not found:
        return []
    risk, needed = f"{found['estimated_risk']:.3f}", found["samples_needed"]
    cause = {
        "risk_above_target": f"This policy's risk is above the target (an estimate: {risk}), so "
        "more samples are unlikely to help.",
        "no_reserve_fits": f"The risk looks low enough (an estimate: {risk}), but no reserve fits "
        "it; try more risk.reserves, another risk.max_reserve, or a smaller risk.beta or risk.tau.",
        "too_few_samples": "Too few samples: "
        + (f"about {needed:,} would do" if needed else "no practical number would do")
        + f" (an estimate, from a risk of {risk} at n = {certificate['n']:,}).",
    }[found["cause"]]
    lowest, last = rounded_up(found["lowest_target"]), certificate["reserves"][-1]
    if found["lowest_target"] >= 1:
        return [cause, "These data certify no target below 1, the highest loss."]
    lines = [
        cause,
        f"The lowest target that these data certify is {lowest}, on the same reserves: "
        f'--set "risk.target={lowest} risk.max_reserve={last:g}".',
    ]
    if certificate["reserve"] == last:
        lines.append(
            f"The reserves end at {last:g}, where the bound is still falling. A higher "
            "risk.target alone extends them, and may be certified sooner."
        )
    return lines


def map_verdict(certificate: Record) -> list[str]:
    table = certificate["beam_map"]
    lines = [verdict(table, "the beam map")]
    if certificate["certified"] and not table["certified"]:
        lines.append(
            f"Its cells are {table['cell']:g} m wide; more training samples, or a smaller "
            "beam_map.cell and beam_map.neighbours, may bring it closer to the policy."
        )
    if table["rows_outside"] >= 0.001 * certificate["rows"]:
        share = percent(table["rows_outside"], certificate["rows"])
        lines.append(f"That leaves out the {share} of calibration rows outside the map's cells.")
    return lines


def stock_check(check: Record) -> str:
    return (
        f"Against Sionna's stock solver at {check['positions']} positions: median channel error "
        f"{check['median_error_db']:.0f} dB, worst {check['worst_error_db']:.0f} dB."
    )


def percent(count: int, total: int) -> str:
    return f"{100 * count / total:.1f} %".replace(".0 ", " ")


def bound_table(certificate: Record) -> list[list[str]]:
    return [["bound", "upper bound", ""]] + [
        [BOUNDS[name], rounded_up(min(each)), "the certificate" * (name == certificate["bound"])]
        for name, each in certificate["all_bounds"].items()
    ]


def policy_table(certificate: Record, summary: Record) -> list[list[str]]:
    rows = [["policy", f"test {risk_name(certificate)}", "mean loss", "redraws over target"]]
    for name, each in summary["policies"].items():
        count, total = each["violations"], summary["redraws"]
        numbers = (f"{each[key]:.3f}" for key in ("test_risk", "mean_loss"))
        rows.append(
            [
                f"{POLICIES[name]} ({name})",
                *numbers,
                f"{count} of {total} ({percent(count, total)})",
            ]
        )
    if summary["beam_map"]:
        rows.insert(2, ["Beam map", f"{summary['beam_map']['test_risk']:.3f}", "", ""])
    return rows
