"""From a suite to its cases, or to one error that lists all its mistakes."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from orbitbench.benchmark.planning.best_known import match_best_known, stated_by_cutest
from orbitbench.benchmark.planning.choices import Chooser
from orbitbench.benchmark.planning.inspect_suite import Inspector
from orbitbench.benchmark.planning.instances import TOO_MANY, Loader, targets_by_group
from orbitbench.benchmark.planning.mistakes import Mistakes
from orbitbench.benchmark.planning.reading import Draft
from orbitbench.benchmark.runs import Limits, PlannedInstance, Run
from orbitbench.benchmark.suite import MOST_RUNS, Group, Suite
from orbitbench.modeling.errors import InputError, suggest

# Unless the suite says otherwise, a run gets this long after its time limit to stop and be checked.
GRACE_SHARE = 0.25
LEAST_GRACE_S = 5.0


def limits_of(suite: Suite, group: Group | None = None) -> Limits:
    """The limits of a group's runs, or the suite's own."""
    time_s = float((group and group.time_limit_s) or suite.time_limit_s)
    grace_s = suite.grace_s or max(LEAST_GRACE_S, GRACE_SHARE * time_s)
    max_evaluations = (group and group.max_evaluations) or suite.max_evaluations
    trace = suite.trace if group is None or group.trace is None else group.trace
    memory_mb = float(suite.memory_limit_mb)
    return Limits(time_s, time_s + grace_s, memory_mb, suite.repeats, max_evaluations, trace)


class Plan:
    """All that a suite asks for, checked.

    Attributes:
        suite: With every best known value under its instance's label.
        instances_by_group: Each group's instances, opened.
        cases: The runs, each once, with no seed yet.

    Raises:
        InputError: With all the suite's mistakes.
    """

    def __init__(self, draft: Draft, inspector: Inspector) -> None:
        self.draft = draft
        self.suite = draft.suite
        self.inspector = inspector
        self._mistakes = Mistakes(draft)

        # All instances come first: a model file may register the solvers that any group names.
        self.instances_by_group = self._open_instances()
        self.suite = self.suite.model_copy(update={"best_known": self._gather_best_known()})
        self.cases = self._drop_repeated(list(self._cases()))
        if len(self.cases) * len(self.suite.seeds) > MOST_RUNS:  # patterns have made them more
            self._mistakes.add("instances", TOO_MANY)
        self._mistakes.refuse_any()

    def _open_instances(self) -> list[list[PlannedInstance]]:
        by_group = list(targets_by_group(self.draft, self._mistakes))
        for name in self.suite.plugins:
            with self._mistakes.under(f"plugins: {name}"):
                self.inspector.add_plugin(self.draft.path(name))
        loader = Loader(self.draft, self.inspector, self._mistakes)
        return [
            loader.open_all(targets, limits_of(self.suite, group).hard_s)
            for group, targets in zip(self.suite.group, by_group, strict=True)
        ]

    def _gather_best_known(self) -> dict[str, float]:
        labels = [instance.label for instances in self.instances_by_group for instance in instances]
        for label in sorted(self.suite.best_known.keys() - set(labels)):
            self._mistakes.add("best_known", f"'{label}' is no instance here. {suggest(label, labels)}")
        from_files = stated_by_cutest(
            instance for instances in self.instances_by_group for instance in instances
        )
        for file in self.draft.best_known_files:
            with self._mistakes.under("best_known"):
                from_files |= match_best_known(file, labels)
        return from_files | self.suite.best_known

    def _cases(self) -> Iterator[Run]:
        for group, instances in zip(self.suite.group, self.instances_by_group, strict=True):
            limits = limits_of(self.suite, group)
            mode, without = self.suite.mode_of(group), self.suite.without_of(group)
            with self._mistakes.under("group"):
                chooser = Chooser(group, instances, self.inspector, self._mistakes)
                cases = [
                    Run(instance, formulation, solver, limits, mode, without)
                    for instance in instances
                    for formulation, solver in chooser.pairs_for(instance, limits)
                ]
                if not cases and not self._mistakes.found:
                    raise InputError(
                        f"nothing that its patterns match fits '{instances[0].label}'. Widen them, or name a "
                        "formulation and a solver to see why."
                    )
                yield from cases

    def _drop_repeated(self, cases: list[Run]) -> list[Run]:
        """A case that two groups share runs once. Labels must tell the others apart."""
        meanings: dict[tuple[str, ...], Any] = {}
        distinct: dict[tuple[Any, ...], Run] = {}
        twins: Counter[str] = Counter()
        for case in cases:
            for place, meaning in _meanings(case).items():
                if meanings.setdefault(place, meaning) != meaning:
                    key, label = place[:2]
                    self._mistakes.add(key, f"'{label}' stands for two different things. Give each a label.")
            name = case.labels, case.mode, case.without
            if name not in distinct:
                distinct[name] = replace(case, twin=twins[case.key])
                twins[case.key] += 1
        return list(distinct.values())


def _meanings(case: Run) -> dict[tuple[str, ...], Any]:
    """What each label of a case stands for, by the suite's key and that label."""
    return {
        ("instances", case.instance.label): case.instance.hash,
        ("formulations", case.formulation.label, case.instance.problem): case.formulation.identity,
        ("solvers", case.solver.label): case.solver.identity,
        ("time_limit_s", case.case_name): case.limits.time_s,
        ("max_evaluations", case.case_name): case.limits.max_evaluations,
        ("trace", case.case_name): case.limits.trace,
    }
