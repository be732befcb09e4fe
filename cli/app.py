"""The program, and the options that its commands share."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from riskbeam import __version__
from riskbeam.console import Terminal

BAD_INPUT, NOT_CERTIFIED = 2, 3

app = typer.Typer(
    help="Ray-trace channels, pick beams that keep the worst losses low, and certify the risk.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
terminal = Terminal()

SCENE_HELP = "A bundled experiment's name, a TOML file, a Mitsuba XML file or a map."
Scene = Annotated[
    str | None, typer.Argument(help=f"{SCENE_HELP} Default: munich.", metavar="[SCENE]")
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Default: results/NAME.")]
Set = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Changes a setting.")
]
Workers = Annotated[
    int | None, typer.Option(min=1, max=512, metavar="N", help="Traces on a local Dask cluster.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Traces on an existing Dask cluster.")
]
DatasetFile = Annotated[
    Path | None, typer.Option("--dataset", metavar="FILE", help="Uses this file; traces nothing.")
]
Require = Annotated[
    bool, typer.Option("--require-certified", help="Exits with status 3 if not certified.")
]
Decimal = Annotated[
    Literal["point", "comma"] | None, typer.Option(help="Where the table leaves doubt.")
]


def _show_version(asked: bool) -> None:
    if asked:
        terminal.say(f"riskbeam {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Shows the version.")
    ] = False,
) -> None:
    pass
