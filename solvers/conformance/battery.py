"""The checks. Each runs the programs that the backend declares it takes, and is skipped if there are none."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from orbitbench.modeling.errors import InputError, suggest
from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.program import Program, Vector
from orbitbench.solvers.backend import Backend, Settings
from orbitbench.solvers.conformance import cases
from orbitbench.solvers.dispatch import Dispatcher
from orbitbench.solvers.registry import find_backend
from orbitbench.solvers.support.capture import captured

FEASIBILITY = 1e-6  # absolute, as the cases are of moderate size
DUALS = 1e-4  # loose, since the check is of their signs and their meaning
NO_TIME_S = 1e-9
FRONT_WIDTH, FRONT_END = 1.3, 2.1  # the true front is 1.5 wide, and ends at 2
QUOTED = 80  # characters of what a solver printed


@dataclass(frozen=True)
class Finding:
    """How one check ended, with the faults that it found or the reason why it was skipped."""

    check: str
    verdict: Literal["passed", "failed", "skipped"]
    detail: str = ""


@dataclass(frozen=True)
class Report:
    """The findings on one backend. It prints as a table, and is true if it has `passed`."""

    backend: str
    findings: list[Finding]

    @property
    def failures(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.verdict == "failed"]

    @property
    def passed(self) -> bool:
        """Nothing failed, and something was tried."""
        return not self.failures and any(finding.verdict == "passed" for finding in self.findings)

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        lines = [self.backend]
        for finding in self.findings:
            detail = f": {finding.detail}" if finding.detail else ""
            lines.append(f"  {finding.verdict:8}{finding.check}{detail}")
        return "\n".join(lines)


class _Trial:
    """A backend under test. Each check yields, for every program it tries, a fault or an empty string."""

    def __init__(self, backend: Backend, tolerance: float) -> None:
        self.backend, self.tolerance = backend, tolerance
        known = ((make.__name__, make()) for make in cases.KNOWN)
        self.cases = {name: case for name, case in known if not backend.refusal(case.program)}
        self._outcomes: dict[str, Outcome] = {}

    def solve(self, program: Program, settings: Settings | None = None) -> Outcome:
        """As a robust run would: with the backend's reductions and steps."""
        return Dispatcher(self.backend, settings or Settings())(program)

    def outcome(self, name: str) -> Outcome:
        if name not in self._outcomes:
            self._outcomes[name] = self.solve(self.cases[name].program)
        return self._outcomes[name]

    def solve_each(self, programs: Iterable[Program], settings: Settings | None = None) -> Iterator[Outcome]:
        """The outcomes of those programs that the backend takes."""
        return (self.solve(p, settings) for p in programs if not self.backend.refusal(p))

    def first_program(self) -> list[Program]:
        """One program that the backend takes, or none."""
        return [case.program for case in self.cases.values()][:1]

    def describe_miss(self, case: cases.Case, outcome: Outcome) -> str:
        """How the outcome falls short of the case's known optimum; empty if it does not."""
        if outcome.status != "success":
            return f"ended as {outcome.status} ({outcome.solver_status})"
        if fault := _describe_violation(case.program, outcome.x):
            return fault
        value = case.program.evaluate(outcome.point)[0].sum()
        allowed = self.tolerance * max(1, abs(case.least))
        if outcome.bound is not None and outcome.bound > case.least + allowed:
            return f"claims the bound {outcome.bound:.10g}, above the optimum {case.least:.10g}"
        return "" if abs(value - case.least) <= allowed else f"reached {value:.10g}, not {case.least:.10g}"

    def known_optima(self) -> Iterator[str]:
        for name, case in self.cases.items():
            if not case.program.maximize:
                yield _named(name, self.describe_miss(case, self.outcome(name)))

    def maximizing(self) -> Iterator[str]:
        for name, case in self.cases.items():
            if case.program.maximize:
                yield _named(name, self.describe_miss(case, self.outcome(name)))

    def dual_sign(self) -> Iterator[str]:
        for name, case in self.cases.items():
            for field in ("multipliers", "bound_multipliers"):
                outcome = self.outcome(name)
                right, found = getattr(case, field), getattr(outcome, field)
                if right is not None and found is not None and outcome.status == "success":
                    agree = np.shape(found) == np.shape(right) and np.allclose(
                        found, right, rtol=0, atol=DUALS
                    )
                    yield "" if agree else f"{name}: {field} are {found}, not {right}"

    def cone_apex(self) -> Iterator[str]:
        case = cases.idle_burn()
        yield from (self.describe_miss(case, outcome) for outcome in self.solve_each([case.program]))

    def parameters(self) -> Iterator[str]:
        for case in cases.sweep():
            yield from (self.describe_miss(case, outcome) for outcome in self.solve_each([case.program]))

    def infeasible(self) -> Iterator[str]:
        yield from _forbid_claims(["success", "unbounded"], self.solve_each(cases.infeasible()))

    def unbounded(self) -> Iterator[str]:
        yield from _forbid_claims(["success", "infeasible"], self.solve_each(cases.unbounded()))

    def no_false_proof(self) -> Iterator[str]:
        yield from _forbid_claims(["infeasible", "unbounded"], self.solve_each(cases.deceptive()))

    def nan_at_start(self) -> Iterator[str]:
        for outcome in self.solve_each(cases.undefined_at_start()):
            assert outcome.program is not None
            yield from _forbid_claims(["infeasible", "unbounded"], [outcome])
            if outcome.status == "success":
                yield _describe_violation(outcome.program, outcome.x)

    def time_limit(self) -> Iterator[str]:
        for outcome in self.solve_each(cases.laborious(), Settings(time_limit_s=NO_TIME_S)):
            yield "" if outcome.status == "limit" else f"ended as {outcome.status} with no time to solve"

    def same_seed(self) -> Iterator[str]:
        for program in self.first_program():
            one, other = self.solve_each([program, program], Settings(seed=7))
            same = one.status == other.status and np.array_equal(one.point, other.point)
            yield "" if same else f"gave {one.x}, then {other.x}"

    def unknown_option(self) -> Iterator[str]:
        for program in self.first_program():
            try:
                self.solve(program, Settings({"no_such_option": 1}))
            except InputError as error:
                yield "" if "no_such_option" in str(error) else "the InputError does not name the option"
            else:
                yield "raised no InputError"

    def silence(self) -> Iterator[str]:
        for program in self.first_program() + cases.infeasible() + cases.undefined_at_start():
            with captured() as printed:
                tried = list(self.solve_each([program]))
            if tried:
                yield printed.getvalue() and f"printed {printed.getvalue()[:QUOTED]!r}"

    def front(self) -> Iterator[str]:
        program = cases.two_objectives()
        for outcome in self.solve_each([program]):
            points = np.empty((0, 2)) if outcome.front is None else outcome.front
            yield from (_describe_violation(program, point) for point in points)
            near = len(points) > 2 and np.ptp(points[:, 0]) > FRONT_WIDTH and points[:, 0].max() < FRONT_END
            yield "" if near else "its front does not span the true one"


