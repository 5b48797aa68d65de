"""orbitbench: an optimization workbench for spacecraft guidance, where every answer is checked."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from orbitbench.analyses.analyzing import analyze
    from orbitbench.benchmark.comparing import compare
    from orbitbench.benchmark.reporting import report
    from orbitbench.benchmark.running import bench
    from orbitbench.modeling.control.optimal_control import Multiphase, OptimalControl
    from orbitbench.modeling.errors import InputError, OrbitbenchError, Stopped
    from orbitbench.modeling.interop.casadi_problems import from_casadi
    from orbitbench.modeling.model import Model
    from orbitbench.modeling.outcome import Outcome
    from orbitbench.modeling.posed import Posed
    from orbitbench.modeling.program import Program
    from orbitbench.registry import register_formulation, register_problem, register_solver
    from orbitbench.results.checking import check
    from orbitbench.results.result import Result, load_result
    from orbitbench.run.exporting import export
    from orbitbench.run.formulating import formulate
    from orbitbench.run.model_files import read
    from orbitbench.run.solving import solve
    from orbitbench.run.targets import load_instance
    from orbitbench.solvers.support.oracle import Oracle

__version__ = "0.1.0"

__all__ = [
    "InputError",
    "Model",
    "Multiphase",
    "OptimalControl",
    "Oracle",
    "OrbitbenchError",
    "Outcome",
    "Posed",
    "Program",
    "Result",
    "Stopped",
    "analyze",
    "bench",
    "check",
    "compare",
    "export",
    "formulate",
    "from_casadi",
    "load_instance",
    "load_result",
    "read",
    "register_formulation",
    "register_problem",
    "register_solver",
    "report",
    "solve",
]

# Each name is imported on first use, so that `import orbitbench` loads no library.
_HOMES = {
    "analyses.analyzing": ("analyze",),
    "benchmark.comparing": ("compare",),
    "benchmark.reporting": ("report",),
    "benchmark.running": ("bench",),
    "results.checking": ("check",),
    "run.exporting": ("export",),
    "modeling.control.optimal_control": ("Multiphase", "OptimalControl"),
    "modeling.errors": ("InputError", "OrbitbenchError", "Stopped"),
    "modeling.interop.casadi_problems": ("from_casadi",),
    "run.model_files": ("read",),
    "modeling.model": ("Model",),
    "modeling.outcome": ("Outcome",),
    "modeling.posed": ("Posed",),
    "run.formulating": ("formulate",),
    "modeling.program": ("Program",),
    "registry": ("register_formulation", "register_problem", "register_solver"),
    "results.result": ("Result", "load_result"),
    "run.solving": ("solve",),
    "solvers.support.oracle": ("Oracle",),
    "run.targets": ("load_instance",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"orbitbench.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'orbitbench' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
