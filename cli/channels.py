"""The command that streams channels. Imports wait until it runs."""

from pathlib import Path
from typing import Annotated

import typer

from riskbeam.cli.app import SCENE_HELP, Out, Scheduler, Set, Workers, app, terminal
from riskbeam.cli.measurements import Decimal
from riskbeam.simulate.jobs.chunks import Cluster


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
    decimal: Annotated[Decimal | None, typer.Option(help="Where the table leaves doubt.")] = None,
    out: Out = None,
    overrides: Set = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Ray-traces the channels at many positions into channels.h5, and draws their maps."""
    from riskbeam.scenes.catalog import open_experiment
    from riskbeam.simulate.streaming.request import ChannelRequest

    notation = decimal and decimal.value
    request = ChannelRequest(positions, spacing, subcarriers, deepmimo, paths, notation)
    experiment, cluster = open_experiment(scene, overrides or []), Cluster(workers, scheduler)
    from riskbeam.pipeline.channels import run_channels  # loads Sionna

    run_channels(experiment, request, out, cluster, terminal)
