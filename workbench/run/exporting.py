"""Writes a target's program as an .nl, .lp or .mps file."""

import gzip
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from orbitbench.formulations.formulation import Formulation
from orbitbench.modeling.errors import InputError, Stopped
from orbitbench.modeling.interop.files.matrix_writers import write_lp, write_mps
from orbitbench.modeling.named.named_program import NamedProgram
from orbitbench.modeling.named.standard_form import named_program
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.posed import Posed
from orbitbench.modeling.program import Program
from orbitbench.modeling.solving import is_control, solve_task
from orbitbench.modeling.strategies.record import NAMES
from orbitbench.modeling.strategies.task import Task
from orbitbench.problems.reading.paths import user_path
from orbitbench.problems.schema import Instance
from orbitbench.registry import find_formulation, ordered_formulations
from orbitbench.results.files import PathLike, require_writable, write_atomically
from orbitbench.results.result import Result
from orbitbench.run.formulating import formulate, hold, origin_of, pose
from orbitbench.run.model_files import ENDINGS, without_gz
from orbitbench.run.options import accepts, formulation_options
from orbitbench.run.request import read_table
from orbitbench.run.targets import is_result_file, load_instance
from orbitbench.run.turns import turn
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.dispatch import Dispatcher


@turn()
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
        path: Ends in .nl, .mps, .qps or .lp, and may add .gz. Names go beside an .nl, in .col and .row.
        formulation: Default: the first whose model fits the format. Of a method, the first program that it
            poses is written.
        overrides: Instance keys by their dotted names, or a model's parameter values.
        options: For the formulation.
    """
    plain = without_gz(path)
    ending = plain.suffix.lower()
    if ending not in ENDINGS:
        raise InputError(f"{path}: the ending should name a format. Choose from: {', '.join(ENDINGS)}.")
    require_writable(path)
    overrides, options = read_table("overrides", overrides), read_table("options", options)
    causes = []
    for name, run in _writers(target, formulation, overrides, options):
        try:
            texts = _file_contents(_first_program(run), ending)
        except Stopped as cause:
            causes.append(f"'{name}': {cause}")
            continue
        content = texts.pop(ending).encode()
        is_packed = plain != user_path(path)
        write_atomically(path, gzip.compress(content, mtime=0) if is_packed else content)
        for other_ending, names in texts.items():
            write_atomically(plain.with_suffix(other_ending), names)
        return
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
        yield origin.formulation, partial(_hand_over, held.task)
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
    return _hand_over(Task(instance, pose(instance, formulation, options)), solve)


def _hand_over(task: Task[Any], solve: Solve) -> object:
    """A control problem becomes a program on its way to a solver. A plain model is one already."""
    if is_control(task.posed.model):
        return solve_task(task, solve)
    raise _Intercepted(named_program(task.posed.model, task.parameters))


class _Intercepted(BaseException):
    """Carries a program out of the code that wants it solved, past that code's own handlers."""


class _Interceptor(Dispatcher):
    def __call__(self, program: Program) -> Outcome:
        raise _Intercepted(NamedProgram.of(program))


def _first_program(run: Callable[[Solve], object]) -> NamedProgram:
    """The first program that `run` hands to a solver. No step acts, so it is in the model's own units."""
    try:
        run(_Interceptor(None, Settings(), without=NAMES))
    except _Intercepted as intercepted:
        return intercepted.args[0]
    raise Stopped("unsupported", "It poses no program. Name a formulation that calls a solver.")


def _file_contents(named: NamedProgram, ending: str) -> dict[str, str]:
    """The texts of a model's files, by ending. Raises `Stopped` if the format cannot hold it."""
    program = named.program
    if not program.is_symbolic:
        raise Stopped("unsupported", "A black box has no equations. Name another formulation.")
    if program.body.objectives > 1:
        raise Stopped("unsupported", "The file holds one objective. Weigh the objectives into one.")
    if ending == ".nl":
        from orbitbench.modeling.interop.files.nl_writer import write_nl  # Pyomo is slow to import

        return write_nl(named)
    return {ending: write_lp(program) if ending == ".lp" else write_mps(program, named.name)}
