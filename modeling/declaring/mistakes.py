"""Mistakes in a user's model, as errors that point at the user's own line."""

import inspect
import re
from types import FrameType

import casadi as ca

from orbitbench.modeling.errors import InputError

_BRANCH = (
    "a symbol has no truth value, so Python's `if`, `and`, `or`, `min`, `max` and chained comparisons cannot "
    "take one. Use casadi.if_else, casadi.fmin or casadi.fmax, and write a <= x <= b as two constraints "
    "or as subject_to(x, bounds=(a, b))."
)
_KNOWN = {
    "Dimension mismatch|Mismatching number of": "the sizes do not match. Print each side's `shape`.",
    "out of bounds with supplied length|Out of bounds error": "an index lies past the end. The first is 0.",
    "CasADi matrices are not iterable|type 'SX' has no len": (
        "a symbol is not a Python list. Use casadi.sum1(x), casadi.vertsplit(x), x[i] or x.numel()."
    ),
    r"for \^: .*'SX'": "`^` is no power in Python. Write `**`.",
}


def user_line() -> str:
    """The file and line of the innermost caller outside the modeling layer and CasADi."""
    frame: FrameType | None = inspect.currentframe()
    while frame and frame.f_back and _is_library(frame):
        frame = frame.f_back
    return f"{frame.f_code.co_filename}, line {frame.f_lineno}" if frame else "the model"


def _is_library(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).startswith(("orbitbench.modeling.", "casadi."))


def mistake(message: str, place: str | None = None) -> InputError:
    """The error to raise. `place` is an earlier `user_line()`, for a mistake that is found later."""
    return InputError(f"{place or user_line()}: {message}")


def explain(error: BaseException) -> str | None:
    """The cause and cure of an error that CasADi raised inside a user's file; None if it is not known."""
    text = str(error)
    if "truth value" in text and isinstance(error, RuntimeError):
        return _BRANCH
    if sizes := re.search(r"x is (\d+x\d+)\S*, while y is (\d+x\d+)|Lhs is (\d+x\d+).* is (\d+x\d+)", text):
        first, second = filter(None, sizes.groups())
        return (
            f"the sizes {first} and {second} do not match. Index or transpose one side, or change a `size`."
        )
    return next((cause for sign, cause in _KNOWN.items() if re.search(sign, text)), None)


class _SymbolicBranch(InputError, RuntimeError):
    """Still the RuntimeError that CasADi raises, for code that expects one."""


def _truth(expression: ca.SX) -> bool:
    try:
        return bool(_casadi_truth(expression))
    except RuntimeError:
        raise _SymbolicBranch(f"{user_line()}: {_BRANCH}") from None


# `if x > 0` fails before any function of ours is called, so only CasADi's own hook can explain it.
_casadi_truth = ca.SX.__bool__
ca.SX.__bool__ = _truth
