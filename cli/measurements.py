"""The commands that read tables. Imports wait until a command runs."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from riskbeam.cli.app import NOT_CERTIFIED, Out, Require, Set, app, show, terminal

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="Holds beam_map.json.")]
Sweeps = Annotated[
    Path, typer.Argument(metavar="SWEEPS.csv", help="Has x, y and beam_0 ... beam_K.")
]
Uncertified = Annotated[
    bool, typer.Option("--allow-uncertified", help="Uses a map that missed its target.")
]


class Decimal(StrEnum):
    point = "point"
    comma = "comma"


@app.command()
def select(
    folder: Folder,
    positions: Annotated[
        Path, typer.Argument(metavar="POSITIONS.csv", help="Has x, y or latitude, longitude.")
    ],
    allow_uncertified: Uncertified = False,
    decimal: Annotated[Decimal | None, typer.Option(help="Where the table leaves doubt.")] = None,
) -> None:
    """Prints a table of positions with the beam for each."""
    from riskbeam.formats.beam_map import open_beam_map
    from riskbeam.pipeline.select import select_for_table

    beam_map = open_beam_map(folder, allow_uncertified=allow_uncertified)
    if not beam_map.certified:
        terminal.warn("this beam map is not certified")
    pieces = select_for_table(beam_map, positions, decimal and decimal.value, terminal)
    sys.stdout.buffer.writelines(pieces)
    sys.stdout.flush()


@app.command()
def measured(
    sweeps: Sweeps,
    scene: Annotated[
        str | None, typer.Option(metavar="SITE", help="Traces the model there: no row trains it.")
    ] = None,
    out: Out = None,
    overrides: Set = None,
    require_certified: Require = False,
) -> None:
    """Certifies a policy and a beam map from a drive test."""
    from riskbeam.pipeline.measured import run_measured

    show(run_measured(sweeps, scene, overrides or [], out, terminal), require_certified)


@app.command()
def monitor(
    folder: Folder,
    sweeps: Sweeps,
    overrides: Set = None,
    finished: Annotated[
        bool, typer.Option("--finished", help="The file is whole: its last drive counts too.")
    ] = False,
    restart: Annotated[
        bool, typer.Option("--restart", help="Forgets the evidence and any alarm.")
    ] = False,
    allow_uncertified: Uncertified = False,
) -> None:
    """Bets against a beam map's certificate on new sweeps; status 3 on an alarm."""
    from riskbeam.pipeline.monitor import watch_map

    flags = {"finished": finished, "restart": restart, "allow_uncertified": allow_uncertified}
    if watch_map(folder, sweeps, overrides or [], terminal, **flags).alarm:
        raise typer.Exit(NOT_CERTIFIED)
