"""From a suite to its cases, or to one error that lists all its mistakes."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from orbitbench.benchmark.planning import queries
from orbitbench.benchmark.planning.inspect_suite import Inspector
from orbitbench.benchmark.planning.instances import Loader, targets_by_group
from orbitbench.benchmark.planning.mistakes import Mistakes
from orbitbench.benchmark.planning.reading import Draft
from orbitbench.benchmark.runs import Choice, Limits, PlannedInstance, Run
from orbitbench.benchmark.suite import Group, Suite
from orbitbench.modeling.errors import InputError, suggest
from orbitbench.registry import problem_names
from orbitbench.results.format import NO_SOLVER
from orbitbench.user_models import MODEL_KINDS


def limits_of(suite: Suite, group: Group | None = None) -> Limits:
    time_s = float((group and group.time_limit_s) or suite.time_limit_s)
    grace_s = suite.grace_s or max(5.0, time_s / 4)
    return Limits(time_s, time_s + grace_s, float(suite.memory_limit_mb), suite.repeats)


class Plan:
    """`cases` are runs that have no seed yet; `subjects` are each group's instances."""

    def __init__(self, draft: Draft, inspector: Inspector) -> None:
        self.draft, self.suite, self.inspector = draft, draft.suite, inspector
        self.mistakes = Mistakes(draft)
        # All instances come first: a model file may register the solvers that any group names.
        self.subjects = list(self._subjects_by_group())
        groups = zip(self.suite.group, self.subjects, strict=True)
        self.cases = self._distinct([case for pair in groups for case in self._cases(*pair)])
        labels = [subject.label for subjects in self.subjects for subject in subjects]
        for label in sorted(self.suite.best_known.keys() - set(labels)):
            self.mistakes.add("best_known", f"'{label}' is no instance here. {suggest(label, labels)}")
        self.mistakes.refuse_any()

    def _subjects_by_group(self) -> Iterator[list[PlannedInstance]]:
        by_group = list(targets_by_group(self.draft, self.mistakes))
        for name in self.suite.plugins:
            with self.mistakes.under(f"plugins: {name}"):
                self.inspector.add_plugin(self.draft.path(name))
        loader = Loader(self.draft, self.inspector, self.mistakes)
        for group, targets in zip(self.suite.group, by_group, strict=True):
            yield list(loader.subjects(targets, limits_of(self.suite, group).hard_s))

    def _cases(self, group: Group, subjects: list[PlannedInstance]) -> Iterator[Run]:
        solvers = [] if group.solvers else [self.inspector.recall(queries.default_solver)]
        for entry in group.solvers:
            with self.mistakes.under("solvers"):
                solvers.append(self.inspector.ask(queries.solver, entry))
        formulations, limits = self._formulations(group, subjects), limits_of(self.suite, group)
        for subject in subjects:
            for formulation in [m for kind in _problems(subject) for m in formulations[kind]] or [Choice()]:
                for solver in solvers if formulation.uses_solver else [Choice(NO_SOLVER)]:
                    yield Run(subject, formulation, solver, limits)

    def _formulations(self, group: Group, subjects: list[PlannedInstance]) -> Mapping[str, list[Choice]]:
        """Each of the group's problems gets those of the listed formulations that it has."""
        found: dict[str, list[Choice]] = {problem: [] for s in subjects for problem in _problems(s)}
        # An instance that did not load may be the one that a name is meant for.
        complete = len(subjects) >= len(group.instances) and not any(s.failure for s in subjects)
        problems = list(found) if complete else [*problem_names(), *MODEL_KINDS, *found]
        for entry in group.formulations:
            with self.mistakes.under("formulations"):
                self._require_formulation(str(entry.name), problems)
                for problem, methods in found.items():
                    if method := self.inspector.ask(queries.formulation, problem, entry):
                        methods.append(method)
        return found

    def _require_formulation(self, name: str, problems: list[str]) -> None:
        names = [n for problem in problems for n in self.inspector.recall(queries.formulation_names, problem)]
        if name not in names:
            raise InputError(f"'{name}' is no formulation of the group's problems. {suggest(name, names)}")

    def _distinct(self, cases: list[Run]) -> list[Run]:
        """A case that two groups share runs once. Labels must tell the others apart."""
        meanings: dict[tuple[str, ...], Any] = {}
        distinct: dict[tuple[str, ...], Run] = {}
        twins: Counter[str] = Counter()
        for case in cases:
            for place, meaning in _meanings(case).items():
                if meanings.setdefault(place, meaning) != meaning:
                    key, label = place[:2]
                    self.mistakes.add(key, f"'{label}' stands for two different things. Give each a label.")
            if case.labels not in distinct:
                distinct[case.labels] = replace(case, twin=twins[case.key])
                twins[case.key] += 1
        return list(distinct.values())


def _meanings(case: Run) -> dict[tuple[str, ...], Any]:
    """What each label of a case stands for, by the suite's key and that label."""
    subject, formulation, solver = case.labels
    return {
        ("instances", subject): case.instance.hash,
        ("formulations", formulation, case.instance.problem): case.formulation.identity,
        ("solvers", solver): case.solver.identity,
        ("time_limit_s", " x ".join(case.labels)): case.limits,
    }


def _problems(subject: PlannedInstance) -> list[str]:
    """A model file that did not load may be of any kind."""
    return list(MODEL_KINDS) if subject.failure else [subject.problem]
