"""A worker's clock stops for imports, and the modules are none the worse for it."""

import sys
from importlib import import_module
from importlib.machinery import SourceFileLoader

import pytest

from orbitbench.benchmark.workers.untimed_imports import leave_imports_untimed
from orbitbench.run import clock

PROBE = "from orbitbench.run import clock\nwas_paused = clock.is_paused()\n"


@pytest.fixture(autouse=True)
def _as_in_a_worker(desk, monkeypatch):
    monkeypatch.setattr(sys, "meta_path", list(sys.meta_path))
    desk.write("site-packages/probed_library.py", PROBE)
    desk.write("site-packages/probed_failure.py", "raise RuntimeError('no licence')")
    desk.write("probed_helper.py", PROBE)
    monkeypatch.syspath_prepend(desk.folder / "site-packages")
    monkeypatch.syspath_prepend(desk.folder)
    leave_imports_untimed()
    yield
    for name in ("probed_library", "probed_helper"):
        sys.modules.pop(name, None)


def test_the_clock_stops_for_a_library_and_not_for_a_users_module():
    library, helper = import_module("probed_library"), import_module("probed_helper")
    assert (library.was_paused, helper.was_paused, clock.is_paused()) == (True, False, False)
    assert type(library.__loader__) is type(library.__spec__.loader) is SourceFileLoader


def test_the_clock_goes_on_after_an_import_that_fails():
    with pytest.raises(RuntimeError, match="no licence"):
        import_module("probed_failure")
    assert not clock.is_paused()
