"""The commands that trace many positions. Imports wait until one runs."""

from pathlib import Path
from typing import Annotated

import typer

import riskbeam
from riskbeam.assignments import Assignments
from riskbeam.cli.app import SCENE_HELP, Decimal, Out, Scheduler, Set, Workers, app

Positions = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A table with x, y or latitude, longitude; and perhaps z."),
]


@app.command()
def channels(
    scene: Annotated[str, typer.Argument(help=SCENE_HELP, metavar="SCENE")],
    positions: Positions = None,
    spacing: Annotated[
        float | None, typer.Option(metavar="METRES", help="Of a grid on the ground. Default: 2.")
    ] = None,
    subcarriers: Annotated[
        int | None, typer.Option(metavar="N", help="Across link.bandwidth_hz. Default: 64.")
    ] = None,
    deepmimo: Annotated[
        bool, typer.Option("--deepmimo", help="Also writes a DeepMIMO scenario.")
    ] = False,
    paths: Annotated[
        int | None, typer.Option(metavar="N", help="That DeepMIMO gets for a user. Default: 25.")
    ] = None,
    decimal: Decimal = None,
    out: Out = None,
    overrides: Set = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Ray-traces the channels at many positions into channels.h5, and draws their maps."""
    riskbeam.run_channels(
        scene,
        positions,
        out,
        Assignments(overrides or []),
        spacing=spacing,
        subcarriers=subcarriers,
        deepmimo=deepmimo,
        paths=paths,
        decimal=decimal,
        workers=workers,
        scheduler=scheduler,
        verbose=True,
    )


@app.command()
def coverage(
    scene: Annotated[str, typer.Argument(help=SCENE_HELP, metavar="SCENE")],
    positions: Positions = None,
    spacing: Annotated[
        float | None,
        typer.Option(metavar="METRES", help="Of a grid. Default: 2, or more for a wide area."),
    ] = None,
    decimal: Decimal = None,
    out: Out = None,
    overrides: Set = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Predicts RSRP, SINR and the best cell: a table, maps for a GIS, and a report."""
    riskbeam.run_coverage(
        scene,
        positions,
        out,
        Assignments(overrides or []),
        spacing=spacing,
        decimal=decimal,
        workers=workers,
        scheduler=scheduler,
        verbose=True,
    )
