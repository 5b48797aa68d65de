"""CasADi's own statements of a program: the dict that `nlpsol` takes, and `Opti`."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from orbitbench.modeling.declaring.mistakes import mistake
from orbitbench.modeling.declaring.symbols import read_bounds, read_numbers, uneven_guess, whole_bounds
from orbitbench.modeling.errors import InputError, suggest
from orbitbench.modeling.named.named_program import NamedProgram
from orbitbench.modeling.program import DeclaredGuess, Program, Symbolic, Vector

KEYS = ("x", "p", "f", "g")


def from_casadi(
    nlp: Mapping[str, Any],
    x0: Any = None,
    lbx: Any = None,
    ubx: Any = None,
    lbg: Any = None,
    ubg: Any = None,
    p: Any = None,
    discrete: Any = None,
) -> Program:
    """The program that `casadi.nlpsol` would solve. Its solution is `x`, and its duals are `g`.

    Args:
        nlp: With the symbols `x` and `p`, the objective `f` and the constraints `g`, as SX or as MX.
        x0: The guess. This and each of the following is one value for all entries, or one for each.
        lbx: The least value of each variable. Default: none.
        ubx: The greatest.
        lbg: The least value of each constraint. Default: none, as in CasADi.
        ubg: The greatest.
        p: The values of the parameters, which `overrides={"p": ...}` can change.
        discrete: Which variables take whole values only.
    """
    body = _read_body(nlp)
    size, height, parameters = body.x.numel(), body.g.numel(), body.p.numel()
    if parameters and p is None:
        raise mistake("the problem has parameters. Give their values as `p`.")
    integer = _read_column(False if discrete is None else discrete, size, "`discrete`") != 0
    lower, upper = whole_bounds(*read_bounds((_flat(lbx), _flat(ubx)), (size,), "x"), integer)
    if x0 is None:
        guess = DeclaredGuess(np.zeros(size), uneven_guess(lower, upper, integer).clip(lower, upper))
    else:
        typed = _read_column(x0, size, "`x0`")
        guess = DeclaredGuess(typed, typed.clip(lower, upper))
    limits = read_bounds((_flat(lbg), _flat(ubg)), (height,), "g") if height else (np.empty(0), np.empty(0))
    return Program(
        body,
        lower,
        upper,
        guess.adjusted,
        integer,
        *limits,
        parameters=_read_column(p, parameters, "`p`") if parameters else np.empty(0),
        declared=guess,
    )


def from_opti(opti: Any, overrides: Mapping[str, Any] | None = None) -> NamedProgram:
    """An `Opti` as it now stands. `x` is `opti.x`, and `overrides` may give `p`, the values of `opti.p`."""
    if unknown := set(overrides or ()) - {"p"}:
        raise InputError(
            f"The model has no parameter '{min(unknown)}'. All of `opti.p` goes by the name 'p'."
        )
    if not opti.nx:
        raise InputError("The Opti has no variable in its objective or its constraints.")
    values = _read_column(overrides["p"], opti.np, "`p`") if overrides else _parameter_values(opti)
    limits = ca.Function("limits", [opti.p], [opti.lbg, opti.ubg])
    lbg, ubg = (side.full().ravel() for side in limits(values))
    f, g = ca.substitute([opti.f, opti.g], [opti.p], [ca.MX(ca.DM(values))]) if opti.np else (opti.f, opti.g)
    if not g.is_column() and not g.is_empty():
        raise InputError("The Opti has a semidefinite constraint, which orbitbench cannot solve.")

    initial = [each for each in opti.initial() if ca.depends_on(each, opti.x)]  # not those of the duals
    symbols = ca.symvar(opti.x)
    is_whole = [opti.advanced.get_meta(each).domain == ca.OPTI_DOMAIN_INTEGER for each in symbols]
    program = from_casadi(
        {"x": opti.x, "f": f, "g": g},
        x0=opti.value(opti.x, initial),
        lbg=lbg,
        ubg=ubg,
        discrete=np.repeat(is_whole, [each.nnz() for each in symbols]),
    )
    return replace(NamedProgram.of(_with_simple_bounds(program)), name="opti")


def _parameter_values(opti: Any) -> Vector:
    try:
        return np.ravel(opti.value(opti.p)).astype(float) if opti.np else np.empty(0)
    except RuntimeError:
        raise InputError("A parameter of the Opti has no value. Give it one with `set_value`.") from None


def _with_simple_bounds(program: Program) -> Program:
    """Opti states bounds as constraints. As bounds, they give the global solvers their box."""
    body = program.symbolic
    if not program.constraint_lower.size:
        return program
    sides = (type(body.x)(side) for side in (program.constraint_lower, program.constraint_upper))
    try:
        kept, *bounds, _, _ = ca.detect_simple_bounds(body.x, body.p, body.g, *sides)
    except RuntimeError:  # its way to say that there is none
        return program
    lower, upper = (ca.evalf(side).full().ravel() for side in bounds)
    lower, upper = whole_bounds(lower, upper, program.integer)
    if (lower > upper).any():  # left as constraints, for a solver to prove infeasible
        return program
    kept = list(kept)
    guess = DeclaredGuess(program.typed_guess, program.guess.clip(lower, upper))
    return replace(
        program,
        body=Symbolic(body.x, body.p, body.f, body.g[kept, 0] if kept else type(body.x)(0, 1)),
        lower=lower,
        upper=upper,
        guess=guess.adjusted,
        constraint_lower=program.constraint_lower[kept],
        constraint_upper=program.constraint_upper[kept],
        declared=guess,
    )


def _read_body(nlp: Any) -> Symbolic:
    """The functions on new symbols: scalar ones if they can be, since those can be analyzed and stored."""
    if not isinstance(nlp, Mapping) or not isinstance(nlp.get("x"), ca.SX | ca.MX):
        raise mistake("from_casadi takes the dict of nlpsol, whose `x` is an SX or MX symbol.")
    for key in nlp.keys() - KEYS:
        raise mistake(f"the problem has the unknown key {key!r}. {suggest(str(key), KEYS)}")
    kind = type(nlp["x"])
    try:
        x, p, f, g = (kind(nlp.get(key, kind(0, 1))) for key in KEYS)
        outputs = [kind(0) if f.is_empty() else ca.densify(f), ca.densify(ca.vec(g))]
        function = ca.Function("program", [x, p], outputs, {"allow_free": True})
    except (RuntimeError, NotImplementedError):
        raise mistake(
            "`x` and `p` should be plain symbols, and `f` and `g` expressions of their kind."
        ) from None
    if function.has_free():
        raise mistake(
            f"the problem holds the symbol '{function.get_free()[0]}', which is in neither `x` nor `p`."
        )
    if function.numel_out(0) != 1 or not x.numel():
        raise mistake("`f` should be one value, and `x` have at least one entry.")
    with suppress(RuntimeError):  # integrators, solves and the like have no scalar form
        if kind is ca.MX and not (expanded := function.expand()).find_functions():
            function, kind = expanded, ca.SX
    flat_x, flat_p = kind.sym("x", x.numel()), kind.sym("p", p.numel())
    f, g = function(ca.reshape(flat_x, x.shape), ca.reshape(flat_p, p.shape))
    return Symbolic(flat_x, flat_p, f, ca.vec(g))


def _flat(value: Any) -> Any:
    """A matrix as CasADi orders it, column by column."""
    array = value.full() if isinstance(value, ca.DM) else value
    return array.ravel(order="F") if isinstance(array, np.ndarray) else array


def _read_column(value: Any, size: int, what: str) -> Vector:
    return read_numbers(_flat(value), (size,), what)
