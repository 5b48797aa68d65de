"""What the restatements share: rewriting expressions, adding controls, and falling back on the model."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace

import casadi as ca

from orbitbench.modeling.control.problem import ControlProblem, Equations
from orbitbench.modeling.control.task import Attempt, ControlTask, Proceed, is_at_users_limit
from orbitbench.modeling.control.trajectory import Guess, Trajectory
from orbitbench.modeling.declaring.symbols import column
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Solve

Rule = Callable[[ca.SX], ca.SX]


def proceed_restated(
    restate: Callable[[ControlProblem, Guess], ControlProblem | None],
    task: ControlTask,
    solve: Solve,
    proceed: Proceed,
    is_faithful: Callable[[Trajectory], bool] = lambda trajectory: True,
) -> Attempt:
    """Proceed with each phase that `restate` changes in its new form; or if that fails, as stated.

    The new form is for solvers of smooth programs only. `is_faithful` says whether its answer in a phase is
    one of the stated problem too.
    """
    restated = list(map(restate, task.problems, task.sketches)) if task.is_smooth else []
    if any(restated):
        with suppress(Stopped):  # a solver may refuse the new unknowns, which have no bounds
            found = proceed(task.restate(restated))
            is_good = found.succeeded and all(map(is_faithful, found.answer.phases))
            if is_good or (not found.succeeded and is_at_users_limit(found, solve)):
                return found
    return proceed(task)


def rewrite(equations: Equations, expression: ca.SX, triggers: Collection[int], rule: Rule) -> ca.SX | None:
    """The expression built anew, with each operation's result passed through the rule.

    None if it has none of the operations `triggers`, or calls a function that cannot be looked into.
    """
    symbols = ca.vertcat(equations.t, equations.x, equations.u, equations.k, equations.p)
    function = ca.Function("model", [symbols], [ca.densify(expression)])
    operations = list(map(function.instruction_id, range(function.n_instructions())))
    if set(triggers).isdisjoint(operations) or ca.OP_CALL in operations:
        return None
    work: dict[int, ca.SX] = {}
    outputs: dict[int, ca.SX] = {}
    for step, operation in enumerate(operations):
        sources = function.instruction_input(step)
        targets = function.instruction_output(step)
        if operation == ca.OP_OUTPUT:
            outputs[targets[1]] = work[sources[0]]
        elif operation == ca.OP_INPUT:
            work[targets[0]] = symbols[sources[1]]
        elif operation == ca.OP_CONST:
            work[targets[0]] = ca.SX(function.instruction_constant(step))
        else:
            apply = ca.SX.unary if len(sources) == 1 else ca.SX.binary
            work[targets[0]] = rule(apply(operation, *(work[source] for source in sources)))
    return column(outputs[row] for row in sorted(outputs))


def is_sum_of_squares(node: ca.SX) -> bool:
    """Whether an expression is a square, or a sum of nothing else."""
    while node.is_op(ca.OP_ADD) and is_sum_of_squares(node.dep(1)):
        node = node.dep(0)
    return bool(node.is_op(ca.OP_SQ))


def with_pointwise(equations: Equations, pointwise: ca.SX) -> Equations:
    """The equations with these rates, integrands and path constraints."""
    edges = [0, equations.nx, equations.nx + equations.nq, pointwise.numel()]
    rates, integrands, path = ca.vertsplit(pointwise, edges)
    return replace(equations, rates=rates, integrands=integrands, path=path)


def add_controls(equations: Equations, name: str, controls: ca.SX, pointwise: ca.SX) -> Equations:
    """`pointwise` has the new rates, integrands and path constraints, with the further ones last."""
    count = controls.numel()
    first = equations.parts.u0.stop
    last = equations.parts.uf.stop
    ends = ca.SX.sym("s0", count), ca.SX.sym("sf", count)
    return replace(
        with_pointwise(equations, pointwise),
        controls={**equations.controls, name: (count,)},
        path_constraints={
            **equations.path_constraints,
            name: (pointwise.numel() - equations.pointwise.numel(),),
        },
        u=ca.vertcat(equations.u, controls),
        k=ca.vertcat(
            equations.k[:first, 0], ends[0], equations.k[first:last, 0], ends[1], equations.k[last:, 0]
        ),
    )
