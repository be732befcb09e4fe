"""`riskbeam scene`: what a scene holds, what is wrong with it, and how it looks."""

from pathlib import Path

from riskbeam.pipeline.results import results_folder
from riskbeam.plotting.style import figure_files, save_figure
from riskbeam.progress import Reporter
from riskbeam.scenes import views
from riskbeam.scenes.catalog import Experiment
from riskbeam.scenes.site import load_site, save_proposal
from riskbeam.simulate.coverage import coverage_problems, covered_share, path_gain_db
from riskbeam.simulate.sampling import Job

FILES = figure_files("plan", "view")


def describe_scene(experiment: Experiment, out: Path | None, reporter: Reporter) -> None:
    """Draws what it can even of a scene with problems: the plan is how they get mended."""
    site = load_site(experiment)
    reporter.say("\n".join(views.facts(site)))
    reporter.table(views.material_table(site))
    for warning in site.warnings:
        reporter.warn(warning)
    with results_folder(out, experiment.name).held() as folder:
        folder.require_free(*FILES)
        if site.proposed:
            save_proposal(folder, experiment, site.settings, reporter)
        (low, high, heights), gain, problems = site.plan(), None, site.problems
        if not problems:
            sampler = Job(site.model, site.settings).sampler(site.ground)
            gain, share = path_gain_db(sampler.radio, low, high, 200), covered_share(sampler)
            reporter.say(f"Coverage: a path reaches {share:.1%} of the users")
            problems = coverage_problems(sampler, share)
        save_figure(folder, "plan", views.plan_figure, site, low, high, heights, gain)
        save_figure(folder, "view", views.aerial_figure, site, low, high)
    reporter.say(f"In {folder.path}: {', '.join(FILES)}")
    experiment.refuse_any(problems)
    reporter.say("No problems found")
