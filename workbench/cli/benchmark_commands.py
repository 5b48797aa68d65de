"""The commands that work on a suite or a result folder."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import orbitbench as ob
from orbitbench.cli.arguments import MaxEvaluations, Trace, read_step_names
from orbitbench.cli.output import show

INTERRUPTED = 130  # the shells' exit status after Ctrl-C


def bench(
    suite: Annotated[
        str, Argument(metavar="SUITE", help="A bundled suite, a .toml file, or a manifest.json.")
    ],
    out: Annotated[Path | None, Option("--out", metavar="DIR", help="Default: results/NAME.")] = None,
    jobs: Annotated[
        int | None, Option("--jobs", metavar="N", help="Runs at a time. Default: one a core, up to 4.")
    ] = None,
    scheduler: Annotated[
        str | None,
        Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster; or its scheduler file."),
    ] = None,
    quiet: Annotated[bool, Option("--quiet", help="Show no progress.")] = False,
    mode: Annotated[
        str | None,
        Option("--mode", metavar="MODE", help="robust or raw, for every run. Default: the suite's."),
    ] = None,
    without: Annotated[
        list[str] | None,
        Option("--without", metavar="STEP", help="A step that no run takes. See `orbitbench list steps`."),
    ] = None,
    max_evaluations: MaxEvaluations = None,
    trace: Trace = False,
) -> None:
    """Run a suite, and write its results, tables and report. The same command resumes.

    Example: orbitbench bench demo --out results/demo --jobs 2
    """
    try:
        benchmark = ob.bench(
            suite,
            out,
            jobs=jobs,
            scheduler=scheduler,
            quiet=quiet,
            mode=mode,
            without=read_step_names(without),
            max_evaluations=max_evaluations,
            trace=trace or None,
        )
    except KeyboardInterrupt:
        print("Interrupted. Finished runs are kept: the same command resumes.", file=sys.stderr)
        raise Exit(INTERRUPTED) from None
    show(f"{benchmark!r}\nTables and report.html are in {benchmark.folder}")
    raise Exit(0 if benchmark.passed else 1)


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="A folder that `bench` wrote.")],
    out: Annotated[Path | None, Option("--out", metavar="DIR", help="Default: the same folder.")] = None,
    success: Annotated[
        str | None,
        Option("--success", metavar="WHAT", help="best-known, stationary or feasible. Default: the suite's."),
    ] = None,
    tolerance: Annotated[
        float | None, Option("--tolerance", metavar="X", help="How near the best known, relatively.")
    ] = None,
    absolute_tolerance: Annotated[
        float | None, Option("--absolute-tolerance", metavar="X", help="The same, near an optimum of zero.")
    ] = None,
    feasibility_tolerance: Annotated[
        float | None,
        Option("--feasibility-tolerance", metavar="X", help="The largest violation of a model that passes."),
    ] = None,
) -> None:
    """Write a result folder's tables, figures and report again, by any criterion. Nothing is solved.

    Example: orbitbench report results/demo --success stationary
    """
    benchmark = ob.report(
        folder,
        out,
        success=success,
        tolerance=tolerance,
        absolute_tolerance=absolute_tolerance,
        feasibility_tolerance=feasibility_tolerance,
    )
    show(f"{benchmark!r}\nTables and report.html are in {out or benchmark.folder}")


def compare(
    before: Annotated[Path, Argument(metavar="BEFORE", help="A folder that `bench` wrote.")],
    after: Annotated[Path, Argument(metavar="AFTER", help="Another, of the same suite.")],
    tolerance: Annotated[
        float,
        Option("--tolerance", metavar="X", help="Objectives within this relative distance are the same."),
    ] = 1e-6,
    mode: Annotated[
        str | None, Option("--mode", metavar="MODE", help="Only the runs of this mode: robust or raw.")
    ] = None,
    without: Annotated[
        list[str] | None, Option("--without", metavar="STEP", help="Only the runs without just these steps.")
    ] = None,
) -> None:
    """Set two result folders side by side. Exits with 1 if a status or an objective got worse.

    Example: orbitbench compare results/before results/after
    """
    comparison = ob.compare(before, after, tolerance=tolerance, mode=mode, without=read_step_names(without))
    show(repr(comparison))
    raise Exit(1 if comparison.worse else 0)
