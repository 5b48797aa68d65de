"""Linear and quadratic programs from their files to a checked result, against the bare libraries.

    python benchmarks/matrix_files.py FOLDER

FOLDER holds Netlib's programs in `lp/` and those of Maros and Meszaros in `qp/`. `make peers` runs this part
if the variable TESTSETS names that folder. The peers get our tolerances, so that a ratio shows our own work.

| work | we are charged for | the peer is charged for |
|---|---|---|
| An LP from its file | `ob.solve(path)`: reading, solving, the check | highspy's reading and solving |
| A QP from its file | the same | highspy's reading, the cone form in SciPy, Clarabel's set-up and solve |
| A QP in memory | `ob.solve(model)` on a model just read | Clarabel's set-up and solve alone |

A file counts if both sides reach the same objective. Any other is named, and counts as our loss if we failed.
"""

import gc
import os
import shutil
import sys
from collections.abc import Callable
from functools import partial
from math import inf, isclose, nan
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import clarabel
import highspy
import numpy as np
from harness import Row, Timed, in_turns, row, timed
from scipy import sparse

import orbitbench as ob
from orbitbench.solvers.backends.convex import clarabel as our_clarabel
from orbitbench.solvers.backends.convex import highs as our_highs

ROUNDS = 3
SAME_OBJECTIVE = 1e-6  # relative, or absolute near zero


class Pair(NamedTuple):
    """Both sides on one file. An objective is NaN where that side has no answer."""

    name: str
    ours_s: float
    peer_s: float
    ours: float
    peers: float

    @property
    def agrees(self) -> bool:
        return isclose(self.ours, self.peers, rel_tol=SAME_OBJECTIVE, abs_tol=SAME_OBJECTIVE)

    @property
    def is_our_failure(self) -> bool:
        return bool(np.isnan(self.ours))

    @property
    def slowdown(self) -> float:
        return inf if self.is_our_failure else self.ours_s / self.peer_s


def through_orbitbench(target: Any) -> float:
    result = ob.solve(target)
    return result.objective if result.status == "solved" else nan


def read_by_highs(path: Path) -> highspy.Highs:
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    return highs


def bare_highs(path: Path) -> float:
    highs = read_by_highs(path)
    for name, value in (our_highs.CONTINUOUS | {"threads": 1}).items():
        highs.setOptionValue(name, value)
    highs.run()
    solution = highs.getSolution()
    np.array(solution.col_value), np.array(solution.row_dual)
    is_solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getInfo().objective_function_value if is_solved else nan


class ConeForm(NamedTuple):
    """Clarabel's arguments in their order, and the objective's constant."""

    arguments: tuple[Any, ...]
    offset: float


def read_cone_form(path: Path) -> ConeForm:
    """Clarabel has no reader, so its user takes that of HiGHS."""
    model = read_by_highs(path).getModel()
    lp, hessian, n = model.lp_, model.hessian_, model.lp_.num_col_
    entries = lp.a_matrix_
    rows = sparse.csc_array((entries.value_, entries.index_, entries.start_), shape=(lp.num_row_, n))
    rows = sparse.vstack([rows, sparse.eye_array(n)], format="csr")
    lower, upper = np.r_[lp.row_lower_, lp.col_lower_], np.r_[lp.row_upper_, lp.col_upper_]
    equal = lower == upper
    above, below = ~equal & (upper < inf), ~equal & (lower > -inf)
    matrix = sparse.vstack([rows[equal], rows[above], -rows[below]], format="csc")
    limits = np.r_[upper[equal], upper[above], -lower[below]]
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(above.sum() + below.sum())]
    triangle = sparse.csr_array((hessian.value_, hessian.index_, hessian.start_), shape=(n, n)).tocsc()
    return ConeForm((triangle, np.array(lp.col_cost_), matrix, limits, cones), lp.offset_)


def bare_clarabel(form: ConeForm) -> float:
    settings = clarabel.DefaultSettings()
    for name, value in (our_clarabel.DEFAULTS | {"verbose": False}).items():
        setattr(settings, name, value)
    found = clarabel.DefaultSolver(*form.arguments, settings).solve()
    np.array(found.x), np.array(found.z)
    return found.obj_val + form.offset if str(found.status).endswith("Solved") else nan


