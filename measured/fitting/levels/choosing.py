"""How much is fitted: more and more of it, each tested on held-out blocks."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from riskbeam.measured.fitting.levels import geometry
from riskbeam.measured.fitting.levels.geometry import Trial
from riskbeam.measured.fitting.levels.judging import Candidate
from riskbeam.measured.fitting.levels.unknowns import SIMPLER
from riskbeam.progress import Reporter
from riskbeam.twins.summary import StepTest


class _Search(NamedTuple):
    name: str
    words: str
    find: Callable[[Trial, Candidate], Trial | None]


_POSITIONS = _Search("positions", "the masts' positions", geometry.other_positions)
_HEIGHTS = _Search("heights", "the unknown heights", geometry.other_heights)
_MATERIALS = _Search("materials", "the materials", geometry.other_materials)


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
    best = min((k for k in ladder if k is full or k.beats(full)), key=lambda k: k.rmse_db)
    choice = FitChoice(trial, best, {each.step.name: each.test(each is best) for each in ladder})
    if trial.site.settings.tracing.engine == "fast":
        searches = [_POSITIONS, *[_HEIGHTS] * geometry.has_assumed_heights(trial)]
        full = _searched(choice, full, searches, reporter)
        _searched(choice, full, [_MATERIALS] * geometry.materials_matter(full), reporter)
    return choice


def _searched(
    choice: FitChoice, full: Candidate, searches: list[_Search], reporter: Reporter
) -> Candidate:
    """They compete, since a lower mast looks much like higher buildings. Only when one has won do
    the others search again."""
    while searches:
        reporter.say(f"Searching {' and '.join(each.words for each in searches)}")
        found = [(each, trial) for each in searches if (trial := each.find(choice.trial, full))]
        tests = [(k, trial, replace(full, model=trial.traced(full.model))) for k, trial in found]
        winners = [each for each in tests if each[2].beats(choice.best)]
        won = min(winners, key=lambda each: each[2].rmse_db, default=None)
        for search, _, new in [won] if won else tests:
            choice.steps[search.name] = new.test(bool(won), f"and {search.words}")
        if not won:
            choice.tried += [each.words for each in searches]
            break
        search, choice.trial, choice.best = won
        full, searches = choice.best, [each for each in searches if each is not search]
    return full
