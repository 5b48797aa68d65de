"""`bench`: make the runs of a suite that its folder lacks, then report."""

from __future__ import annotations

import json
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from orbitbench.benchmark.execution.local_pool import LocalPool, Pool, default_jobs, make
from orbitbench.benchmark.folder.manifest import MANIFEST, ListedRun, Manifest, Setting, current_setting
from orbitbench.benchmark.folder.rows import StoredRun
from orbitbench.benchmark.folder.store import Store
from orbitbench.benchmark.planning import queries
from orbitbench.benchmark.planning.archiving import archive
from orbitbench.benchmark.planning.inspect_suite import Inspector
from orbitbench.benchmark.planning.plan import Plan, limits_of
from orbitbench.benchmark.planning.reading import read_suite
from orbitbench.benchmark.progress import Progress
from orbitbench.benchmark.runs import Run
from orbitbench.benchmark.workers import deadline
from orbitbench.benchmark.workers.worker import Worker
from orbitbench.modeling.errors import InputError
from orbitbench.problems.reading.paths import PathLike, user_path
from orbitbench.results.files import json_text, write_atomically

if TYPE_CHECKING:
    from orbitbench.benchmark.reporting import Benchmark

MOST_JOBS = 1024


def bench(
    suite: Any,
    out: PathLike | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
) -> Benchmark:
    """Run a suite into the folder `out`, by default results/NAME. Runs that it holds already are kept.

    `suite` is a bundled name, a .toml file, a manifest.json, or a dict of a suite's keys. Runs are made
    `jobs` at a time, or on the Dask cluster at the address `scheduler`. Progress goes to standard error
    unless `quiet`.
    """
    _require_sound(jobs, scheduler)
    jobs = None if scheduler else jobs or default_jobs()
    draft = read_suite(suite)
    store = Store(Path("results", _file_name(draft.suite.name)) if out is None else user_path(out))
    with ExitStack() as stack:
        progress = stack.enter_context(Progress(draft.suite.name, quiet))
        limits = limits_of(draft.suite)
        inspector = Inspector(stack.enter_context(closing(Worker(limits.memory_mb))), limits.hard_s)
        plan = Plan(draft, inspector)
        if inspector.sources:
            inspector.worker.retire()  # it has been watching which files are read, which slows it
        stack.enter_context(store.locked(progress.say))
        with closing(_pool(inspector, jobs, scheduler, progress)) as pool:
            _complete(plan, store, pool, progress, current_setting(draft.file, jobs))
        inspector.worker.close()

        from orbitbench.benchmark.reporting import report

        return report(store.folder)


def _require_sound(jobs: Any, scheduler: Any) -> None:
    if deadline.is_watched():  # each worker would load the file, and start more workers
        raise InputError("A file that a suite loads must call bench only under `if __name__ == '__main__':`.")
    if jobs is not None and not (isinstance(jobs, Integral) and 1 <= int(jobs) <= MOST_JOBS):
        raise InputError(f"jobs: should be a whole number from 1 to {MOST_JOBS}, not {jobs!r}.")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler):
        raise InputError(f"scheduler: should be an address such as tcp://HOST:PORT, not {scheduler!r}.")


def _file_name(name: str) -> str:
    encoding = sys.getfilesystemencoding()
    name = name.encode(encoding, "replace").decode(encoding)
    return re.sub(r"[^\w.-]+", "-", name)[:60].strip(".-") or "suite"


def _pool(inspector: Inspector, jobs: int | None, scheduler: str | None, progress: Progress) -> Pool:
    if jobs:
        return LocalPool(inspector.worker, inspector.registrations, jobs)

    from orbitbench.benchmark.execution.dask_pool import DaskPool

    return DaskPool(str(scheduler), inspector.registrations, inspector.sources, progress.say)


def _complete(plan: Plan, store: Store, pool: Pool, progress: Progress, setting: Setting) -> None:
    """A second round is for the cases whose default solver or formulation turned out to use a seed."""
    suite = archive(plan, store.folder)
    seen: set[str] = set()
    while True:
        runs = list(_runs(plan, store))
        if not (new := [run for run in runs if run.key not in seen]):
            return
        missing = [run for run in new if not _stored(run, plan, store)]
        seen.update(run.key for run in new)
        manifest = Manifest(environment=setting, suite=suite, runs=list(map(_listed, runs)))
        write_atomically(store.folder / MANIFEST, json_text(manifest.to_data()))
        store.keep_only(seen)
        progress.say(
            f"{suite.name}: {len(missing)} to run, {len(new) - len(missing)} already in {store.folder}"
        )
        progress.expect(len(missing))
        for run, text in make(pool, missing):
            store.save(run.key, text)
            progress.advance(f"{' x '.join(run.labels)}, seed {run.seed}", json.loads(text)["status"])


def _runs(plan: Plan, store: Store) -> Iterator[Run]:
    seeds = plan.suite.seeds
    for case in plan.cases:
        yield (first := case.with_seed(seeds[0]))
        if len(seeds) > 1 and _uses_seed(first, plan, store):
            yield from map(case.with_seed, seeds[1:])


def _uses_seed(run: Run, plan: Plan, store: Store) -> bool:
    if run.formulation.seeded or run.solver.seeded:
        return True
    named = run.formulation.name and (run.solver.name or not run.formulation.uses_solver)
    record = None if named else _stored(run, plan, store)
    return record is not None and _hindsight(run, record, plan).seeded


def _stored(run: Run, plan: Plan, store: Store) -> StoredRun | None:
    """A default solver is known only once it has run, so its version is in the result and not in the key."""
    record = store.find(run.key)
    made_with = record and not run.solver.name and record.environment.solver_hash
    if record and made_with and made_with != _hindsight(run, record, plan).solver_hash:
        store.discard(run.key)
        return None
    return record


def _hindsight(run: Run, record: StoredRun, plan: Plan) -> queries.UsedDefaults:
    return plan.inspector.recall(queries.hindsight, run.instance.problem, record.formulation, record.solver)


def _listed(run: Run) -> ListedRun:
    return ListedRun(
        key=run.key,
        instance=run.instance.label,
        formulation=run.formulation.label,
        solver=run.solver.label,
        seed=run.seed,
        problem=run.instance.problem,
        maximizes=run.instance.maximizes,
        instance_hash=run.instance.hash,
        time_limit_s=run.limits.time_s,
    )
