"""A suite's mistakes, gathered so that one error tells them all."""

from collections.abc import Iterator
from contextlib import contextmanager

from orbitbench.benchmark.planning.reading import Draft
from orbitbench.modeling.errors import InputError
from orbitbench.problems.mistakes import listing


class Mistakes:
    """Starts with the mistakes that reading found. Each is told under the suite's key that it concerns."""

    def __init__(self, draft: Draft) -> None:
        self.source = draft.file or "suite"
        self.found = list(draft.mistakes)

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
        """Raise one `InputError` that lists each mistake once, if there is any."""
        if self.found:
            raise listing(list(dict.fromkeys(self.found)), self.source)
