"""From a suite to its cases, or to one error that lists all its mistakes."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from orbitbench.benchmark.hashing import digest
from orbitbench.benchmark.planning import surveying
from orbitbench.benchmark.planning.drafts import Draft
from orbitbench.benchmark.planning.scout import Scout
from orbitbench.benchmark.runs import Limits, Method, Run, Subject
from orbitbench.benchmark.suite import MOST_RUNS, Entry, Group, Suite
from orbitbench.modeling.errors import InputError, suggest
from orbitbench.problems.mistakes import listing
from orbitbench.problems.tabulating import flattened
from orbitbench.registry import problem_names
from orbitbench.result_format import NO_SOLVER
from orbitbench.targets import located
from orbitbench.user_models import MODEL_KINDS

Target = tuple[Entry, str, Path | None]  # an entry, with one of the names and files that it stands for


def limits_of(suite: Suite, group: Group | None = None) -> Limits:
    time_s = float((group and group.time_limit_s) or suite.time_limit_s)
    grace_s = suite.grace_s or max(5.0, time_s / 4)
    return Limits(time_s, time_s + grace_s, float(suite.memory_limit_mb), suite.repeats)


class Plan:
    """`cases` are runs that have no seed yet; `subjects` are each group's instances."""

    def __init__(self, draft: Draft, scout: Scout) -> None:
        self.draft, self.suite, self.scout = draft, draft.suite, scout
        self.mistakes = list(draft.mistakes)
        self._known: dict[str, Subject] = {}
        groups = self.suite.group
        targets = list(self._targets_within_limit())
        for name in self.suite.plugins:
            with self._noting(f"plugins: {name}"):
                scout.add_plugin(draft.path(name))
        # All instances come first: a model file may register the solvers that any group names.
        self.subjects = [list(self._subjects(*pair)) for pair in zip(groups, targets, strict=True)]
        self.cases = self._distinct(
            [case for pair in zip(groups, self.subjects, strict=True) for case in self._cases(*pair)]
        )
        labels = [subject.label for subjects in self.subjects for subject in subjects]
        for label in self.suite.best_known.keys() - set(labels):
            self.mistakes.append(
                f"best_known: '{label}' is no instance of the suite. {suggest(label, labels)}"
            )
        if self.mistakes:
            raise self._refusal()

    def _refusal(self) -> InputError:
        return listing(list(dict.fromkeys(self.mistakes)), self.draft.file or "suite")

    @contextmanager
    def _noting(self, place: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.mistakes.append(f"{place}: {error}")

    def _targets_within_limit(self) -> Iterator[list[Target]]:
        count = 0
        for group in self.suite.group:
            targets: list[Target] = []
            each = len(group.formulations or [0]) * len(group.solvers or [0]) * len(self.suite.seeds)
            for entry in group.instances:
                with self._noting("instances"):
                    inline = "problem" in entry.options
                    files = {entry.name or "": None} if inline else self.draft.targets(str(entry.name))
                    targets += [(entry, name, file) for name, file in files.items()]
                    count += each * len(files)
                if count > MOST_RUNS:
                    self.mistakes.append(
                        "instances x formulations x solvers x seeds is over the limit of "
                        f"{MOST_RUNS:,} runs. Split the suite."
                    )
                    raise self._refusal()
            yield targets

    def _subjects(self, group: Group, targets: list[Target]) -> Iterator[Subject]:
        for entry, name, file in targets:
            with self._noting("instances"):
                if (key := digest(entry.model_dump(exclude={"name"}), name)) not in self._known:
                    self._known[key] = self._subject(entry, name, file, limits_of(self.suite, group))
                yield self._known[key]

    def _subject(self, entry: Entry, name: str, file: Path | None, limits: Limits) -> Subject:
        if file is None:
            data = entry.options | ({"name": name} if name else {})
            label = entry.label or name or f"{data['problem']}-{digest(data)[:6]}"
            with located(label):
                return self.scout.ask(surveying.instance, label, data, {}, self.draft.folder)
        label = f"{name} ({entry.label})" if entry.label and name != entry.name else entry.titled(name)
        overrides = {key: self._anchored(value) for key, value in flattened(entry.options).items()}
        if file.suffix.lower() == ".py":
            return self.scout.model(
                label, file if file == self.draft.path(name) else name, overrides, limits.hard_s
            )
        return self.scout.ask(surveying.instance, label, file, overrides, self.draft.folder)

    def _anchored(self, value: Any) -> Any:
        """A file named in a suite is meant from the suite's folder."""
        named = isinstance(value, str) and Path(value).suffix and os.path.isfile(self.draft.path(value))  # noqa: PTH113
        return str(self.draft.path(value)) if named else value

    def _cases(self, group: Group, subjects: list[Subject]) -> Iterator[Run]:
        solvers = [] if group.solvers else [self.scout.recall(surveying.default_solver)]
        for entry in group.solvers:
            with self._noting("solvers"):
                solvers.append(self.scout.ask(surveying.solver, entry))
        formulations, limits = self._formulations(group, subjects), limits_of(self.suite, group)
        for subject in subjects:
            fitting = {m.label: m for problem in _problems(subject) for m in formulations[problem]}
            own = formulations[subject.problem] if not subject.failure else list(fitting.values())
            for formulation in own or [Method()]:
                for solver in solvers if formulation.uses_solver else [Method(NO_SOLVER)]:
                    yield Run(subject, formulation, solver, limits)

    def _formulations(self, group: Group, subjects: list[Subject]) -> Mapping[str, list[Method]]:
        """Each of the group's problems gets those of the listed formulations that it has."""
        found: dict[str, list[Method]] = {problem: [] for s in subjects for problem in _problems(s)}
        # An instance that did not load may be the one that a name is meant for.
        complete = len(subjects) >= len(group.instances) and not any(s.failure for s in subjects)
        for entry in group.formulations:
            with self._noting("formulations"):
                methods = {
                    problem: self.scout.ask(surveying.formulation, problem, entry) for problem in found
                }
                for problem, method in methods.items():
                    found[problem] += [method] if method else []
                if not any(methods.values()):
                    problems = list(found) if complete else [*found, *problem_names(), *MODEL_KINDS]
                    names = [n for p in problems for n in self.scout.recall(surveying.formulation_names, p)]
                    if entry.name not in names:
                        of = " or ".join(found) or "any problem"
                        raise InputError(
                            f"'{entry.name}' is no formulation of {of}. {suggest(str(entry.name), names)}"
                        )
        return found

    def _distinct(self, cases: list[Run]) -> list[Run]:
        """A case that two groups share runs once. Labels must tell the others apart."""
        meanings: dict[tuple[str, ...], Any] = {}
        distinct: dict[tuple[str, ...], Run] = {}
        twins: Counter[str] = Counter()
        for case in cases:
            subject, formulation, solver = case.labels
            for place, meaning in {
                ("instances", subject): case.subject.hash,
                ("formulations", formulation, case.subject.problem): case.formulation.identity,
                ("solvers", solver): case.solver.identity,
                ("time_limit_s", " x ".join(case.labels)): case.limits,
            }.items():
                if meanings.setdefault(place, meaning) != meaning:
                    self.mistakes.append(
                        f"{place[0]}: '{place[1]}' stands for two different things. Give each a label."
                    )
            if case.labels not in distinct:
                distinct[case.labels] = replace(case, twin=twins[case.key])
                twins[case.key] += 1
        return list(distinct.values())


def _problems(subject: Subject) -> list[str]:
    return list(MODEL_KINDS) if subject.failure else [subject.problem]
