"""The flags that several commands share, and how their values are read."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from orbitbench.modeling.errors import InputError

Target = Annotated[
    str,
    Argument(metavar="TARGET", help="A bundled instance, a .toml file, or a .py file that defines `model`."),
]
FormulationName = Annotated[
    str | None, Option("--formulation", metavar="NAME", help="Default: the best for the instance.")
]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override an instance key (dotted) or a model's parameter."),
]
Options = Annotated[
    list[str] | None, Option("--option", metavar="KEY=VALUE", help="An option of the formulation.")
]
ModeName = Annotated[
    str | None,
    Option("--mode", metavar="MODE", help="robust, the default, or raw: one model, one call, no help."),
]
Without = Annotated[
    list[str] | None,
    Option("--without", metavar="STEP", help="A step not to take. See `orbitbench list steps`."),
]
MaxEvaluations = Annotated[
    str | None,
    Option("--max-evaluations", metavar="N", help="Of the objective: a number, or such as '100(n+1)'."),
]
Trace = Annotated[bool, Option("--trace", help="Record each iteration and improvement in the result.")]
Plugins = Annotated[
    list[Path] | None,
    Option("--plugin", metavar="FILE", help="Run this Python file first, for what it registers."),
]
AsJson = Annotated[bool, Option("--json", help="Print JSON and nothing else.")]
Out = Annotated[
    Path | None,
    Option("--out", metavar="FILE", help="Write JSON; for .csv the table; for .opm a correction's burns."),
]
Plot = Annotated[Path | None, Option("--plot", metavar="FILE", help="Write a figure: .png, .pdf or .svg.")]
FigureName = Annotated[
    str | None, Option("--figure", metavar="NAME", help="Which figure; default the first.")
]


def read_pairs(flag: str, texts: list[str] | None) -> dict[str, Any]:
    """The values that a repeated `flag` gives as KEY=VALUE, by key."""
    values = {}
    for text in texts or ():
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            raise InputError(f"{flag} {text}: should be KEY=VALUE.")
        values[key.strip()] = _read_value(value.strip())
    return values


def read_step_names(texts: list[str] | None) -> list[str] | None:
    """The steps that `--without` names, by repeating the flag or with commas. None if it was not given."""
    return [name.strip() for text in texts for name in text.split(",") if name.strip()] if texts else None


def _read_value(text: str) -> Any:
    """A TOML value where the text is one, else the text. No text at all removes a key."""
    import tomllib

    if not text:
        return None
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        pass
    try:
        return float(text) if text[0] in "+-.0123456789" else text  # TOML lacks .5 and 1.
    except ValueError:
        return text


def load_plugins(files: list[Path] | None) -> None:
    """Run the files of `--plugin`, for what they register."""
    from orbitbench.run.python_files import run_python_file

    for file in files or ():
        run_python_file(file)
