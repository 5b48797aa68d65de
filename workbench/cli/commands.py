"""The commands that work on one instance or result."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import orbitbench as ob
from orbitbench.cli.arguments import (
    AsJson,
    FigureName,
    FormulationName,
    MaxEvaluations,
    ModeName,
    Options,
    Out,
    Overrides,
    Plot,
    Plugins,
    Target,
    Trace,
    Without,
    load_plugins,
    read_pairs,
    read_step_names,
)
from orbitbench.cli.output import Destinations, reserve_stdout, show
from orbitbench.modeling.errors import InputError, suggest
from orbitbench.results.files import json_text


def list_names(
    what: Annotated[
        str | None,
        Argument(
            metavar="[WHAT]",
            help="problems, instances, formulations, solvers, steps, suites or analyses.",
        ),
    ] = None,
    as_json: AsJson = False,
    plugin: Plugins = None,
) -> None:
    """List what there is to choose from.

    Example: orbitbench list solvers
    """
    from orbitbench.cli.listing import LISTS
    from orbitbench.problems.tabulating import text_table

    if what is not None and what not in LISTS:
        raise InputError(f"Cannot list '{what}'. {suggest(what, LISTS)}")
    with reserve_stdout(as_json):
        load_plugins(plugin)
        lists = {name: rows() for name, rows in LISTS.items() if what in (None, name)}
    if as_json:
        show(json_text(lists[what] if what else lists))
    elif what:
        show(text_table(lists[what]))
    else:
        show("\n\n".join(f"{name.upper()}\n{text_table(rows)}" for name, rows in lists.items()))


def new(problem: Annotated[str, Argument(metavar="PROBLEM", help="See `orbitbench list problems`.")]) -> None:
    """Print a commented instance file to start from.

    Example: orbitbench new gyro > turn.toml
    """
    from orbitbench.bundled import template_of

    show(template_of(problem))


def solve(
    target: Target,
    formulation: FormulationName = None,
    solver: Annotated[str | None, Option("--solver", metavar="NAME", help="Default: the best one.")] = None,
    overrides: Overrides = None,
    option: Options = None,
    solver_option: Annotated[
        list[str] | None,
        Option("--solver-option", metavar="KEY=VALUE", help="A native option of the solver."),
    ] = None,
    seed: Annotated[int | None, Option("--seed", metavar="N", help="Default: 0.")] = None,
    time_limit: Annotated[
        float | None,
        Option("--time-limit", metavar="SECONDS", help="For building and solving. Default: none."),
    ] = None,
    mode: ModeName = None,
    without: Without = None,
    max_evaluations: MaxEvaluations = None,
    trace: Trace = False,
    as_json: AsJson = False,
    out: Out = None,
    plot: Plot = None,
    figure: FigureName = None,
    plugin: Plugins = None,
    verbose: Annotated[bool, Option("--verbose", help="Show the solver's own output.")] = False,
) -> None:
    """Solve an instance or a model, and check the answer.

    A stored result (.json) as TARGET is run again.

    Example: orbitbench solve gyro/oblique --solver ipopt --set end_deg.psi=45
    """
    destinations = Destinations(as_json, out, plot, figure)
    with reserve_stdout(as_json):
        load_plugins(plugin)
        result = ob.solve(
            target,
            formulation,
            solver,
            overrides=read_pairs("--set", overrides),
            options=read_pairs("--option", option),
            solver_options=read_pairs("--solver-option", solver_option),
            seed=seed,
            time_limit_s=time_limit,
            verbose=verbose,
            mode=mode,
            without=read_step_names(without),
            max_evaluations=max_evaluations,
            trace=trace or None,
        )
    has_solution = result.solution is not None
    destinations.deliver(result, result.solution.table if has_solution else list, has_solution)
    raise Exit(0 if result.check.passed else 1)


def check(
    file: Annotated[Path, Argument(metavar="RESULT.json", help="As `solve --out` or `bench` writes it.")],
    as_json: AsJson = False,
    plugin: Plugins = None,
) -> None:
    """Check a stored solution again, whoever produced it.

    Example: orbitbench check turn.json
    """
    from orbitbench.results.display import check_text
    from orbitbench.results.format import StoredCheck
    from orbitbench.run.targets import located

    with reserve_stdout(as_json):
        load_plugins(plugin)
        result = ob.load_result(file)
        with located(file):
            found = ob.check(result)
    if as_json:
        keys = ("objective", "bound", "gap", "bound_kind", "optimality")
        figures = {key: getattr(found, key) for key in keys}
        show(json_text(StoredCheck.data_of(found) | figures))
    else:
        show(check_text(found, result.problem))
    raise Exit(0 if found.passed else 1)


def show_model(
    target: Target,
    formulation: FormulationName = None,
    overrides: Overrides = None,
    option: Options = None,
    plugin: Plugins = None,
) -> None:
    """Print the model that a formulation poses, as equations.

    Example: orbitbench show impulsive/mars-2020 --formulation conic --option points=5
    """
    load_plugins(plugin)
    changes, options = read_pairs("--set", overrides), read_pairs("--option", option)
    show(str(ob.formulate(target, formulation, overrides=changes, options=options)))


def export(
    target: Target,
    out: Annotated[Path, Option("--out", metavar="FILE", help="Ends in .nl, .lp or .mps.")],
    formulation: FormulationName = None,
    overrides: Overrides = None,
    option: Options = None,
    plugin: Plugins = None,
) -> None:
    """Write the model that a formulation poses, for other solvers.

    Example: orbitbench export impulsive/mars-2020 --out mars.nl
    """
    load_plugins(plugin)
    changes, options = read_pairs("--set", overrides), read_pairs("--option", option)
    ob.export(target, out, formulation=formulation, overrides=changes, options=options)
    show(f"Wrote {out}")


def analyze(
    name: Annotated[str, Argument(metavar="NAME", help="See `orbitbench list analyses`.")],
    target: Annotated[str | None, Argument(metavar="[TARGET]", help="The instance to study.")] = None,
    overrides: Overrides = None,
    option: Options = None,
    as_json: AsJson = False,
    out: Out = None,
    plot: Plot = None,
    figure: FigureName = None,
) -> None:
    """Run a study that goes beyond one solve.

    Example: orbitbench analyze retarget impulsive/mars-2020
    """
    destinations = Destinations(as_json, out, plot, figure)
    with reserve_stdout(as_json):
        options = {"overrides": read_pairs("--set", overrides)} | read_pairs("--option", option)
        analysis = ob.analyze(name, target, **options)
    destinations.deliver(analysis, lambda: analysis.rows, bool(analysis.figures))
    raise Exit(0 if analysis.passed else 1)
