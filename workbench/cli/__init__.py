"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import sys
from collections.abc import Callable
from typing import Annotated

import typer

from orbitbench import __version__
from orbitbench.cli import benchmark_commands, commands
from orbitbench.modeling.errors import InputError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["--help", "-h"]},
)
COMMANDS: dict[str, Callable[..., None]] = {
    "list": commands.list_names,
    "new": commands.new,
    "solve": commands.solve,
    "check": commands.check,
    "show": commands.show_model,
    "export": commands.export,
    "analyze": commands.analyze,
    "bench": benchmark_commands.bench,
    "report": benchmark_commands.report,
    "compare": benchmark_commands.compare,
}
for name, command in COMMANDS.items():
    app.command(name)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"orbitbench {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """An optimization workbench for spacecraft guidance, where every answer is checked.

    Exit status: 0, a solution passed its check; 1, none did; 2, bad input or usage.

    Example: orbitbench solve gyro/quarter-turn
    """


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name in another script must not crash a legacy terminal
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="orbitbench")
    except InputError as error:
        print(f"orbitbench: {error}", file=sys.stderr)
        sys.exit(2)
