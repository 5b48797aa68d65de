"""The worker process: makes each call that arrives, and answers with its value or its error."""

import os
import pickle

from orbitbench.benchmark.workers import deadline
from orbitbench.benchmark.workers.channel import messages, send, take_standard_pipes
from orbitbench.benchmark.workers.orphans import die_with_parent
from orbitbench.benchmark.workers.untimed_imports import leave_imports_untimed
from orbitbench.modeling.errors import InputError


def make_call(request: bytes) -> tuple[str, object]:
    """Call a pickled function. Returns how it ended (value, mistake, memory or crash), and with what."""
    try:
        function = pickle.loads(request)
        return "value", function()
    except InputError as error:
        return "mistake", str(error)
    except MemoryError:
        return "memory", ""
    except BaseException as error:  # users' code may also call sys.exit
        return "crash", f"{type(error).__name__}: {error}"


def main() -> None:
    die_with_parent()
    requests, answers = take_standard_pipes()
    worker_pid = os.getpid()

    def tell_watchdog(*message: object) -> None:
        if os.getpid() == worker_pid:  # a solver's forked children share the pipe
            send(answers, *message)

    deadline.report_to(tell_watchdog)
    leave_imports_untimed()
    for (request,) in messages(requests):
        tell_watchdog("answer", pickle.dumps(make_call(request)))
    os._exit(0)  # users' threads and exit handlers must not keep us


if __name__ == "__main__":
    main()
