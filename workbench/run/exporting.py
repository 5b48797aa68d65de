"""Writes a target's program as an .nl, .lp or .mps file."""

import re
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pyomo.core import maximize
from pyomo.repn.plugins.lp_writer import LPWriter
from pyomo.repn.plugins.mps import ProblemWriter_mps
from pyomo.repn.plugins.nl_writer import NLWriter

from orbitbench.modeling.errors import InputError, Stopped
from orbitbench.modeling.interop.pyomo import to_pyomo
from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.program import Program
from orbitbench.problems.schema import Instance
from orbitbench.registry import find_formulation, preferred_formulations
from orbitbench.results.files import PathLike, require_writable, write_atomically
from orbitbench.run.dispatch import Dispatcher
from orbitbench.run.options import accepts, valid_options
from orbitbench.run.targets import load_instance, located
from orbitbench.user_models.plain.instance import ModelInstance

ENDINGS = (".nl", ".lp", ".mps")


def export(
    target: Any,
    path: PathLike,
    *,
    formulation: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> None:
    """Write a model, or the first program that a formulation poses, in the format that the ending names.

    With no formulation named, the best one whose program fits the format is used.
    """
    ending = Path(path).suffix.lower()
    if ending not in ENDINGS:
        raise InputError(f"{path}: the ending should name a format. Choose from: {', '.join(ENDINGS)}.")
    require_writable(path)
    instance = load_instance(target, overrides)
    if formulation is None:
        candidates = [c for c in preferred_formulations(instance) if c.uses_solver]
        candidates = [c for c in candidates if accepts(c.function, options or {})] or candidates
    else:
        candidates = [find_formulation(instance.problem, formulation)]
    causes = []
    for candidate in candidates:
        with located(f"options of '{candidate.name}'"):
            chosen = valid_options(candidate.function, options or {})
        try:
            content = _written(_first_program(instance, candidate.function, chosen), ending)
        except Stopped as cause:
            causes.append(f"'{candidate.name}': {cause}")
        else:
            return write_atomically(path, content)
    raise InputError(f"{path}: nothing to write. {' '.join(causes) or 'No formulation calls a solver.'}")


class _Posed(BaseException):
    """Carries the program out of a formulation, past its own handlers."""


class _Interceptor(Dispatcher):
    def __call__(self, program: Program) -> Outcome:
        raise _Posed(program)


def _first_program(instance: Instance, function: Any, options: Mapping[str, Any]) -> Program:
    if isinstance(instance, ModelInstance) and accepts(function, {"scaling": False}):
        options = {**options, "scaling": False}  # the file is in the user's own units
    try:
        function(instance, _Interceptor(None, {}, 0, None, False), **options)
    except _Posed as posed:
        return posed.args[0]
    raise Stopped("unsupported", "It poses no program. Name a formulation that calls a solver.")


def _written(program: Program, ending: str) -> bytes:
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
    if program.kind != "linear" and (program.lifted is None or not program.lifted.norms.is_empty()):
        raise Stopped("unsupported", f"{draft.suffix} holds linear and quadratic programs only. Write .nl.")
    names = {
        model.x: _names(program.variables, program.lower.size, "x"),
        model.g: _names(program.constraints, program.constraint_lower.size, "g"),
    }

    def label(item: Any) -> str:
        known = names.get(item.parent_component()) if item.parent_component().is_indexed() else None
        return known[item.index()] if known else "objective" if item is model.f else item.local_name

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
        stem = re.sub(r"\W+", "_", name, flags=re.ASCII)[:200]
        stem = f"_{stem}" if re.match(r"(?i)\d|e(\d|$)|inf|nan", stem) else stem
        names[part] = [f"{stem}({index})" for index in range(len(names[part]))]
    return names if len(set(names)) == size else [f"{name}_{index}" for index, name in enumerate(names)]
