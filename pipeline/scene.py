"""`riskbeam scene`: what a scene holds, what is wrong with it, and how it looks."""

from pathlib import Path

from riskbeam.calibration.settings import require_known
from riskbeam.plotting.style import figure_bytes
from riskbeam.progress import Reporter
from riskbeam.scenes import views
from riskbeam.scenes.experiment import Experiment
from riskbeam.scenes.reading.xml_scene import SceneFile
from riskbeam.scenes.site import load_site
from riskbeam.scenes.telling import save_proposal, say_cells
from riskbeam.simulate.reach import coverage_problems, covered_share, path_gain_db
from riskbeam.simulate.sampling import Sampler
from riskbeam.store.folder import ResultFolder, figure_files, results_folder

FILES = figure_files("plan", "view")
SAVED = "scene"  # the folder of a scene that was made from a map


def describe_scene(experiment: Experiment, out: Path | None, reporter: Reporter) -> None:
    """Draws what it can even of a scene with problems: the plan is how they get mended."""
    require_known(experiment.settings.risk, experiment.place)
    site = load_site(experiment)
    reporter.say("\n".join(views.facts(site)))
    reporter.table(views.material_table(site))
    say_cells(experiment, site, reporter)
    reporter.warn(*site.warnings)
    with results_folder(out, experiment.name).held() as folder:
        folder.require_free(*FILES)
        if not isinstance(experiment.source, SceneFile):
            _save(folder, experiment.source.files, reporter)
        if site.proposed:
            save_proposal(folder, experiment, site.settings, reporter)
        plan, gain, problems = site.plan(), None, site.problems
        if not problems:
            sampler = Sampler(site)
            gain, share = path_gain_db(sampler, plan.corners, 200), covered_share(sampler)
            reporter.say(f"Coverage: a path reaches {share:.1%} of the users")
            problems = coverage_problems(site.settings, share)
        folder.write_all(figure_bytes("plan", views.plan_figure, plan, gain, site.model.credit))
        folder.write_all(figure_bytes("view", views.aerial_figure, site, *plan.corners))
    reporter.say(f"In {folder.path}: {', '.join(FILES)}")
    experiment.refuse_any(problems)
    reporter.say("No problems found")


def _save(folder: ResultFolder, files: dict[str, bytes], reporter: Reporter) -> None:
    saved = {f"{SAVED}/{name}": data for name, data in files.items()}
    folder.require_free(*saved)
    *_, xml = saved
    earlier = (
        path.relative_to(folder.path).as_posix() for path in (folder.path / SAVED).rglob("*")
    )
    folder.remove(*earlier)  # no XML may name the meshes of another map
    folder.write_all(saved)
    reporter.say(f"Saved the scene as {folder.path / xml}, which Sionna's load_scene reads")
