"""The worker process: makes each call that arrives, and answers with its value or its error."""

import os
import pickle

from orbitbench.benchmark.workers import deadline
from orbitbench.benchmark.workers.channel import messages, send, take_standard_pipes
from orbitbench.benchmark.workers.orphans import die_with_parent
from orbitbench.modeling.errors import InputError


def answer(request: bytes) -> tuple[str, object]:
    try:
        return "value", pickle.loads(request)()
    except InputError as error:
        return "mistake", str(error)
    except MemoryError:
        return "memory", ""
    except BaseException as error:  # users' code may also call sys.exit
        return "crash", f"{type(error).__name__}: {error}"


def main() -> None:
    die_with_parent()
    requests, answers = take_standard_pipes()
    worker = os.getpid()

    def tell(*message: object) -> None:
        if os.getpid() == worker:  # a solver's forked children share the pipe
            send(answers, *message)

    deadline.report_to(tell)
    for (request,) in messages(requests):
        tell("answer", pickle.dumps(answer(request)))
    os._exit(0)  # users' threads and exit handlers must not keep us


if __name__ == "__main__":
    main()
