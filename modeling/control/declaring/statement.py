"""All that a user has declared of one model, phase by phase."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, TypeVar

import casadi as ca

from orbitbench.modeling.control.declaring.quantities import Duration, Quantity
from orbitbench.modeling.declaring.comparison import Constraint
from orbitbench.modeling.declaring.mistakes import mistake, user_line
from orbitbench.modeling.declaring.symbols import Parameter, Scope, Shape, column

Kind = Literal["running", "total", "constant"]
End = Literal["start", "end"]
Part = TypeVar("Part", "Statement", "PhaseStatement")


class Role(NamedTuple):
    """Whose a symbol is. A `running` one varies with time, and a `total` is an end value or an integral."""

    phase: int
    kind: Kind


@dataclass(frozen=True, eq=False)
class Stated:
    """An expression, and the user's line that gave it."""

    expression: ca.SX
    place: str = field(default_factory=user_line)


@dataclass(frozen=True, eq=False)
class Link:
    """The numbers of two phases, and where the user has said that states of the later one start."""

    earlier: int
    later: int
    starts: dict[str, ca.SX | None]
    place: str = field(default_factory=user_line)


@dataclass(eq=False)
class PhaseStatement:
    """The parts of one phase by name.

    Attributes:
        prefix: What the names of its symbols begin with. The only phase of an `OptimalControl` has none.
        start_guess: When it starts, if the phases before it last as long as they are guessed to.
        controls: The algebraic variables are among them, and are also listed in `algebraics`.
        path: The algebraic equations are among them, and are also listed in `algebraic_equations`.
    """

    name: str
    number: int
    prefix: str
    duration: Duration
    start_guess: float
    place: str = field(default_factory=user_line)
    states: dict[str, Quantity] = field(default_factory=dict)
    controls: dict[str, Quantity] = field(default_factory=dict)
    variables: dict[str, Quantity] = field(default_factory=dict)
    rates: dict[str, Stated] = field(default_factory=dict)
    integrands: dict[str, Stated] = field(default_factory=dict)
    path: dict[str, Constraint] = field(default_factory=dict)
    ends: dict[str, Constraint] = field(default_factory=dict)
    algebraics: tuple[str, ...] = ()
    algebraic_equations: tuple[str, ...] = ()

    @property
    def quantities(self) -> dict[str, Quantity]:
        return self.states | self.controls | self.variables

    @property
    def clock(self) -> str:
        """The name of the time since the phase began, which for the first is the model's own time."""
        return "elapsed time" if self.number else "time"


@dataclass(eq=False)
class Statement:
    """The parts of a model by name. Whoever changes one calls `changed`.

    Attributes:
        roles: Those of the phases' symbols, by their hashes.
        variables: Those that belong to no phase, as `ends` are the constraints that belong to none.
        built: The standard form's equations, for as long as nothing changes.
    """

    name: str
    place: str = field(default_factory=user_line)
    scope: Scope = field(default_factory=Scope)
    roles: dict[int, Role] = field(default_factory=dict)
    phases: list[PhaseStatement] = field(default_factory=list)
    links: dict[tuple[int, int], Link] = field(default_factory=dict)
    variables: dict[str, Quantity] = field(default_factory=dict)
    parameters: dict[str, Parameter] = field(default_factory=dict)
    ends: dict[str, Constraint] = field(default_factory=dict)
    objective: Stated | None = None
    maximize: bool = False
    built: Any = None

    def changed(self) -> None:
        self.built = None

    def copy(self) -> "Statement":
        """A statement that can be changed apart from this one. Both share the symbols declared so far."""
        phases = [_with_own_tables(phase) for phase in self.phases]
        return replace(_with_own_tables(self), scope=self.scope.copy(), phases=phases)

    def add_phase(self, name: str, prefix: str, duration: Duration) -> PhaseStatement:
        """A phase after the last, with the symbols of its clock, its duration and its start."""
        start_guess = sum(phase.duration.guess for phase in self.phases)
        phase = PhaseStatement(name, len(self.phases), prefix, duration, start_guess)
        self.declare(phase, phase.clock, (), "running")
        self.declare(phase, "duration", (), "constant")
        if phase.number:
            self.declare(phase, "start", (), "constant")
        self.phases.append(phase)
        return phase

    def declare(self, phase: PhaseStatement, name: str, shape: Shape, kind: Kind) -> ca.SX:
        """A new symbol of this phase."""
        symbol = self.scope.declare(phase.prefix + name, shape)
        self.roles.update(dict.fromkeys(map(ca.SX.element_hash, symbol.elements()), Role(phase.number, kind)))
        self.changed()
        return symbol

    def declare_curve(self, phase: PhaseStatement, name: str, shape: Shape) -> ca.SX:
        """A new symbol that varies with time, and those of its values at both ends."""
        symbol = self.declare(phase, name, shape, "running")
        self.declare(phase, f"{name}(start)", shape, "total")
        self.declare(phase, f"{name}(end)", shape, "total")
        return symbol

    def symbols(self, phase: PhaseStatement, *groups: Iterable[str], end: End | None = None) -> ca.SX:
        """A phase's symbols of these names in one column, or those of their values at one end."""
        names = (name if end is None else f"{name}({end})" for group in groups for name in group)
        return column(self.scope.symbols[phase.prefix + name] for name in names)

    def running(self, phase: PhaseStatement, end: End | None = None) -> ca.SX:
        """A phase's clock, states and controls, or their values at one end."""
        time = ca.SX(0) if end == "start" else self.symbols(phase, ["duration" if end else phase.clock])
        return ca.vertcat(time, self.symbols(phase, phase.states, phase.controls, end=end))

    def totals(self, phase: PhaseStatement) -> ca.SX:
        """A phase's end values and integrals."""
        curves = phase.states, phase.controls
        ends = self.symbols(phase, *curves, end="start"), self.symbols(phase, *curves, end="end")
        return ca.vertcat(*ends, self.symbols(phase, phase.integrands))

    def find(self, expression: ca.SX, *kinds: Kind) -> Iterator[tuple[ca.SX, PhaseStatement]]:
        """The phases' symbols of these kinds that an expression holds, each with its phase."""
        for symbol in ca.symvar(expression):
            role = self.roles.get(symbol.element_hash())
            if role is not None and role.kind in kinds:
                yield symbol, self.phases[role.phase]

    def varies(self, expression: ca.SX, phase: PhaseStatement | None, what: str) -> bool:
        """Whether an expression varies with the time of this phase. One of another phase is refused."""
        running = list(self.find(expression, "running"))
        for symbol, owner in running:
            if owner is not phase:
                raise mistake(
                    f"{what} holds '{symbol}', which varies with time in the phase '{owner.name}' and has no "
                    "value outside it. Wrap it in that phase's at_start, at_end or integral"
                    + (f", or use a symbol of the phase '{phase.name}'." if phase else ".")
                )
        return bool(running)


def _with_own_tables(part: Part) -> Part:
    tables: dict[str, Any] = {name: dict(table) for name, table in vars(part).items() if type(table) is dict}
    return replace(part, **tables)
