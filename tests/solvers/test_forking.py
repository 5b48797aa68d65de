import os
import signal
from math import inf
from time import perf_counter

import pytest

from orbitbench.solvers.support.forking import Hung, in_child
from orbitbench.solvers.support.progress import OutOfTime

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")


def spin(report):
    report(os.getpid())
    while True:
        pass


def test_reports_and_the_result_come_back():
    reports = []
    assert in_child(lambda report: report(1) or report(2) or "done", reports.append, inf) == "done"
    assert reports == [1, 2]


def test_the_deadline_ends_a_child():
    with pytest.raises(OutOfTime):
        in_child(spin, id, perf_counter() + 0.1)


def test_a_child_that_hangs_is_ended_and_reaped():
    children = []
    with pytest.raises(Hung, match="hung"):
        in_child(spin, children.append, inf, patience_s=0.02)
    with pytest.raises(ChildProcessError):
        os.waitpid(children[0], os.WNOHANG)


def test_an_exit_or_an_error_in_the_child_leaves_the_parent_alive():
    with pytest.raises(Hung, match="exit status 3"):
        in_child(lambda report: os._exit(3), id, inf)
    with pytest.raises(Hung, match="crashed: Killed"):
        in_child(lambda report: os.kill(os.getpid(), signal.SIGKILL), id, inf)
    with pytest.raises(RuntimeError, match="division"):
        in_child(lambda report: 1 / 0, id, inf)
