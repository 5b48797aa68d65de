"""The instances, models and suites that come with the package."""

from pathlib import Path

from orbitbench.modeling.errors import InputError, suggest
from orbitbench.modeling.interop.cutest import collection
from orbitbench.registry import find_problem, problem_names

CLASSIC = Path(__file__).parent / "classic"
SUITES = Path(__file__).parent / "suites"


def instances_of(family: str) -> dict[str, Path]:
    """The files of one problem, of `classic` or of `cutest`, by full name."""
    if family == collection.FAMILY:
        return {f"{family}/{name}": file for name, file in collection.files().items()}
    if family == "classic":
        files = list(CLASSIC.glob("*.py"))
    else:
        folder = find_problem(family).bundled if family in problem_names() else None
        files = list(folder.glob("*.toml")) if folder else []
    return {f"{family}/{file.stem}": file for file in sorted(files, key=lambda file: file.stem)}


def bundled_instances() -> dict[str, Path]:
    """The file of every bundled instance and classic model, by full name."""
    families = [*problem_names(), "classic"]
    return {name: file for family in families for name, file in instances_of(family).items()}


def bundled_suites() -> dict[str, Path]:
    """The file of every bundled suite, by name."""
    return {file.stem: file for file in sorted(SUITES.glob("*.toml"))}


def find_instance(name: str) -> Path:
    """The file of a bundled instance, or an `InputError` with the nearest name."""
    if collection.is_cutest(name):
        return collection.find(name).file
    family = instances_of(name.partition("/")[0])
    if name in family:
        return family[name]
    known = family or bundled_instances()
    close = [full for full in known if name in full.split("/")]
    cure = f"Choose from: {', '.join(close)}." if close else suggest(name, known)
    raise InputError(f"'{name}' is not a bundled instance, nor a .toml, .py, .json or model file. {cure}")


def template_of(problem: str) -> str:
    """A commented instance file to start from."""
    found = find_problem(problem)
    if found.bundled is None or not found.template:
        raise InputError(f"'{problem}' has no instance file. Choose from: {', '.join(problem_names())}.")
    return (found.bundled / found.template).with_suffix(".toml").read_text(encoding="utf-8")


def first_line(file: Path) -> str:
    """A bundled file's summary."""
    return file.read_text(encoding="utf-8").partition("\n")[0].strip('#" ')