def timed_with_garbage(function: Callable[..., float], *arguments: Any) -> Timed:
    """A `Highs` lives until garbage is collected, so each side collects its own, and pays for that."""

    def run() -> float:
        value = function(*arguments)
        gc.collect(1)
        return value

    gc.collect(1)
    return timed(run)


def compare(path: Path, ours: Callable[[], Timed], peer: Callable[[], Timed]) -> Pair:
    (ours_s, our_value), (peer_s, peers_value) = in_turns([ours, peer], ROUNDS)
    return Pair(path.name.partition(".")[0], ours_s, peer_s, our_value, peers_value)


def linear_from_file(path: Path) -> Pair:
    return compare(
        path,
        partial(timed_with_garbage, through_orbitbench, path),
        partial(timed_with_garbage, bare_highs, path),
    )


def quadratic_from_file(path: Path) -> Pair:
    def peer() -> float:
        return bare_clarabel(read_cone_form(path))

    return compare(
        path, partial(timed_with_garbage, through_orbitbench, path), partial(timed_with_garbage, peer)
    )


def quadratic_in_memory(path: Path) -> Pair:
    def ours() -> Timed:
        return timed_with_garbage(
            through_orbitbench, ob.read(path)
        )  # a fresh model, so that nothing is remembered

    return compare(path, ours, partial(timed_with_garbage, bare_clarabel, read_cone_form(path)))


def summarize(work: str, peer: str, pairs: list[Pair]) -> Row:
    """The row of the file whose ratio is the median, with the spread and every file that does not count."""
    counted = [pair for pair in pairs if pair.agrees or pair.is_our_failure]
    counted.sort(key=lambda pair: pair.slowdown)
    slowdowns = [pair.slowdown for pair in counted]
    quarter = len(counted) // 4
    total = sum(pair.ours_s for pair in counted) / sum(pair.peer_s for pair in counted)
    notes = [
        f"ours over the peer's on {len(counted)} files: median {median(slowdowns):.2f}, "
        f"quartiles {slowdowns[quarter]:.2f} and {slowdowns[-1 - quarter]:.2f}, all together {total:.2f}"
    ]
    if failed := [pair.name for pair in pairs if pair.is_our_failure]:
        notes.append(f"we fail on {', '.join(failed)}")
    if left_out := [pair.name for pair in pairs if pair not in counted]:
        notes.append(f"the peer fails or differs on {', '.join(left_out)}")
    middle = counted[len(counted) // 2]
    return row(
        f"{work}, the median file ({middle.name})", peer, middle.ours_s, middle.peer_s, "; ".join(notes)
    )


def compare_all(folder: Path) -> dict[tuple[str, str], list[Pair]]:
    """Each file's times, by the work and the peer."""
    linear = sorted((folder / "lp").glob("*.mps.gz"))
    with TemporaryDirectory() as renamed:  # HiGHS knows no ending .qps
        originals = sorted((folder / "qp").glob("*.QPS"))
        quadratic = [Path(shutil.copy(path, Path(renamed, f"{path.stem}.mps"))) for path in originals]
        return {
            ("A Netlib LP from its file", "highspy"): [*map(linear_from_file, linear)],
            ("A Maros-Meszaros QP from its file", "highspy, Clarabel"): [
                *map(quadratic_from_file, quadratic)
            ],
            ("The same in memory", "Clarabel"): [*map(quadratic_in_memory, quadratic)],
        }


def measure() -> list[Row]:
    if not (folder := os.environ.get("TESTSETS")):
        return []
    return [summarize(*names, pairs) for names, pairs in compare_all(Path(folder)).items()]


if __name__ == "__main__":
    for names, found in compare_all(Path(sys.argv[1])).items():
        for pair in found:
            times = f"{1e3 * pair.ours_s:8.1f} ms {1e3 * pair.peer_s:8.1f} ms {pair.slowdown:6.2f}"
            print(f"{pair.name:10} {times}  {pair.ours:.9g} {pair.peers:.9g}")
        print("{work}, against {peer}: {note}\n".format(**summarize(*names, found)))
