"""Which steps a run may take, and the account of those that it took and of its calls to backends."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal, get_args

from orbitbench.modeling.errors import InputError, suggest
from orbitbench.modeling.strategies import REDUCTIONS, STEPS

Mode = Literal["robust", "raw"]
MODES: tuple[Mode, ...] = get_args(Mode)
NAMES = STEPS | REDUCTIONS


@dataclass(frozen=True)
class Call:
    """One call of a backend.

    Attributes:
        solver: The backend's full name.
        step: Who asked: a step, or else `formulation` or `method`.
        options: Every option that the library was given.
        variables: The number of variables in the program that the backend got.
        constraints: The number of its constraints.
        status: The backend's own claim, which nothing has checked.
        iterations: As the library counts them, if it does.
        evaluations: Of the objective, if they are counted.
        solve_s: Seconds in the backend.
        gradients: Evaluations of the objective's gradient, if the harness saw the call's evaluations.
        jacobians: Evaluations of the constraints' Jacobian, on the same condition.
        hessians: Evaluations of the Lagrangian's Hessian, on the same condition.
        counted_by: Whose count `evaluations` is: the `harness`'s, or else the `solver`'s own word.
    """

    solver: str
    step: str
    options: Mapping[str, Any]
    variables: int
    constraints: int
    status: str
    iterations: int | None
    evaluations: int | None
    solve_s: float
    gradients: int | None = None
    jacobians: int | None = None
    hessians: int | None = None
    counted_by: str | None = None

    def __getitem__(self, key: str) -> Any:
        return vars(self)[key]


@dataclass(frozen=True, eq=False)
class StartRecord:
    """How one of several starts ended.

    Attributes:
        status: The solver's claim, or `failed` where its point is found to be no optimum.
        objective: In the model's units and sense; NaN without a point.
        iterations: As the library counts them, if it does.
        guess: For a plain model, the point that it started from.
        x: For a plain model, the point that it reached.
    """

    status: str
    objective: float
    iterations: int | None
    guess: Any = None
    x: Any = None


class Record:
    """The rules and the account of one run.

    Attributes:
        mode: `raw` allows no step.
        steps: The steps and reductions that have acted, in the order in which each first did.
        calls: The calls of backends so far.
        starts: Those of a step that tried several.
        asker: To whom the next call is put down.
    """

    def __init__(self, mode: Mode = "robust", without: Iterable[str] = (), asker: str = "method") -> None:
        self.mode = mode
        self.asker = asker
        self.steps: list[str] = []
        self.calls: list[Call] = []
        self.starts: list[StartRecord] = []
        self._without = frozenset(without)

    def allows(self, step: str) -> bool:
        """Whether this step may act. A reduction that a solver cannot do without need not ask."""
        assert step in NAMES, f"'{step}' is missing from the table of steps"
        return self.mode == "robust" and step not in self._without

    def note(self, step: str) -> None:
        """Put on record that this step or reduction has acted."""
        assert step in NAMES, f"'{step}' is missing from the table of steps"
        if step not in self.steps:
            self.steps.append(step)

    @contextmanager
    def asked_by(self, step: str) -> Iterator[None]:
        """Put the calls made within down to this step. It has acted if there is one."""
        earlier, self.asker = self.asker, step
        try:
            yield
        finally:
            self.asker = earlier

    def add_start(self, start: StartRecord) -> None:
        """Put one of several starts on record."""
        self.starts.append(start)

    def add(self, call: Call) -> None:
        """Put a call on record, and with it the step that asked."""
        self.calls.append(call)
        if call.step in NAMES:
            self.note(call.step)


def read_mode(mode: Any) -> Mode:
    """A user's `mode`, or an `InputError` with the cure."""
    if not isinstance(mode, str) or mode not in MODES:
        raise InputError(f"mode: unknown mode {mode!r}. Choose from: {', '.join(MODES)}.")
    return mode


def read_without(names: Any) -> tuple[str, ...]:
    """A user's `without`, one name or several, as sorted names of steps; or an `InputError` with the cure."""
    if isinstance(names, str):
        names = [names]
    if not isinstance(names, Iterable) or isinstance(names, Mapping):
        raise InputError(f"without: should be a list of steps, such as ['polish'], not {names!r}.")
    names = list(names)
    for name in names:
        if not isinstance(name, str) or name not in NAMES:
            cure = suggest(str(name), NAMES)
            raise InputError(f"without: unknown step {name!r}. {cure} See `orbitbench list steps`.")
    return tuple(sorted(set(names)))
