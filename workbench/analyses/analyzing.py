"""Running an analysis by name."""

import inspect
from pkgutil import resolve_name
from typing import Any

from orbitbench.analyses import ANALYSES
from orbitbench.analyses.analysis import Analysis
from orbitbench.modeling.errors import InputError, suggest
from orbitbench.run.options import valid_options
from orbitbench.run.targets import load_instance, located
from orbitbench.run.turns import turn


@turn()
def analyze(name: str, target: Any = None, /, *, overrides: Any = None, **options: Any) -> Analysis:
    """Run a study that goes beyond one solve.

    Args:
        name: As `orbitbench list analyses` gives it.
        target: The instance, as for `solve`, if the analysis takes one.
        overrides: Instance keys by their dotted names.
        **options: The analysis's own.

    Returns:
        Its `summary`, its `table` and its figures.
    """
    if name not in ANALYSES:
        raise InputError(f"Unknown analysis '{name}'. {suggest(str(name), ANALYSES)}")
    function = resolve_name(ANALYSES[name])
    wanted = inspect.signature(function).parameters.get("target")
    with located(f"options of '{name}'"):
        options = valid_options(options, function)
    if wanted is None:
        if target is not None or overrides:
            raise InputError(f"The analysis '{name}' takes no instance, only options.")
        return function(**options)
    if target is None and (target := wanted.default) is wanted.empty:
        raise InputError(f"The analysis '{name}' needs an instance: name one after it.")
    return function(load_instance(target, overrides) if overrides else target, **options)
