"""An optimal control problem as a user declares it: in one phase, or in several."""

from collections.abc import Mapping
from copy import copy
from typing import Any, Self

import casadi as ca
import numpy as np

from orbitbench.modeling.control.declaring.display import lines
from orbitbench.modeling.control.declaring.links import find_namesakes
from orbitbench.modeling.control.declaring.phase import Declarer, Phase, name_constraint
from orbitbench.modeling.control.declaring.quantities import (
    Quantity,
    read_duration,
    read_guess,
    read_limits,
    read_shape,
    read_sized,
)
from orbitbench.modeling.control.declaring.standard_form import standard_form
from orbitbench.modeling.control.declaring.statement import Link, PhaseStatement, Statement
from orbitbench.modeling.control.options import MAX_PHASES, TOLERANCE
from orbitbench.modeling.control.phases import PhasedProblem
from orbitbench.modeling.control.problem import GUESS_SAMPLES, ControlProblem
from orbitbench.modeling.declaring.comparison import read_constraint
from orbitbench.modeling.declaring.mistakes import mistake, user_line
from orbitbench.modeling.declaring.symbols import read_name, read_numbers, require_constraint
from orbitbench.modeling.errors import InputError, suggest
from orbitbench.modeling.expressions.printing import Line, as_latex, as_text

# Of the tolerance: the checker's flight is no more accurate, and a looser one would pass wrong answers.
TIGHTEST = 1e-9
LOOSEST = 0.01


class ControlModel(Declarer):
    """What a model of one phase and a model of several have in common."""

    def __init__(self, name: str, tolerance: float) -> None:
        self.name = read_name(name)
        self.tolerance = float(read_numbers(tolerance, (), "the tolerance")[0])
        if not TIGHTEST <= self.tolerance <= LOOSEST:
            raise mistake(f"the tolerance should lie between 1e-9 and 0.01, not {self.tolerance:g}.")
        self._statement = Statement(self.name)

    def copy(self) -> Self:
        """A model that can be changed apart from this one. Both share the symbols declared so far."""
        twin = copy(self)
        twin._statement = self._statement.copy()
        return twin

    def problem(self, overrides: Mapping[str, Any] | None = None) -> ControlProblem | PhasedProblem:
        """The standard form, with these parameter values. Its equations last until the model changes."""
        raise NotImplementedError

    def __repr__(self) -> str:
        kind = "Multiphase" if isinstance(self, Multiphase) else "OptimalControl"
        return as_text(f"{kind} '{self.name}'", self._lines(latex=False))

    def _repr_latex_(self) -> str | None:
        written = self._lines(latex=True)
        return as_latex(written) if len(written) > 1 else None

    def _lines(self, *, latex: bool) -> list[Line]:
        try:
            return lines(self.problem(), latex=latex)
        except InputError as error:
            return [("unfinished", str(error), "")]


class OptimalControl(ControlModel, Phase):
    """States that follow their dynamics from time 0 to `duration`, under controls that are to be chosen.

    It is a model and its only phase in one.

    Args:
        name: What results and figures call it.
        duration: A number fixes it. A pair (least, greatest) bounds it, and None leaves it free.
        duration_guess: The guess of a free duration. Guesses that are functions of time are read up to it.
        tolerance: The relative error that the checker allows in an answer.

    Attributes:
        time: The symbol of the time.
        duration: The symbol of the final time.
    """

    def __init__(
        self,
        name: str = "control",
        duration: Any = None,
        *,
        duration_guess: float | None = None,
        tolerance: float = TOLERANCE,
    ) -> None:
        ControlModel.__init__(self, name, tolerance)
        stated = self._statement.add_phase(self.name, "", read_duration(duration, duration_guess))
        Phase.__init__(self, self._statement, stated)

    def copy(self) -> Self:
        """A model that can be changed apart from this one. Both share the symbols declared so far."""
        twin = super().copy()
        (twin._stated,) = twin._statement.phases
        return twin

    def problem(self, overrides: Mapping[str, Any] | None = None) -> ControlProblem:
        """The standard form, with these parameter values. Its equations last until the model changes."""
        (phase,) = standard_form(self._statement, overrides)
        return phase


