"""What CasADi's solvers share: they are built once for a body, and kept."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import casadi as ca

from orbitbench.modeling.expressions.compiled import Buffered, expressions
from orbitbench.modeling.program import Program, Vector
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.capture import captured
from orbitbench.solvers.support.options import refused

COMMON = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "inputs_check": False}
KEPT_SOLVERS = 4

Bounds = Callable[[Vector, Vector], tuple[Vector, Vector]]


class Tap(ca.Callback):
    """A way from CasADi back to Python. Each solve sets `eval_buffer`, which gives one number."""

    def __init__(self, sizes: Sequence[int]) -> None:
        ca.Callback.__init__(self)
        self.sizes = sizes
        self.construct("tap", {})

    def get_n_in(self) -> int:
        return len(self.sizes)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self.sizes[index])

    def has_eval_buffer(self) -> bool:
        return True

    @staticmethod
    def answer(results: tuple[Any, ...], stop: object) -> int:
        results[0].cast("d")[0] = bool(stop)
        return 0


Built = tuple[Buffered, Tap]


@contextmanager
def kept(
    program: Program, plugin: str, options: Mapping[str, Any], make: Callable[[], Built]
) -> Iterator[Built]:
    """The body's solver for these options. It leaves the cache while in use: no two solves share buffers."""
    entries = program.symbolic.cache.setdefault(plugin, [])
    found = [index for index, entry in enumerate(entries) if entry[0] == options]
    built = entries.pop(found[0])[1] if found else make()
    yield built
    built[1].eval_buffer = None  # it holds the body, which holds it
    entries[:] = [(options, built), *entries[: KEPT_SOLVERS - 1]]


def build(plugin: str, program: Program, settings: Settings, options: Mapping[str, Any]) -> Buffered:
    nlp = expressions(program.symbolic)
    prints = settings.options or options.get("qpsol") == "qpoases"  # a refusal, or a banner
    try:
        with captured() if prints else nullcontext() as printed:
            return Buffered(ca.nlpsol(plugin, plugin, nlp, {**COMMON, **options}))
    except RuntimeError as error:
        if printed is None or not settings.options:
            raise
        reason = printed.getvalue() if plugin == "ipopt" else ""
        raise refused(f"casadi:{plugin}", settings.options, reason or error) from None


def arguments(program: Program, bounds: Bounds = lambda lower, upper: (lower, upper)) -> tuple[Any, ...]:
    """CasADi's multipliers have the sign opposite to ours."""
    return (
        program.guess,
        program.parameters,
        *bounds(program.lower, program.upper),
        *bounds(program.constraint_lower, program.constraint_upper),
        0.0 if program.bound_dual_guess is None else -program.bound_dual_guess,
        0.0 if program.dual_guess is None else -program.dual_guess,
    )
