"""`bench`: make the runs of a suite that its folder lacks, then report."""

from __future__ import annotations

import json
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from orbitbench.benchmark.execution.local_pool import LocalPool, Pool, default_jobs, make_runs
from orbitbench.benchmark.folder.inputs import Inputs
from orbitbench.benchmark.folder.manifest import Setting, current_setting
from orbitbench.benchmark.folder.rows import StoredRun, result_text
from orbitbench.benchmark.folder.store import Store
from orbitbench.benchmark.planning import queries
from orbitbench.benchmark.planning.archiving import Archive, read_registered
from orbitbench.benchmark.planning.inspect_suite import Inspector
from orbitbench.benchmark.planning.plan import Plan, limits_of
from orbitbench.benchmark.planning.reading import read_suite
from orbitbench.benchmark.progress import Progress
from orbitbench.benchmark.runs import Run
from orbitbench.benchmark.suite import read_evaluations
from orbitbench.benchmark.workers import deadline
from orbitbench.benchmark.workers.worker import Worker
from orbitbench.modeling.errors import InputError
from orbitbench.modeling.strategies.record import read_mode, read_without
from orbitbench.problems.reading.paths import PathLike, user_path
from orbitbench.run.request import read_trace

if TYPE_CHECKING:
    from orbitbench.benchmark.reporting import Benchmark

MOST_JOBS = 1024
MISSING_MODULE = ModuleNotFoundError.__name__  # it may be there by now, so such a run is made again
LONGEST_FOLDER_NAME = 60  # Windows limits a whole path to 260 characters.


def bench(
    suite: Any,
    out: PathLike | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
    mode: str | None = None,
    without: Iterable[str] | None = None,
    max_evaluations: int | str | None = None,
    trace: bool | None = None,
) -> Benchmark:
    """Run a suite into a folder, and write its tables and report. Runs that the folder holds are kept.

    Args:
        suite: A bundled name, a .toml file, a manifest.json, or a dict of a suite's keys.
        out: The folder. Default: results/NAME, followed by `mode` and `without` if they are given.
        jobs: Runs at a time. Default: one for each physical core, up to 4.
        scheduler: The address or the scheduler file of a Dask cluster, which then makes the runs.
        quiet: Whether to show no progress on standard error.
        mode: `robust` or `raw` for every run, whatever the suite and its groups say.
        without: Steps to switch off in every run, besides those that the suite does.
        max_evaluations: For every run, whatever the suite says: a number, or such as `"100 (n + 1)"`.
        trace: Whether every run keeps a trace, whatever the suite says.

    Returns:
        The folder as `report` gives it, with one row for each run in its `table`.

    Raises:
        InputError: Before any run, with all the mistakes of the suite.
    """
    _require_valid_call(jobs, scheduler)
    mode = None if mode is None else read_mode(mode)
    without = () if without is None else read_without(without)
    limit, trace = read_evaluations(max_evaluations), None if trace is None else read_trace(trace)
    jobs = None if scheduler else jobs or default_jobs()

    draft = read_suite(suite)
    draft = replace(
        draft, suite=draft.suite.with_mode(mode, without).with_keys(max_evaluations=limit, trace=trace)
    )
    store = Store(_default_folder(draft.suite.name, mode, without) if out is None else user_path(out))
    limits = limits_of(draft.suite)
    with ExitStack() as stack:
        progress = stack.enter_context(Progress(draft.suite.name, quiet))
        worker = stack.enter_context(closing(Worker(limits.memory_mb)))
        inspector = Inspector(worker, limits.hard_s, read_registered(draft))
        plan = Plan(draft, inspector)
        if inspector.sources:
            worker.retire()  # what the user's files did while they were inspected must not reach a run

        stack.enter_context(store.locked(progress.say))
        with closing(_open_pool(inspector, jobs, scheduler, progress)) as pool:
            _make_missing_runs(plan, store, pool, progress, current_setting(draft.file, jobs))
        worker.close()

        from orbitbench.benchmark.reporting import report  # pandas is not needed until now

        return report(store.folder)


def _require_valid_call(jobs: Any, scheduler: Any) -> None:
    if deadline.is_watched():  # each worker would load the file, and start more workers
        raise InputError("A file that a suite loads must call bench only under `if __name__ == '__main__':`.")
    if jobs is not None and not (isinstance(jobs, Integral) and 1 <= int(jobs) <= MOST_JOBS):
        raise InputError(f"jobs: should be a whole number from 1 to {MOST_JOBS}, not {jobs!r}.")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler):
        raise InputError(f"scheduler: should be an address such as tcp://HOST:PORT, not {scheduler!r}.")


