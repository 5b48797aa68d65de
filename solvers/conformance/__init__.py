"""One battery of tests for every backend, ours or a plug-in's. It needs no test runner."""

from orbitbench.solvers.conformance.battery import CHECKS, Finding, Report, check_backend

__all__ = ["CHECKS", "Finding", "Report", "check_backend"]
