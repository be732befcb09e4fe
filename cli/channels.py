"""The command that streams channels. Imports wait until it runs."""

from pathlib import Path
from typing import Annotated

import typer

import riskbeam
from riskbeam.assignments import Assignments
from riskbeam.cli.app import SCENE_HELP, Decimal, Out, Scheduler, Set, Workers, app


@app.command()
def channels(
    scene: Annotated[str, typer.Argument(help=SCENE_HELP, metavar="SCENE")],
    positions: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table with x, y and perhaps z.")
    ] = None,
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
