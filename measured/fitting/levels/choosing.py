"""How much is fitted: more and more of it, each tested on held-out blocks."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from riskbeam.measured.fitting.levels import geometry
from riskbeam.measured.fitting.levels.geometry import Trial
from riskbeam.measured.fitting.levels.judging import Candidate
from riskbeam.measured.fitting.levels.unknowns import SIMPLER
from riskbeam.measured.fitting.levels.validation import (
    rmse,
)
from riskbeam.progress import Reporter
from riskbeam.twins.summary import StepTest


@dataclass
class FitChoice:
    trial: Trial
    best: Candidate
    steps: dict[str, StepTest] = field(default_factory=dict)
    tried: list[str] = field(default_factory=list)


def chosen(trial: Trial, full: Candidate, reporter: Reporter) -> FitChoice:
    """All that has a prior is fitted, unless less does clearly better. Anything that needs new rays
    must do clearly better itself."""
    reporter.say("Fitting the antennas and the paths' weights, more and more of them")
    ladder = [*(replace(full, step=each) for each in SIMPLER), full]
    best = min((k for k in ladder if k is full or k.beats(full)), key=lambda k: rmse(k.errors[1]))
    choice = FitChoice(trial, best, {each.step.name: each.test(each is best) for each in ladder})
    searches: list[tuple[str, str, Callable[[], bool], Callable[..., Trial | None]]] = [
        ("positions", "the masts' positions", lambda: True, geometry.other_positions),
        (
            "heights",
            "the unknown heights",
            lambda: geometry.has_assumed_heights(trial),
            geometry.other_heights,
        ),
        (
            "materials",
            "the materials",
            lambda: geometry.materials_matter(full),
            geometry.other_materials,
        ),
    ]
    for name, words, applies, search in (
        searches if trial.site.settings.tracing.engine == "fast" else ()
    ):
        if not applies():
            continue
        reporter.say(f"Searching {words}")
        other = search(choice.trial, full)
        new = other and replace(full, model=other.traced(full.model))
        kept = bool(new and new.beats(choice.best))
        if other and new and kept:
            choice.trial, choice.best, full = other, new, new
        else:
            choice.tried.append(words)
        if new:
            choice.steps[name] = new.test(kept, f"and {words}")
    return choice
