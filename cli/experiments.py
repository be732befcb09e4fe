"""The commands that run experiments. Imports wait until a command runs, so `--help` is quick."""

from pathlib import Path
from typing import Annotated, Literal

import typer

import riskbeam
from riskbeam.assignments import Assignments
from riskbeam.cli.app import (
    NOT_CERTIFIED,
    SCENE_HELP,
    DatasetFile,
    Out,
    Require,
    Scene,
    Scheduler,
    Set,
    Workers,
    app,
    terminal,
)
from riskbeam.errors import InputError
from riskbeam.simulate.jobs.chunks import Cluster

VarForm = Literal["conditional", "marginal"]


def _stage_command(name: str, figures: bool, summary: str) -> None:
    @app.command(name, help=summary)
    def command(
        scene: Scene = None,
        out: Out = None,
        overrides: Set = None,
        dataset: DatasetFile = None,
        workers: Workers = None,
        scheduler: Scheduler = None,
        require_certified: Require = False,
    ) -> None:
        results = riskbeam.run(
            scene,
            out,
            Assignments(overrides or []),
            figures=figures,
            dataset=dataset,
            workers=workers,
            scheduler=scheduler,
            verbose=True,
        )
        if require_certified and not results.certificate.certified:
            raise typer.Exit(NOT_CERTIFIED)


_stage_command("run", True, "Runs all three stages: dataset, calibrate, figures.")


@app.command()
def dataset(
    scene: Scene = None,
    out: Out = None,
    overrides: Set = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Ray-traces true and model channels into dataset.h5."""
    from riskbeam.pipeline.run import run_dataset

    run_dataset(scene, overrides or [], out, Cluster(workers, scheduler), terminal)


_stage_command("calibrate", False, "Chooses the policy and the beam map, and certifies them.")
_stage_command("figures", True, "Tests the policies; draws the figures and the report.")


@app.command("line-of-sight")
def line_of_sight(
    out: Out = None,
    var: Annotated[VarForm, typer.Option(help="The baseline's form.")] = "conditional",
) -> None:
    """Runs the paper's first experiment, and draws its Figure 1."""
    from riskbeam.pipeline.line_of_sight import run_line_of_sight

    run_line_of_sight(out, var, terminal)


# Unknown options pass, so that a value may be a negative number.
@app.command(context_settings={"ignore_unknown_options": True})
def sweep(
    scene: Annotated[str, typer.Argument(help=SCENE_HELP, metavar="SCENE")],
    key: Annotated[str, typer.Argument(help="A setting, such as risk.alpha.", metavar="KEY")],
    values: Annotated[list[str], typer.Argument(help="Its values.", metavar="VALUE...")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: results/NAME/sweep_KEY.")
    ] = None,
    overrides: Set = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Varies one setting, and writes a table and a figure."""
    from riskbeam.pipeline.sweep import run_sweep

    for unknown in (value for value in (scene, key, *values) if value.startswith("--")):
        raise InputError(f"sweep has no option {unknown}; see riskbeam sweep --help")
    run_sweep(scene, key, values, overrides or [], out, Cluster(workers, scheduler), terminal)


@app.command()
def compare(
    folders: Annotated[list[Path], typer.Argument(help="Folders of results.", metavar="DIR...")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: results/compare.")
    ] = None,
) -> None:
    """Puts several runs, predictions of coverage or twins in one table and figure."""
    riskbeam.run_compare(folders, out, verbose=True)


@app.command("scene")
def describe(
    scene: Annotated[str | None, typer.Argument(help=SCENE_HELP, metavar="[SCENE]")] = None,
    out: Out = None,
    overrides: Set = None,
) -> None:
    """Lists the bundled experiments, or checks and draws a scene."""
    from riskbeam.scenes.catalog import bundled, open_experiment

    if scene is None:
        terminal.table([list(row) for row in bundled().items()])
        return
    experiment = open_experiment(scene, overrides or [])
    from riskbeam.pipeline.scene import describe_scene

    describe_scene(experiment, out, terminal)