CHECKS = (
    *("known_optima", "maximizing", "dual_sign", "cone_apex", "parameters", "infeasible", "unbounded"),
    *("no_false_proof", "nan_at_start", "time_limit", "same_seed", "unknown_option", "silence", "front"),
)


def check_backend(
    backend: Backend | str, checks: Iterable[str] = CHECKS, *, tolerance: float = 1e-6
) -> Report:
    """Run the battery on a solver.

    Args:
        backend: The solver, or its name.
        checks: Some of the names in `CHECKS`.
        tolerance: Relative, on the objective.

    Returns:
        One finding for each check.
    """
    backend = find_backend(backend) if isinstance(backend, str) else backend
    names = [checks] if isinstance(checks, str) else list(checks)
    if unknown := [name for name in names if name not in CHECKS]:
        raise InputError(f"Unknown check '{unknown[0]}'. {suggest(unknown[0], CHECKS)}")
    if missing := backend.missing():
        return Report(backend.name, [Finding(name, "skipped", missing) for name in names])
    trial = _Trial(backend, tolerance)
    return Report(backend.name, [_run_check(name, getattr(trial, name)) for name in names])


def _run_check(name: str, check: Callable[[], Iterator[str]]) -> Finding:
    try:
        faults = list(check())
    except Exception as error:
        return Finding(name, "failed", f"raised {type(error).__name__}: {error}")
    if any(faults):
        return Finding(name, "failed", "; ".join(dict.fromkeys(filter(None, faults))))
    return Finding(name, "passed" if faults else "skipped")


def _describe_violation(program: Program, x: Vector | None) -> str:
    if x is None or np.shape(x) != program.lower.shape:
        return "returned no point of the program's size"
    f, g = program.evaluate(x)
    outside = np.abs(x - np.clip(x, program.lower, program.upper))
    fractions = np.abs(x - np.rint(x))[program.integer]
    undefined = 0 * f  # NaN where the objective is not finite
    worst = np.r_[program.violation(g), outside, fractions, undefined].max()
    return "" if worst <= FEASIBILITY else f"returned a point that is infeasible or undefined, by {worst:.1e}"


def _forbid_claims(claims: list[str], outcomes: Iterable[Outcome]) -> Iterator[str]:
    return (f"falsely claims {outcome.status}" if outcome.status in claims else "" for outcome in outcomes)


def _named(name: str, fault: str) -> str:
    return fault and f"{name}: {fault}"
