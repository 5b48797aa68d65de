"""Mistakes in a user's model, as errors that point at the user's own line."""

import inspect
import re
from collections.abc import Callable
from functools import wraps
from types import FrameType
from typing import Any

import casadi as ca

from orbitbench.modeling.errors import InputError

_BRANCH = (
    "a symbol has no truth value, so Python's `if`, `and`, `or`, `min`, `max` and chained comparisons cannot "
    "take one. Use casadi.if_else, casadi.fmin or casadi.fmax, and write a <= x <= b as two constraints "
    "or as subject_to(x, bounds=(a, b))."
)
_KNOWN = {
    "[Dd]imension mismatch|Mismatching number of|Inconsistent dimensions|must remain the same": (
        "the sizes do not match. Print each side's `shape`."
    ),
    "out of bounds with supplied length|Out of bounds error": "an index lies past the end. The first is 0.",
    "CasADi matrices are not iterable|type 'SX' has no len": (
        "a symbol is not a Python list. Use casadi.sum1(x), casadi.vertsplit(x), x[i] or x.numel()."
    ),
    "to_int not defined": "a symbol is no Python number, and cannot be an index. Use casadi.if_else.",
    r"for \^: .*'SX'": "`^` is no power in Python. Write `**`.",
}


def user_line() -> str:
    """The file and line of the innermost caller outside the modeling layer, CasADi and NumPy."""
    frame: FrameType | None = inspect.currentframe()
    while frame and frame.f_back and _is_library(frame):
        frame = frame.f_back
    return f"{frame.f_code.co_filename}, line {frame.f_lineno}" if frame else "the model"


def _is_library(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).startswith(("orbitbench.modeling.", "casadi.", "numpy."))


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


class ModelMistake(InputError, RuntimeError):
    """Still the RuntimeError that CasADi raises, for code that expects one."""


def _holds_symbol(value: Any) -> bool:
    return any(map(_holds_symbol, value)) if isinstance(value, list | tuple) else isinstance(value, ca.SX)


def _explaining(operation: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(operation)
    def explained(*operands: Any, **keywords: Any) -> Any:
        try:
            return operation(*operands, **keywords)
        except RuntimeError as error:
            if _holds_symbol(operands) and (cause := explain(error)):
                raise ModelMistake(f"{user_line()}: {cause}") from None
            raise

    return explained


# `if x > 0` and `x + y` fail before any function of ours is called, so only CasADi itself can explain them.
# Its operators and functions end in the same compiled ones. Only the type and the words of an error change.
_METHODS = "__bool__ __int__ __getitem__ __setitem__ __array_ufunc__ __array_function__"
_COMPILED = (
    "plus minus times rdivide power le ge lt gt eq fmin fmax atan2 if_else mtimes dot cross solve reshape "
    "_vertcat _horzcat"
)
for _owner, _names in ((ca.SX, _METHODS), (ca.casadi._casadi, _COMPILED)):
    for _name in _names.split():
        if hasattr(_owner, _name):
            setattr(_owner, _name, _explaining(getattr(_owner, _name)))
