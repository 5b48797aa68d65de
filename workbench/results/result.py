"""The record of one run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from orbitbench.formulations.formulation import FormulationKind
from orbitbench.modeling.errors import InputError
from orbitbench.modeling.strategies.record import Call, Mode
from orbitbench.problems.check import BoundKind, Check, Optimality
from orbitbench.problems.reading.documents import read_json, require_known_format
from orbitbench.problems.schema import Instance, Solution
from orbitbench.registry import find_problem
from orbitbench.results import display, records
from orbitbench.results.changed_model import ChangedModel
from orbitbench.results.files import PathLike, csv_text, json_text, plain, write_atomically
from orbitbench.results.format import FORMAT, StoredCheck, StoredResult, StoredStart, StoredTrace, Timing
from orbitbench.results.plotting import PLAN_ENDINGS, draw, require_answer_ending
from orbitbench.run.targets import instance_from_data, located
from orbitbench.run.verdict import Status

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """What was run, how it ended, and what the checker found.

    `solve` and `load_result` give one, and `print(result)` shows the verdict and the solution. The manual's
    page "Files" describes every field.

    Attributes:
        status: `solved` if the run ended normally and the checker accepts its answer. Otherwise `infeasible`,
            `unbounded`, `rejected`, `limit`, `failed` or `unsupported`.
        message: Why the run ended so, and what to try.
        solution: The answer, with the problem's own fields; None if there is none. For a user's model,
            `solution[name]` is the value of a variable, a state or a control.
        check: The checker's findings: whether the answer `passed`, and each of the `residuals`.
        formulation: The name of the formulation or method, whose `options` are kept as they were given.
        solver: The solver that ran, with its `solver_options`: `none` if none was called, and `a + b` if the
            programs went to several.
        solver_status: How the solver ended, in its library's words.
        mode: `robust` or `raw`.
        steps: The names of the steps and reductions that acted.
        calls: A record of each call of a solver, with its options, sizes, status, counts and time.
        timing: The seconds spent on building, solving and checking, as `build_s`, `solve_s` and `check_s`.
        iterations: Summed over the calls; None if no solver counted them.
        evaluations: Of the objective, summed likewise, as are `gradients`, `jacobians` and `hessians`.
        history: The objective by iteration, as the solver saw it in the call that gave the answer.
    """

    format: ClassVar[int] = FORMAT

    problem: str
    name: str
    stated: Instance | Mapping[str, Any]  # a stored instance stays plain data until it is needed
    formulation: str
    kind: FormulationKind | None
    solver: str
    options: Mapping[str, Any]
    solver_options: Mapping[str, Any]
    seed: int
    time_limit_s: float | None
    max_evaluations: int | None = None
    mode: Mode
    without: Sequence[str]
    steps: Sequence[str]
    calls: Sequence[Call]
    status: Status
    message: str
    false_claim: bool = False
    """Whether the checker refuted what a solver or method claimed. A coarse mesh is no false claim."""
    solver_status: str
    check: Check
    timing: Timing
    iterations: int | None
    evaluations: int | None
    gradients: int | None = None
    jacobians: int | None = None
    hessians: int | None = None
    history: Sequence[float | None]
    stored_starts: Sequence[StoredStart] = ()
    stored_trace: StoredTrace | None = None
    solution: Any
    model_duals: Mapping[str, Any] | None
    changed_model: ChangedModel | None
    certificate: Mapping[str, Any] | None
    environment: Mapping[str, Any]
    stated_gap: float | None = None  # as a file has them: `gap` and `optimality` follow from the check
    stated_optimality: Optimality | None = None

    @cached_property
    def instance(self) -> Instance:
        """The question that was asked."""
        if isinstance(self.stated, Instance):
            return self.stated
        with located("instance"):
            return instance_from_data({"problem": self.problem, **self.stated}, None)

    @property
    def objective(self) -> float | None:
        """The objective as the checker computed it; None without a solution."""
        return self.check.objective

    @property
    def bound(self) -> float | None:
        """A bound on the optimum, if one is known."""
        return self.check.bound

    @property
    def bound_kind(self) -> BoundKind | None:
        """Whose word the bound is: `proven` by the checker, `claimed` by a solver, or `sampled`."""
        return None if self.bound is None else self.check.bound_kind

    @property
    def gap(self) -> float | None:
        """The relative distance from an accepted objective to the bound."""
        return self.check.gap

    @property
    def optimality(self) -> Optimality | None:
        """How much the checker has shown: `global`, `stationary` or `feasible`; None if the check failed."""
        return self.check.optimality

    @property
    def duals(self) -> Mapping[str, Any]:
        """By constraint name, the derivative of the optimal objective by the right-hand side."""
        return getattr(self.solution, "duals", None) or self.model_duals or {}

    @cached_property
    def trace(self) -> pd.DataFrame | None:
        """With `trace=True`, the `evaluations`, `time_s`, `objective` and `violation` along the run."""
        return None if self.stored_trace is None else records.trace_table(self.stored_trace)

    @cached_property
    def starts(self) -> pd.DataFrame:
        """A row for each start, if there were several. `optimum` numbers the distinct optima from 1."""
        return records.starts_table(self.stored_starts)

    def plot(self, figure: str | None = None) -> Figure:
        """Draw the solution.

        Args:
            figure: The name of one of the problem's figures, or `convergence` for the solver's history.
                Default: the usual one for the instance.

        Returns:
            A Matplotlib figure.
        """
        figures = {}
        if self.solution is not None:
            figures = {name: partial(self._draw, f) for name, f in find_problem(self.problem).figures.items()}
            figure = figure or self.instance.usual_figure
        if self.history:
            figures.setdefault("convergence", partial(display.convergence, self))
        if not figures:
            raise InputError(f"There is nothing to plot: the run is {self.status} and has no solution.")
        return draw(figures, figure)

    def _draw(self, function: Any) -> Figure:
        function = resolve_name(function) if isinstance(function, str) else function
        return function(self.instance, self.solution)

    def save(self, path: PathLike) -> None:
        """Write the result to a file. An earlier file is replaced only once the new one is whole.

        Args:
            path: A name that ends in .csv gets the solution's table, and one in .opm the burns of a
                correction, as a CCSDS Orbit Parameter Message. Any other gets the whole result as JSON,
                which `load_result` opens.
        """
        require_answer_ending(path)
        ending = Path(path).suffix.lower().removeprefix(".")
        if ending in PLAN_ENDINGS:
            with located(path):
                text = self._write_plan(ending)
            return write_atomically(path, text)
        if ending != "csv":
            return write_atomically(path, json_text(self.to_data()))
        if self.solution is None or not (table := self.solution.table()):
            raise InputError(f"{path}: this result has no table to write. Save it as .json.")
        return write_atomically(path, csv_text(table))

    def _write_plan(self, ending: str) -> str:
        if not (writer := find_problem(self.problem).writers.get(ending)):
            raise InputError(f"'{self.problem}' has no such file. Write a .json or a .csv file.")
        if not self.check.passed:
            raise InputError(f"the run is {self.status}, and has no plan to fly. Save it as .json.")
        return resolve_name(writer)(self.instance, self.solution)

    def to_data(self) -> dict[str, Any]:
        """The result as strict JSON data."""
        special = {
            "instance": self.stated.to_data() if isinstance(self.stated, Instance) else self.stated,
            "check": StoredCheck.data_of(self.check),
            "calls": [vars(call) for call in self.calls],
            "changed_model": None if self.changed_model is None else self.changed_model.to_data(),
            "starts": [start.to_data() for start in self.stored_starts],
            "trace": None if self.stored_trace is None else self.stored_trace.to_data(),
            "timing": self.timing.to_data(),
            "solution": None if self.solution is None else self.solution.to_data(),
        }
        return plain({k: special[k] if k in special else getattr(self, k) for k in StoredResult.model_fields})

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Result:
        """The result that `to_data` gave, in this release or an earlier one."""
        require_known_format(data, FORMAT)
        stored = StoredResult.from_data(data)
        solution: Solution | None = None
        with located("problem"):
            problem = find_problem(stored.problem)
        if stored.instance.get("problem", stored.problem) != stored.problem:
            raise InputError(f"instance.problem: should be '{stored.problem}', as the result's own.")
        if stored.solution is not None:
            with located("solution"):
                solution = problem.solution.from_data(stored.solution)
        fields = {key: value for key, value in stored if key in cls.__dataclass_fields__ and key != "format"}
        fields.update(stated=stored.instance, check=stored.verdict(), solution=solution)
        fields.update(stated_gap=stored.gap, stated_optimality=stored.optimality)
        if stored.false_claim is None:
            fields["false_claim"] = stored.status == "rejected"
        fields.update(stored_starts=stored.starts, stored_trace=stored.trace)
        fields["calls"] = [Call(**dict(call)) for call in stored.calls]
        if stored.model_duals is not None:
            fields["model_duals"] = _with_arrays(stored.model_duals)
        if stored.changed_model is not None:
            fields["changed_model"] = ChangedModel.from_data(**dict(stored.changed_model))
        return cls(**fields)

    def __reduce__(self) -> tuple[Any, ...]:
        """CasADi's symbols cannot be pickled, so a result goes between processes as its data."""
        return Result.from_data, (self.to_data(),)

    def __repr__(self) -> str:
        return display.result_text(self)

    def _repr_html_(self) -> str:
        return display.result_html(self)


def _with_arrays(named: Mapping[str, Any]) -> dict[str, Any]:
    """Stored values by name, with each list an array again."""
    try:
        return {
            name: np.array(value, float) if isinstance(value, list) else value
            for name, value in named.items()
        }
    except (TypeError, ValueError):
        raise InputError("model_duals: should hold numbers, or arrays of them.") from None


def load_result(path: PathLike) -> Result:
    """Open a stored result. No code in the file is run.

    Args:
        path: A JSON file that `Result.save` or a benchmark wrote, in this release or an earlier one.

    Returns:
        The result as the file states it. `check` tests it again.
    """
    data = read_json(path)
    with located(path):
        if not isinstance(data, dict):
            raise InputError("is not a result: it should hold one JSON object.")
        return Result.from_data(data)
