"""From the formulations and solvers that a group names, or matches by patterns, to the pairs to run."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

from orbitbench.benchmark.planning import queries
from orbitbench.benchmark.planning.inspect_suite import Inspector
from orbitbench.benchmark.planning.mistakes import Mistakes
from orbitbench.benchmark.runs import Choice, Limits, PlannedInstance
from orbitbench.benchmark.suite import ChoiceEntry, Group
from orbitbench.modeling.errors import InputError, suggest
from orbitbench.registry import problem_names
from orbitbench.results.format import NO_SOLVER
from orbitbench.user_models import MODEL_KINDS

EXCEPT = "!"  # before a name that a list's patterns are to leave out


class Chooser:
    """Looks up one group's formulations and solvers, and notes those that are mistakes."""

    def __init__(
        self, group: Group, instances: list[PlannedInstance], inspector: Inspector, mistakes: Mistakes
    ) -> None:
        self._inspector = inspector
        self._mistakes = mistakes
        self._solvers = self._find_solvers(group)
        self._formulations = self._find_formulations(group, instances)
        self._has_formulation_pattern = any(entry.is_pattern for entry in group.formulations)

    def pairs_for(self, instance: PlannedInstance, limits: Limits) -> Iterator[tuple[Choice, Choice]]:
        """Each formulation with each solver. What a pattern found is left out where it does not fit."""
        formulations = [each for problem in _problems_of(instance) for each in self._formulations[problem]]
        if not formulations and not self._has_formulation_pattern:
            formulations = [Choice()]
        for formulation in formulations:
            solvers = self._solvers if formulation.uses_solver else [Choice(NO_SOLVER)]
            fit = self._find_fit(instance, formulation, solvers, limits)
            if formulation.is_matched and not fit.takes_instance:
                continue
            for solver in solvers:
                if not (solver.is_matched and solver.name in fit.refusing_solvers):
                    yield formulation, solver

    def _find_fit(
        self, instance: PlannedInstance, formulation: Choice, solvers: list[Choice], limits: Limits
    ) -> queries.Fit:
        """Where it cannot be found out, all is taken to fit, and the rows will tell."""
        is_asked = any(choice.is_matched for choice in (formulation, *solvers))
        if not is_asked or instance.failure or formulation.name is None or self._mistakes.found:
            return queries.Fit()
        try:
            return self._inspector.ask(queries.find_fit, instance, formulation, limits)
        except InputError:
            return queries.Fit()

    def _find_solvers(self, group: Group) -> list[Choice]:
        if not group.solvers:
            return [self._inspector.ask_once(queries.describe_default_solver)]
        entries, excepted = _split_off_exceptions(group.solvers)
        installed = self._inspector.ask_once(queries.installed_solvers)
        solvers = []
        for name in excepted:
            with self._mistakes.under("solvers"):
                found = self._inspector.ask(queries.describe_solver, ChoiceEntry(name=name), name)
                installed = [each for each in installed if each != found.name]
        for entry in entries:
            with self._mistakes.under("solvers"):
                for name in _names_for(entry, installed, "installed solver"):
                    solver = self._inspector.ask(queries.describe_solver, entry, name)
                    solvers.append(replace(solver, is_matched=entry.is_pattern, grid_point=entry.grid_point))
        return solvers

    def _find_formulations(self, group: Group, instances: list[PlannedInstance]) -> dict[str, list[Choice]]:
        """Each of the group's problems gets those of the listed formulations that it has."""
        found: dict[str, list[Choice]] = {problem: [] for each in instances for problem in _problems_of(each)}
        # An instance that did not load may be the one that a name is meant for.
        all_loaded = len(instances) >= len(group.instances) and not any(each.failure for each in instances)
        problems = list(found) if all_loaded else [*problem_names(), *MODEL_KINDS, *found]
        entries, excepted = _split_off_exceptions(group.formulations)
        for name in excepted:
            with self._mistakes.under("formulations"):
                self._require_formulation(name, problems)
        for entry in entries:
            with self._mistakes.under("formulations"):
                if not entry.is_pattern:
                    self._require_formulation(str(entry.name), problems)
                known = [name for name in self._formulation_names(problems) if name not in excepted]
                names = _names_for(entry, known, "formulation of the group's problems")
                for problem, formulations in found.items():
                    formulations += self._describe_formulations(problem, entry, names)
        return found

    def _describe_formulations(self, problem: str, entry: ChoiceEntry, names: list[str]) -> Iterator[Choice]:
        own = self._formulation_names([problem])
        for name in filter(own.__contains__, names):
            formulation = self._inspector.ask(queries.describe_formulation, problem, entry, name)
            if formulation is not None:
                yield replace(formulation, is_matched=entry.is_pattern, grid_point=entry.grid_point)

    def _formulation_names(self, problems: list[str]) -> list[str]:
        by_problem = (self._inspector.ask_once(queries.formulation_names, problem) for problem in problems)
        return list(dict.fromkeys(name for names in by_problem for name in names))

    def _require_formulation(self, name: str, problems: list[str]) -> None:
        names = self._formulation_names(problems)
        if name not in names:
            raise InputError(f"'{name}' is no formulation of the group's problems. {suggest(name, names)}")


def _problems_of(instance: PlannedInstance) -> list[str]:
    """A model file that did not load may be of any kind."""
    return list(MODEL_KINDS) if instance.failure else [instance.problem]


def _split_off_exceptions(entries: list[ChoiceEntry]) -> tuple[list[ChoiceEntry], list[str]]:
    """The entries that ask for something, and the names that their patterns must leave out."""
    if not any(entry.is_pattern for entry in entries):
        return entries, []
    exceptions = [entry for entry in entries if str(entry.name).startswith(EXCEPT)]
    asked = [entry for entry in entries if entry not in exceptions]
    return asked, [str(entry.name).removeprefix(EXCEPT) for entry in exceptions]


def _names_for(entry: ChoiceEntry, known: Sequence[str], what: str) -> list[str]:
    """The entry's own name, or the known names that its pattern matches."""
    if not entry.is_pattern:
        return [str(entry.name)]
    matches = [name for name in known if fnmatchcase(name, str(entry.name))]
    if not matches:
        raise InputError(f"'{entry.name}' matches no {what}. {suggest(str(entry.name), known)}")
    return matches
