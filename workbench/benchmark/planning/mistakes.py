"""A suite's mistakes, gathered so that one error tells them all."""

from collections.abc import Iterator
from contextlib import contextmanager

from orbitbench.benchmark.planning.reading import Draft
from orbitbench.modeling.errors import InputError
from orbitbench.problems.mistakes import listing


class Mistakes:
    def __init__(self, draft: Draft) -> None:
        self.source, self.found = draft.file or "suite", list(draft.mistakes)

    def add(self, key: str, mistake: str) -> None:
        self.found.append(f"{key}: {mistake}")

    @contextmanager
    def under(self, key: str) -> Iterator[None]:
        """Note the block's input error, and go on."""
        try:
            yield
        except InputError as error:
            self.add(key, str(error))

    def refuse_any(self) -> None:
        if self.found:
            raise listing(list(dict.fromkeys(self.found)), self.source)
