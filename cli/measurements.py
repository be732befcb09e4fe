"""The commands that read tables. Imports wait until a command runs."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import riskbeam
from riskbeam.assignments import Assignments
from riskbeam.cli.app import NOT_CERTIFIED, SCENE_HELP, Decimal, Out, Require, Set, app, terminal

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="Holds beam_map.json.")]
Sweeps = Annotated[
    Path, typer.Argument(metavar="SWEEPS.csv", help="Has x, y and beam_0 ... beam_K.")
]
Uncertified = Annotated[
    bool, typer.Option("--allow-uncertified", help="Uses a map that missed its target.")
]


@app.command()
def select(
    folder: Folder,
    positions: Annotated[
        Path, typer.Argument(metavar="POSITIONS.csv", help="Has x, y or latitude, longitude.")
    ],
    allow_uncertified: Uncertified = False,
    decimal: Decimal = None,
) -> None:
    """Prints a table of positions with the beam for each."""
    from riskbeam.formats.beam_map import caveats, read_beam_map
    from riskbeam.pipeline.select import select_for_table

    beam_map = read_beam_map(folder, allow_uncertified)[0]
    terminal.warn(*caveats(beam_map))
    pieces = select_for_table(beam_map, folder, positions, decimal, terminal)
    try:
        sys.stdout.buffer.writelines(pieces)
        sys.stdout.flush()
    except OSError as error:
        error.filename = "the output, which is cut short"
        raise


@app.command()
def measured(
    sweeps: Sweeps,
    scene: Annotated[
        str | None, typer.Option(metavar="SITE", help="Traces the model there: no row trains it.")
    ] = None,
    survey: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Takes one sweep for each of its spots.")
    ] = None,
    out: Out = None,
    overrides: Set = None,
    require_certified: Require = False,
) -> None:
    """Certifies a policy and a beam map from a drive test."""
    settings = Assignments(overrides or [])
    results = riskbeam.run_measured(sweeps, out, settings, scene=scene, survey=survey, verbose=True)
    if require_certified and not results.certificate.certified:
        raise typer.Exit(NOT_CERTIFIED)


@app.command()
def fit(
    scene: Annotated[str, typer.Argument(help=SCENE_HELP, metavar="SCENE")],
    table: Annotated[
        Path, typer.Argument(metavar="TABLE", help="Positions, with cells' RSRP or beams' powers.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: results/NAME_twin.")
    ] = None,
    overrides: Set = None,
) -> None:
    """Fits a scene to measurements. The twin is a SCENE for every other command."""
    riskbeam.run_fit(scene, table, out, Assignments(overrides or []), verbose=True)


@app.command()
def survey(
    scene: Annotated[str, typer.Argument(help=SCENE_HELP, metavar="SCENE")],
    spots: Annotated[int, typer.Option(metavar="N", help="How many to draw.")],
    positions: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The places that can be reached.")
    ] = None,
    decimal: Decimal = None,
    out: Out = None,
    overrides: Set = None,
) -> None:
    """Draws places to measure at random, and orders them into a walk."""
    settings = Assignments(overrides or [])
    riskbeam.run_survey(scene, spots, positions, out, settings, decimal=decimal, verbose=True)


@app.command()
def accept(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Holds survey.json.")],
    table: Annotated[
        Path, typer.Argument(metavar="TABLE", help="The whole log: positions, RSRP and SINR.")
    ],
    overrides: Set = None,
) -> None:
    """Certifies an area's coverage from a survey's walk; status 3 if it is not accepted."""
    if not riskbeam.run_accept(folder, table, Assignments(overrides or []), verbose=True).accepted:
        raise typer.Exit(NOT_CERTIFIED)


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
    flags = {"finished": finished, "restart": restart, "allow_uncertified": allow_uncertified}
    if riskbeam.monitor(folder, sweeps, Assignments(overrides or []), verbose=True, **flags).alarm:
        raise typer.Exit(NOT_CERTIFIED)
