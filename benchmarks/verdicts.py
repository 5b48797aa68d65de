"""Runs programs with a known optimum on every fitting solver, and counts the verdicts that are false.

    python benchmarks/verdicts.py --count 10000 --workers 2 --out verdicts.jsonl

Each finished program is appended to the file, and a later run with the same file goes on from there.
"""

import argparse
import json
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from time import process_time
from typing import Any

from known_optima import make_case, score

import orbitbench as ob
from orbitbench.problems.tabulating import text_table
from orbitbench.solvers.registry import BACKENDS

DEFAULT = "default"
TIME_LIMIT_S = 10
FAULTS = ("wrongly solved", "false proof", "false bound", "wrongly rejected")
SCORES = ("right", "no answer", "rightly rejected", "feasible only", *FAULTS)

Run = dict[str, Any]


def run_case(number: int, solvers: list[str], mode: str) -> list[Run]:
    """One program on each of the solvers. A solver that does not take it scores `unsupported`."""
    runs = []
    case = make_case(number)
    for solver in solvers:
        start = process_time()
        named = None if solver == DEFAULT else solver
        result = ob.solve(case.model, solver=named, mode=mode, time_limit_s=TIME_LIMIT_S)
        runs.append(
            {
                "number": number,
                "solver": solver,
                "mode": mode,
                "kind": case.kind,
                "score": "unsupported" if result.status == "unsupported" else score(case, result),
                "status": result.status,
                "optimality": result.optimality,
                "objective": result.objective,
                "optimum": case.optimum,
                "cpu_s": process_time() - start,
            }
        )
    return runs


def run_task(task: tuple[int, list[str]], mode: str) -> list[Run]:
    return run_case(*task, mode)


def read_runs(path: Path) -> list[Run]:
    """The runs on file. A last line that an interruption cut short is taken off."""
    if not path.exists():
        return []
    whole_lines, newline, _ = path.read_text().rpartition("\n")
    path.write_text(whole_lines + newline)
    return [json.loads(line) for line in whole_lines.splitlines()]


def summarize(runs: list[Run], solvers: list[str]) -> str:
    """A table of the scores by solver, and the first runs with a fault."""
    rows = []
    for solver in solvers:
        own = [run for run in runs if run["solver"] == solver and run["score"] != "unsupported"]
        counts = Counter(run["score"] for run in own)
        if own:
            cpu_s = round(sum(run["cpu_s"] for run in own))
            rows.append(
                {"solver": solver, "runs": len(own), **{s: counts[s] for s in SCORES}, "cpu_s": cpu_s}
            )
    faults = [run for run in runs if run["score"] in FAULTS]
    return f"{text_table(rows)}\n\n{text_table(faults, 40)}".rstrip()


def main() -> None:
    installed = [name for name, backend in BACKENDS.items() if not backend.missing()]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--count", type=int, default=10_000, help="how many programs")
    parser.add_argument("--solvers", nargs="+", default=[DEFAULT, *installed], help="default: all")
    parser.add_argument("--workers", type=int, default=1, help="how many processes")
    parser.add_argument("--mode", choices=["robust", "raw"], default="robust")
    parser.add_argument("--out", type=Path, default=Path("verdicts.jsonl"), help="one line for each run")
    given = parser.parse_args()

    runs = [run for run in read_runs(given.out) if run["mode"] == given.mode]
    done = {(run["number"], run["solver"]) for run in runs}
    tasks = [(number, [s for s in given.solvers if (number, s) not in done]) for number in range(given.count)]
    tasks = [(number, solvers) for number, solvers in tasks if solvers]
    with ProcessPoolExecutor(given.workers, get_context("spawn")) as pool, given.out.open("a") as file:
        for finished in pool.map(partial(run_task, mode=given.mode), tasks):
            file.writelines(json.dumps(run) + "\n" for run in finished)
            file.flush()
            runs += finished
    asked = [run for run in runs if run["number"] < given.count and run["solver"] in given.solvers]
    print(summarize(asked, given.solvers))


if __name__ == "__main__":
    main()
