"""Writes a target's program as an .nl, .lp or .mps file."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pyomo.core import maximize
from pyomo.repn.plugins.lp_writer import LPWriter
from pyomo.repn.plugins.mps import ProblemWriter_mps
from pyomo.repn.plugins.nl_writer import NLWriter

from orbitbench.formulations.formulation import Formulation
from orbitbench.modeling.errors import InputError, Stopped
from orbitbench.modeling.interop.pyomo import to_pyomo
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.posed import Posed
from orbitbench.modeling.program import Program
from orbitbench.modeling.solving import solve_task
from orbitbench.modeling.strategies.record import NAMES
from orbitbench.modeling.strategies.task import Task
from orbitbench.problems.schema import Instance
from orbitbench.registry import find_formulation, ordered_formulations
from orbitbench.results.files import PathLike, require_writable, write_atomically
from orbitbench.results.result import Result
from orbitbench.run.formulating import formulate, hold, origin_of, pose
from orbitbench.run.options import accepts, formulation_options
from orbitbench.run.request import read_table
from orbitbench.run.targets import is_result_file, load_instance
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.dispatch import Dispatcher

ENDINGS = (".nl", ".lp", ".mps")
LONGEST_NAME = 200  # with its index, a name must fit the 255 characters that readers take


def export(
    target: Any,
    path: PathLike,
    *,
    formulation: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> None:
    """Write the model that `formulate` gives, in the format that the ending names.

    Args:
        target: As for `solve`. A posed model is written as it now stands.
        path: Ends in .nl, .lp or .mps.
        formulation: Default: the first whose model fits the format. Of a method, the first program that it
            poses is written.
        overrides: Instance keys by their dotted names, or a model's parameter values.
        options: For the formulation.
    """
    ending = Path(path).suffix.lower()
    if ending not in ENDINGS:
        raise InputError(f"{path}: the ending should name a format. Choose from: {', '.join(ENDINGS)}.")
    require_writable(path)
    overrides, options = read_table("overrides", overrides), read_table("options", options)
    causes = []
    for name, run in _writers(target, formulation, overrides, options):
        try:
            content = _file_content(_first_program(run), ending)
        except Stopped as cause:
            causes.append(f"'{name}': {cause}")
        else:
            return write_atomically(path, content)
    raise InputError(f"{path}: nothing to write. {' '.join(causes) or 'No formulation calls a solver.'}")


def _writers(
    target: Any, name: str | None, overrides: Mapping[str, Any], options: Mapping[str, Any]
) -> Iterator[tuple[str, Callable[[Solve], object]]]:
    """The ways to a program, best first: each a name, and a function that hands the program to `solve`."""
    if isinstance(target, Result) or is_result_file(target):
        target, overrides, options = formulate(target, name, overrides=overrides, options=options), {}, {}
    if isinstance(target, Posed):
        origin = origin_of(target)
        held = hold(target, name, options, {**origin.overrides, **overrides}, None)
        yield origin.formulation, partial(solve_task, held.task)
        return
    instance = load_instance(target, overrides)
    if name is None:
        candidates = [each for each in ordered_formulations(instance) if each.uses_solver]
        candidates.sort(key=lambda each: each.kind == "method")
        candidates = [each for each in candidates if accepts(each, options)] or candidates
    else:
        candidates = [find_formulation(instance.problem, name)]
    for each in candidates:
        yield each.name, partial(_run, instance, each, formulation_options(each, options))


def _run(instance: Instance, formulation: Formulation, options: Mapping[str, Any], solve: Solve) -> object:
    if formulation.kind == "method":
        return formulation.function(instance, solve, **options)
    return solve_task(Task(instance, pose(instance, formulation, options)), solve)


class _Intercepted(BaseException):
    """Carries a program out of the code that wants it solved, past that code's own handlers."""


class _Interceptor(Dispatcher):
    def __call__(self, program: Program) -> Outcome:
        raise _Intercepted(program)


def _first_program(run: Callable[[Solve], object]) -> Program:
    """The first program that `run` hands to a solver. No step acts, so it is in the model's own units."""
    try:
        run(_Interceptor(None, Settings(), without=NAMES))
    except _Intercepted as intercepted:
        return intercepted.args[0]
    raise Stopped("unsupported", "It poses no program. Name a formulation that calls a solver.")


def _file_content(program: Program, ending: str) -> bytes:
    """A program in the format of this ending. Raises `Stopped` if the format cannot hold it."""
    if not program.is_symbolic:
        raise Stopped("unsupported", "A black box has no equations. Name another formulation.")
    if program.body.objectives > 1:
        raise Stopped("unsupported", "The file holds one objective. Weigh the objectives into one.")
    model = to_pyomo(program)
    if program.maximize:
        model.f.set_value(-model.f.expr)
        model.f.sense = maximize
    with TemporaryDirectory() as folder:
        draft = Path(folder, f"program{ending}")
        if ending == ".nl":
            with draft.open("w") as file:
                NLWriter().write(model, file, linear_presolve=False, scale_model=False)
        else:
            _write_matrices(program, model, draft)
        return draft.read_bytes()


def _write_matrices(program: Program, model: Any, draft: Path) -> None:
    """Write a program's Pyomo model as .lp or .mps, under the program's own names."""
    if program.kind != "linear" and (program.lifted is None or not program.lifted.norms.is_empty()):
        raise Stopped("unsupported", f"{draft.suffix} holds linear and quadratic programs only. Write .nl.")
    names = {
        model.x: _names(program.variables, program.lower.size, "x"),
        model.g: _names(program.constraints, program.constraint_lower.size, "g"),
    }

    def label(item: Any) -> str:
        component = item.parent_component()
        if component.is_indexed() and names.get(component):
            return names[component][item.index()]
        return "objective" if item is model.f else item.local_name

    if draft.suffix == ".mps":
        model.name = "program FREE"  # or CBC reads some lines by fixed columns
        options = {"labeler": label, "skip_objective_sense": not program.maximize}  # GLPK refuses a sense
        ProblemWriter_mps(int_marker=True)(model, str(draft), lambda _: True, options)
    else:
        with draft.open("w") as file:
            LPWriter().write(model, file, labeler=label)


def _names(parts: Mapping[str, slice], size: int, letter: str) -> list[str]:
    """As `z(0)`, with the user's names as far as the formats allow them, and all different."""
    names = [f"{letter}({index})" for index in range(size)]
    for name, part in parts.items():
        stem = re.sub(r"\W+", "_", name, flags=re.ASCII)[:LONGEST_NAME]
        stem = f"_{stem}" if re.match(r"(?i)\d|e(\d|$)|inf|nan", stem) else stem
        names[part] = [f"{stem}({index})" for index in range(len(names[part]))]
    return names if len(set(names)) == size else [f"{name}_{index}" for index, name in enumerate(names)]
