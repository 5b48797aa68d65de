"""No name, argument or flag of a released interface disappears.

`tests/interface/` has a record of each release, which is never rewritten. To add one, run this file with
the release installed:

    python tests/test_interface.py PATH/TO/ITS/docs > tests/interface/NAME.json
"""

import contextlib
import inspect
import io
import json
import re
import sys
from pathlib import Path
from pkgutil import resolve_name

import pytest
import typer
from pydantic import BaseModel

import orbitbench as ob
from orbitbench.cli import app
from orbitbench.registry import find_problem

RECORDS = sorted((Path(__file__).parent / "interface").glob("*.json"))
IMPORTED_BY_THE_MANUAL = [
    "orbitbench.problems.check:Check",
    "orbitbench.problems.check:Residual",
    "orbitbench.problems.problem:Problem",
    "orbitbench.problems.schema:Instance",
    "orbitbench.problems.schema:Solution",
    "orbitbench.solvers.conformance:check_backend",
]


def arguments(function):
    """Each way to pass an argument: `name=` by keyword, `2: name` by position, `name?` by leaving it out."""
    for position, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.name in ("self", "cls"):
            continue
        if argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            yield "*" if argument.kind is argument.VAR_POSITIONAL else "**"
            continue
        if argument.kind is not argument.POSITIONAL_ONLY:
            yield f"{argument.name}="
        if argument.kind is not argument.KEYWORD_ONLY:
            yield f"{position}: {argument.name}"
        yield f"needs {argument.name}" if argument.default is argument.empty else f"{argument.name}?"


def python_names(is_documented):
    for path in [*(f"orbitbench:{name}" for name in ob.__all__), *IMPORTED_BY_THE_MANUAL]:
        thing = resolve_name(path)
        if not inspect.isclass(thing):
            yield path, arguments(thing)
        elif issubclass(thing, Exception):
            yield f"{path} is a", (base.__name__ for base in thing.__mro__)
            yield path, arguments(thing.__init__)
        else:
            yield from class_names(path, thing, is_documented)


def class_names(path, kind, is_documented):
    fields = [name for base in kind.__mro__ for name in vars(base).get("__annotations__", ())]
    ours = {*dir(kind), *fields} - set(dir(BaseModel) if issubclass(kind, BaseModel) else ())
    members = {name for name in ours if not name.startswith("_") and is_documented(name)}
    yield f"{path} has", sorted(members)
    if kind is not ob.Result:  # only the workbench makes one
        yield path, arguments(kind)
    for name in sorted(members):
        if callable(member := getattr(kind, name, None)):
            yield f"{path}.{name}", arguments(member)


def flags():
    root = typer.main.get_command(app)
    for name, command in {"": root, **root.commands}.items():
        names = [flag for each in command.params for flag in (*each.opts, *each.secondary_opts)]
        yield f"orbitbench {name}".strip(), [flag for flag in names if flag.startswith("-")]


def listed(what):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        app(["list", what, "--json"], standalone_mode=False)
    return json.loads(printed.getvalue())


def schema_keys(schema):
    """The keys of a pydantic model and of the models within it, whatever those are called."""
    for name, field in schema.model_fields.items():
        yield field.alias or name
        kinds = [field.annotation]
        for kind in kinds:
            kinds += getattr(kind, "__args__", ())
            if inspect.isclass(kind) and issubclass(kind, BaseModel) and kind is not schema:
                yield from (f"{name}.{key}" for key in schema_keys(kind))


def bundled_names():
    for what in ("instances", "solvers", "suites"):
        yield what, [row["name"] for row in listed(what)]
    for row in listed("analyses"):
        yield f"analysis {row['name']}", re.findall(r"\w+", row["options"])
    for row in listed("formulations"):
        yield f"formulation {row['problem']} {row['name']}", re.findall(r"\w+", row["options"])
    for row in listed("problems"):
        problem = find_problem(row["name"])
        yield f"figures of {problem.name}", problem.figures
        yield f"keys of {problem.name}", schema_keys(problem.instance)
        yield f"solution of {problem.name}", schema_keys(problem.solution)


def describe_interface(is_documented=lambda name: True):
    """What the installed release offers: for each function, class, command and table, its words."""
    parts = [*python_names(is_documented), *flags(), *bundled_names()]
    return {owner: list(words) for owner, words in parts}


def broken_promises(released, present):
    broken = [f"{owner} is gone" for owner in released if owner not in present]
    for owner in released.keys() & present.keys():
        needed = {word for word in present[owner] if word.startswith("needs ")}
        offered = {word for word in released[owner] if not word.startswith("needs ")}
        broken += [f"{owner} lost {word}" for word in offered - set(present[owner])]
        broken += [f"{owner} {word}" for word in needed - set(released[owner])]
    return sorted(broken)


@pytest.mark.parametrize("record", RECORDS, ids=lambda record: record.stem)
def test_a_released_interface_is_still_offered(record):
    assert broken_promises(json.loads(record.read_text(encoding="utf-8")), describe_interface()) == []


@pytest.mark.parametrize(
    ("changed", "breaks"),
    [
        (lambda target, solver=None, seed=0, *, mode="raw": None, False),
        (lambda target=None, solver=None, seed=0: None, False),
        (lambda target, solver=None: None, True),
        (lambda target, backend=None, seed=0: None, True),
        (lambda target, seed=0, solver=None: None, True),
        (lambda target, solver=None, *, seed=0: None, True),
        (lambda target, solver, seed=0: None, True),
        (lambda target, solver=None, seed=0, *, mode: None, True),
    ],
)
def test_a_change_that_breaks_a_call_is_noticed(changed, breaks):
    released = {"solve": list(arguments(lambda target, solver=None, seed=0: None))}
    assert bool(broken_promises(released, {"solve": list(arguments(changed))})) == breaks
    assert broken_promises(released, {}) == ["solve is gone"]


if __name__ == "__main__":
    manual = "".join(page.read_text(encoding="utf-8") for page in Path(sys.argv[1]).rglob("*.md"))
    interface = describe_interface(lambda name: re.search(rf"[`.]{name}\b", manual))
    lines = [f"  {json.dumps(owner)}: {json.dumps(words)}" for owner, words in interface.items()]
    print("{\n" + ",\n".join(lines) + "\n}")
