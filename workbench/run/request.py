"""What a user asks of one run, read and checked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from orbitbench.modeling.errors import InputError
from orbitbench.problems.schema import Instance
from orbitbench.solvers.backend import Backend, Settings
from orbitbench.solvers.support.meter import Budget

if TYPE_CHECKING:
    from orbitbench.run.formulating import Held

MAX_SEED = 2**31 - 1  # the most that every library takes


@dataclass(frozen=True)
class Request:
    """One run, but for the formulation.

    Attributes:
        name: What the instance is called.
        instance: The question.
        backend: The solver that was named, if any.
        options: For the formulation, as they were given.
        settings: The solver's options, the seed, the time limit and the mode.
        without: The steps that are switched off.
        held: The model that the user holds, where the target is one; otherwise it is posed afresh.
        budget: The limit of evaluations, if any.
        trace: Whether to keep one.
    """

    name: str
    instance: Instance
    backend: Backend | None
    options: Mapping[str, Any]
    settings: Settings
    without: tuple[str, ...]
    held: "Held | None" = None
    budget: Budget | None = None
    trace: bool = False


def read_table(name: str, given: Any) -> dict[str, Any]:
    """An argument that holds values by name. None is an empty one."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{name}: should be a dict of values by name, not {given!r}.")
    return dict(given or {})


def read_trace(trace: Any) -> bool:
    """A user's `trace`, or an `InputError`. None is False."""
    if trace not in (None, True, False):
        raise InputError(f"trace: should be true or false, not {trace!r}.")
    return bool(trace)


def read_seed(seed: Any) -> int:
    """A user's `seed`, or an `InputError`. None is 0."""
    if seed is not None and not (isinstance(seed, Integral) and 0 <= int(seed) <= MAX_SEED):
        raise InputError(f"seed: should be a whole number from 0 to {MAX_SEED}, not {seed!r}.")
    return int(seed or 0)


def read_time_limit(seconds: Any) -> float | None:
    """A user's time limit in seconds, or an `InputError`. None and infinity are no limit."""
    if seconds is not None and not (isinstance(seconds, Real) and float(seconds) > 0):
        raise InputError(f"time limit: should be a positive number of seconds, not {seconds!r}.")
    return None if seconds is None or math.isinf(seconds) else float(seconds)