class Multiphase(ControlModel):
    """Phases that follow one another from time 0, each with states, controls and dynamics of its own.

    Args:
        name: What results and figures call it.
        tolerance: The relative error that the checker allows in an answer.

    Attributes:
        duration: The symbol of the final time, which is the sum of the phases' durations.
    """

    def __init__(self, name: str = "phases", *, tolerance: float = TOLERANCE) -> None:
        super().__init__(name, tolerance)
        self.duration = self._statement.scope.declare("duration")

    @property
    def phases(self) -> list[Phase]:
        """The phases, in the order in which they were declared and are flown."""
        return [Phase(self._statement, stated) for stated in self._statement.phases]

    def phase(self, name: str, duration: Any = None, *, duration_guess: float | None = None) -> Phase:
        """Add a phase after the last. Its states are tied to those of earlier phases only by `link`.

        Args:
            name: Its name in the solution.
            duration: A number fixes it. A pair (least, greatest) bounds it, and None leaves it free.
            duration_guess: The guess of a free duration.

        Returns:
            The phase, on which states, controls, dynamics and constraints are declared as on an
                `OptimalControl`. Its `start` is the time at which it starts.
        """
        statement = self._statement
        read_name(name, self._names())
        if len(statement.phases) >= MAX_PHASES:
            raise mistake(f"a model may have at most {MAX_PHASES:,} phases.")
        stated = statement.add_phase(name, f"{name}.", read_duration(duration, duration_guess))
        return Phase(statement, stated)

    def link(self, earlier: Phase | str, later: Phase | str, /, **starts: Any) -> None:
        """Make the states of a later phase start where those of the same names ended in an earlier one.

        The two need not be neighbors. A state with namesakes in several linked phases follows the nearest.

        Args:
            earlier: A phase, or its name.
            later: A phase that was declared after it, or its name.
            **starts: For any state of `later`, another start: an expression of variables, parameters and the
                end values of phases before it. None leaves the state free.
        """
        statement = self._statement
        first, second = self._find_phase(earlier), self._find_phase(later)
        if first.number >= second.number:
            raise mistake(
                f"the link goes from '{first.name}' to '{second.name}', which is no later phase. "
                "Phases follow one another in the order declared: name the earlier one first."
            )
        if (first.number, second.number) in statement.links:
            raise mistake(
                f"'{first.name}' and '{second.name}' are linked already. Give all starts in one link."
            )
        read = {name: self._read_start(second, name, start) for name, start in starts.items()}
        link = Link(first.number, second.number, read)
        find_namesakes(statement, link)  # refuses those of unequal sizes
        statement.links[first.number, second.number] = link
        statement.changed()

    def variable(self, name: str, size: int | None = None, *, bounds: Any = None, guess: Any = None) -> ca.SX:
        """Declare an unknown that is constant in time, and that every phase may use.

        Args:
            name: Its name in the solution.
            size: The number of entries of a vector. Default: a scalar.
            bounds: (lower, upper), with None for no bound. Either may hold parameters.
            guess: A number, or one for each entry.

        Returns:
            Its CasADi symbol.
        """
        statement = self._statement
        what = f"variable '{name}'"
        shape = read_shape(size, what)
        limits = read_limits(statement.scope, shape, what, bounds)
        table = read_guess(ca.SX.sym("time"), guess, shape, what, np.zeros(GUESS_SAMPLES))
        self._require_unused(name)
        symbol = statement.scope.declare(name, shape)
        statement.variables[name] = Quantity(shape, limits, table, user_line())
        statement.changed()
        return symbol

    def subject_to(self, relation: Any, name: str | None = None, *, bounds: Any = None) -> None:
        """Add a constraint on the end values, integrals, durations and variables of any phases.

        A path constraint belongs to its phase's own `subject_to`.

        Args:
            relation: A comparison by <=, >= or ==, or a list of them; with `bounds`, an expression.
            name: Its key in `duals`, and for `remove`. Default: `constraint 1`, and so on.
            bounds: A pair (lower, upper) within which the expression must lie.
        """
        statement = self._statement
        what = "the constraint" if name is None else f"constraint '{name}'"
        name = name_constraint(name, statement.ends)
        constraint = read_constraint(statement.scope, relation, bounds, what)
        statement.varies(constraint.body, None, what)
        statement.ends[name] = constraint
        statement.changed()

    def remove(self, name: str) -> None:
        """Drop the model's constraint of this name. A phase drops its own by its own `remove`."""
        require_constraint(name, self._statement.ends)
        del self._statement.ends[name]
        self._statement.changed()

    def __getitem__(self, name: str) -> Any:
        """A phase, or the symbol of a variable, a parameter or the `duration`."""
        if any(phase.name == name for phase in self._statement.phases):
            return Phase(self._statement, self._find_phase(name))
        return self._statement.scope.symbol(name, self._names())

    def __contains__(self, name: object) -> bool:
        return name in self._names()

    def problem(self, overrides: Mapping[str, Any] | None = None) -> PhasedProblem:
        """The standard form, with these parameter values. Its equations last until the model changes."""
        return PhasedProblem(standard_form(self._statement, overrides), self._statement.copy())

    def _names(self) -> list[str]:
        statement = self._statement
        phases = (phase.name for phase in statement.phases)
        return [*phases, *statement.variables, *statement.parameters, "duration"]

    def _find_phase(self, phase: Phase | str) -> PhaseStatement:
        """One of this model's phases. A phase of the model that it was copied from stands for its twin."""
        by_name = {stated.name: stated for stated in self._statement.phases}
        if isinstance(phase, Phase):
            if phase.duration.element_hash() not in self._statement.roles:
                raise mistake(f"the phase '{phase.name}' belongs to another model. Declare it on this one.")
            return by_name[phase.name]
        if not isinstance(phase, str) or phase not in by_name:
            raise mistake(f"the model has no phase {phase!r:.60}. {suggest(str(phase), by_name)}")
        return by_name[phase]

    def _read_start(self, phase: PhaseStatement, name: str, start: Any) -> ca.SX | None:
        statement = self._statement
        if name not in phase.states:
            cure = suggest(name, phase.states)
            raise mistake(f"the link names '{name}', which is no state of the phase '{phase.name}'. {cure}")
        if start is None:
            return None
        what = f"the start of '{name}'"
        for other in statement.links.values():
            if other.later == phase.number and other.starts.get(name) is not None:
                raise mistake(f"{what} is given by another link already, at {other.place}. Keep one of them.")
        expression = read_sized(statement.scope, start, phase.states[name].shape, what)
        statement.varies(expression, None, what)
        for symbol, owner in statement.find(expression, "total"):
            if owner.number >= phase.number:
                raise mistake(
                    f"{what} holds '{symbol}', which is not known before the phase '{phase.name}' is flown. "
                    f"Write {name}=None, and state the relation by subject_to."
                )
        return expression


def declared_symbols(model: ControlModel) -> Mapping[str, ca.SX]:
    """All symbols of a model by their full names, such as `rise.v(end)`. It grows as the model does."""
    return model._statement.scope.symbols