def _default_folder(suite_name: str, mode: str | None, without: tuple[str, ...]) -> Path:
    """Such as results/demo, results/demo-raw or results/demo-without-polish."""
    encoding = sys.getfilesystemencoding()
    name = suite_name.encode(encoding, "replace").decode(encoding)
    name = re.sub(r"[^\w.-]+", "-", name)[:LONGEST_FOLDER_NAME].strip(".-") or "suite"
    if mode:
        name += f"-{mode}"
    if without:
        name += f"-without-{'-'.join(without)}"
    return Path("results", name)


def _open_pool(inspector: Inspector, jobs: int | None, scheduler: str | None, progress: Progress) -> Pool:
    if jobs:
        return LocalPool(inspector.worker, inspector.registrations, jobs)

    from orbitbench.benchmark.execution.dask_pool import DaskPool

    return DaskPool(str(scheduler), inspector.registrations, inspector.sources, progress.say)


def _make_missing_runs(plan: Plan, store: Store, pool: Pool, progress: Progress, setting: Setting) -> None:
    """Write the manifest, and make those of its runs that the folder lacks."""
    archive = Archive(plan, store.folder, setting)
    seen: set[str] = set()
    # A second round is for the cases whose default solver or formulation turned out to use a seed.
    while True:
        runs = list(_runs_with_seeds(plan, store))
        new = [run for run in runs if run.key not in seen]
        if not new:
            break
        seen.update(run.key for run in new)
        missing = []
        for run in new:
            stored = _find_current_result(run, plan, store)
            if stored is None or MISSING_MODULE in stored.message:
                missing.append(run)
            else:
                archive.add_files(stored.environment.files_read)
        archive.write(runs)
        store.keep_only(seen)

        kept = len(new) - len(missing)
        progress.say(f"{plan.suite.name}: {len(missing)} to run, {kept} already in {store.folder}")
        progress.expect(len(missing))
        for run, text in make_runs(pool, missing):
            result = json.loads(text)
            if not Inputs.model_fields.keys().isdisjoint(result["environment"]):
                inputs = Inputs.model_validate(result["environment"]).for_storing(plan.draft.folder)
                result["environment"] |= inputs.model_dump(exclude_defaults=True)
                archive.add_files(inputs.files_read)
                text = result_text(result)
            store.save(run.key, text)
            progress.advance(f"{run.case_name}, seed {run.seed}", result["status"])
    if archive.has_new_files:
        archive.write(runs)
    for lack in archive.lacks:
        progress.warn(lack)


def _runs_with_seeds(plan: Plan, store: Store) -> Iterator[Run]:
    """Each case with the first seed, and with the others too if it is known to use one."""
    first_seed, *other_seeds = plan.suite.seeds
    for case in plan.cases:
        first = case.with_seed(first_seed)
        yield first
        if other_seeds and _uses_seed(first, plan, store):
            yield from map(case.with_seed, other_seeds)


def _uses_seed(run: Run, plan: Plan, store: Store) -> bool:
    if run.formulation.seeded or run.solver.seeded:
        return True
    is_solver_known = run.solver.name or not run.formulation.uses_solver
    if run.formulation.name and is_solver_known:
        return False
    stored = _find_current_result(run, plan, store)
    return stored is not None and _describe_defaults(run, stored, plan).seeded


def _find_current_result(run: Run, plan: Plan, store: Store) -> StoredRun | None:
    """The run's stored result, unless what only a run can tell has changed since; it is then discarded.

    That is what it took from outside, and the version of a default solver.
    """
    stored = store.find(run.key)
    if stored is None:
        return None
    made_with = None if run.solver.name else stored.environment.solver_hash
    has_other_solver = made_with and made_with != _describe_defaults(run, stored, plan).solver_hash
    if has_other_solver or stored.environment.have_changed(plan.draft.folder):
        store.discard(run.key)
        return None
    return stored


def _describe_defaults(run: Run, stored: StoredRun, plan: Plan) -> queries.UsedDefaults:
    problem = run.instance.problem
    return plan.inspector.ask_once(queries.describe_defaults, problem, stored.formulation, stored.solver)
