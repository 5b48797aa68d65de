"""Starts that take the place of a model's own guess: values by name, or an earlier answer."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol, TypeVar, cast, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from orbitbench.modeling.control.declaring.quantities import read_guess
from orbitbench.modeling.control.phases import PhasedProblem
from orbitbench.modeling.control.problem import GUESS_SAMPLES, ControlProblem, places
from orbitbench.modeling.control.trajectory import Guess
from orbitbench.modeling.declaring.symbols import read_numbers
from orbitbench.modeling.errors import InputError, suggest
from orbitbench.modeling.program import Vector


@runtime_checkable
class EarlierAnswer(Protocol):
    """A `Trajectory` or a stored solution, of this model or of one with some of the same names."""

    @property
    def start(self) -> float:
        """The time at which it starts."""

    @property
    def duration(self) -> float: ...

    @property
    def variables(self) -> Mapping[str, Vector]: ...

    @property
    def curve_names(self) -> list[str]:
        """The states and controls that `at` knows."""

    def at(self, name: str, time: ArrayLike) -> Vector: ...

    def as_guess(self) -> Guess | None:
        """Its mesh, typical sizes and multipliers too, if it still has them."""


@runtime_checkable
class EarlierPhases(Protocol):
    """The answer of a model in phases, or its stored solution."""

    @property
    def phases(self) -> Sequence[Any]:
        """Each is an `EarlierAnswer` with a `name`."""

    @property
    def variables(self) -> Mapping[str, Vector]: ...


Start = Mapping[str, Any] | EarlierAnswer | EarlierPhases | list[Guess]
AProblem = TypeVar("AProblem", bound=ControlProblem | PhasedProblem)


def apply_start(problem: AProblem, start: Start | None) -> tuple[AProblem, list[Guess] | None]:
    """Put a start in the place of the problem's guesses.

    Args:
        problem: With the model's own guesses, which stay wherever the start is silent.
        start: Guesses by name, as `guess=` takes them, and perhaps "duration"; or an earlier answer, of
            which whatever has the same name and size is used. Guesses in a phase go under its name.

    Returns:
        The problem with the new guesses, and what else an earlier answer knows of each phase: its mesh
        and multipliers.

    Raises:
        InputError: If a name is unknown, or an earlier answer has nothing in common with the problem.
    """
    if start is None or isinstance(start, list):
        return problem, start
    if isinstance(problem, PhasedProblem):
        phases, guesses = _start_phases(problem, start)
        return cast(AProblem, replace(problem, phases=phases)), guesses
    assert isinstance(problem, ControlProblem)
    if isinstance(start, Mapping):
        return cast(AProblem, _with_named_guesses(problem, start)), None
    if not isinstance(start, EarlierAnswer):
        found = type(start).__name__
        raise InputError(
            f"warm_start: should be guesses by name or an earlier answer of one phase, not a {found}."
        )
    guess = start.as_guess()
    return cast(AProblem, with_earlier_values(problem, start, {})), None if guess is None else [guess]


def _start_phases(
    problem: PhasedProblem, start: Start
) -> tuple[tuple[ControlProblem, ...], list[Guess] | None]:
    phases = dict(zip(problem.names, problem.phases, strict=True))
    first = problem.names[0]
    if isinstance(start, Mapping):
        variables = {name: guess for name, guess in start.items() if name not in phases}
        start_time = 0.0
        for name, phase in phases.items():
            guesses = {**start.get(name, {}), **(variables if name == first else {})}
            phases[name] = _with_named_guesses(phase, guesses, start_time)
            start_time += phases[name].chosen_guess[0]
        return tuple(phases.values()), None

    earlier = {phase.name: phase for phase in start.phases} if isinstance(start, EarlierPhases) else {}
    if not earlier.keys() & phases.keys():
        raise InputError("warm_start: its solution has no phase with a name of this model.")
    assert isinstance(start, EarlierPhases)
    for name in earlier.keys() & phases.keys():
        shared = start.variables if name == first else {}
        phases[name] = with_earlier_values(phases[name], earlier[name], shared)
    known = [guess for phase in earlier.values() if (guess := phase.as_guess()) is not None]
    knows_every_phase = list(earlier) == list(phases) and len(known) == len(phases)
    return tuple(phases.values()), known if knows_every_phase else None


def _with_named_guesses(
    problem: ControlProblem, guesses: Mapping[str, Any], start: float = 0.0
) -> ControlProblem:
    equations = problem.equations
    shapes = {**equations.states, **equations.controls, **equations.variables}
    duration = problem.chosen_guess[0]
    if "duration" in guesses:
        (duration,) = read_numbers(guesses["duration"], (), "the guess of the duration")
        if duration <= 0:
            raise InputError(f"warm_start: the duration should be positive, not {duration:g}.")
    times = np.linspace(0, duration, GUESS_SAMPLES)
    tables = {}
    for name, guess in guesses.items():
        if name in shapes:
            tables[name] = read_guess(equations.t, guess, shapes[name], f"'{name}'", times, start)
        elif name != "duration":
            cure = suggest(str(name), [*shapes, "duration"])
            raise InputError(f"warm_start: the model has no state, control or variable {name!r}. {cure}")
    return _with_tables(problem, tables, duration)


def with_earlier_values(
    problem: ControlProblem, earlier: EarlierAnswer, shared: Mapping[str, Vector]
) -> ControlProblem:
    """The problem with an earlier answer as its guess. `shared` are the variables of the whole model."""
    equations = problem.equations
    shapes = {**equations.states, **equations.controls, **equations.variables}
    times = earlier.start + np.linspace(0, earlier.duration, GUESS_SAMPLES)
    known = {name: earlier.at(name, times) for name in earlier.curve_names if name in shapes}
    variables = {**shared, **earlier.variables}
    known |= {name: np.array([value]) for name, value in variables.items() if name in shapes}
    tables = {
        name: values.reshape(len(values), -1)
        for name, values in known.items()
        if values.shape[1:] == shapes[name] and np.isfinite(values).all()
    }
    if not tables:
        raise InputError(
            "warm_start: its solution has no state or control with a name and size of this model."
        )
    return _with_tables(problem, tables, earlier.duration)


def _with_tables(problem: ControlProblem, tables: Mapping[str, Vector], duration: float) -> ControlProblem:
    """A table has a row for each sample of the guess, or one row for all."""
    equations = problem.equations
    states = problem.state_guess.copy()
    controls = problem.control_guess.copy()
    variables = problem.chosen_guess[None, 1:].copy()
    groups = (equations.states, states), (equations.controls, controls), (equations.variables, variables)
    for shapes, guess in groups:
        for name, columns in places(shapes).items():
            if name in tables:
                guess[:, columns] = tables[name][: len(guess)]
    duration = np.clip(duration, *problem.chosen_bounds[:, 0])
    chosen = np.append(duration, variables)
    return replace(problem, state_guess=states, control_guess=controls, chosen_guess=chosen)
