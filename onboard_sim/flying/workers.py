"""Where tasks run: in threads, in local processes, or on a Dask cluster.

Each way yields `job(task)` in the order of the tasks, and keeps few results waiting.
"""

import os
import pickle
import re
import signal
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from ground.errors import InputError, ToolError
from ground.world.dynamics.cores import usable_cores

MAX_WORKERS = 1024
CONNECT_SECONDS = 10
IDLE_SECONDS = 120  # how long a cluster may be without a worker

Task = TypeVar("Task")
Result = TypeVar("Result")


def worker_count(workers: int | None, scheduler: str | None) -> int:
    """How many local workers to use: by default, one for each core that this process may use."""
    if scheduler is not None and workers is not None:
        raise InputError("workers and scheduler are both given; a cluster brings its own workers")
    if workers is None:
        return usable_cores()
    return whole_number("workers", workers, 1, MAX_WORKERS)


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    try:
        if not isinstance(value, bool) and least <= value <= most and value == int(value):
            return int(value)
    except TypeError:
        pass
    raise InputError(f"{name} is {value!r}; give a whole number from {least:,} to {most:,}")


def in_threads(
    job: Callable[[Task], Result], tasks: Iterable[Task], workers: int
) -> Generator[Result, None, None]:
    """For jobs that spend their time in C."""
    pool = ThreadPoolExecutor(workers)
    try:
        for future in _ahead((pool.submit(job, task) for task in tasks), 2 * workers):
            yield future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def in_processes(
    job: Callable[[Task], Result], tasks: Sequence[Task], workers: int
) -> Generator[Result, None, None]:
    """For jobs that spend it in Python. loky's workers do not run the calling script again."""
    import loky
    from loky.process_executor import TerminatedWorkerError

    done, deaths = 0, 0
    while done < len(tasks):
        count = min(workers, len(tasks) - done)
        pool = loky.ProcessPoolExecutor(count, initializer=_serve, initargs=(os.getpid(),))
        try:
            for future in [pool.submit(_attempt, job, task) for task in tasks[done:]]:
                yield _outcome(future.result())
                done, deaths = done + 1, 0
        except TerminatedWorkerError as error:
            deaths += 1
            if deaths == 3:
                raise ToolError(f"the worker processes keep dying, {_cause(error)}") from None
        except loky.BrokenProcessPool as error:
            reason = str(error.__cause__ or error).strip('"\n ').rpartition("\n")[2]
            raise ToolError(
                f"the work cannot be passed to or from a worker process ({reason}); use one worker"
            ) from None
        finally:
            pool.shutdown(kill_workers=done < len(tasks))


def _cause(error: Exception) -> str:
    """From loky's list of exit codes, such as "{SIGKILL(-9)}". Linux kills to free memory."""
    if not (codes := re.search(r"exit codes of the workers are \{(.+?)\}", str(error))):
        return "for a cause that is not known; use one worker to see it"
    if "SIGKILL" in codes[1]:
        return "killed from outside, perhaps for lack of memory; use fewer workers"
    return f"each of a fault of its own ({codes[1]}); use one worker to see it"


@dataclass(frozen=True)
class _Failure:
    """A job's own error, kept apart from those of the processes or the cluster that run it."""

    error: Exception


def _attempt(job: Callable[[Task], Result], task: Task) -> Result | _Failure:
    try:
        return job(task)
    except Exception as error:
        try:
            copy = pickle.loads(pickle.dumps(error))
        except Exception:
            copy = ToolError(f"a worker failed with {type(error).__name__}: {error}")
        copy.add_note(f"In the worker:\n{traceback.format_exc()}")
        return _Failure(copy)


def _outcome(result: Result | _Failure) -> Result:
    if isinstance(result, _Failure):
        raise result.error
    return result


def _serve(parent: int) -> None:
    """Makes a worker leave Ctrl-C to its parent, and end if the parent is killed outright."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # where an orphan gets another parent
        threading.Thread(target=watch, daemon=True).start()


def on_cluster(
    job: Callable[[Task], Result], tasks: Iterable[Task], scheduler: str
) -> Generator[Result, None, None]:
    """Dask runs the tasks of a worker that dies again."""
    with closing(_attempts_on_cluster(job, tasks, scheduler)) as attempts:
        for attempt in attempts:
            yield _outcome(attempt)


def _attempts_on_cluster(
    job: Callable[[Task], Result], tasks: Iterable[Task], scheduler: str
) -> Generator[Result | _Failure, None, None]:
    with _connect(scheduler) as client, _explaining(scheduler):
        import cloudpickle

        # A task, not scattered data: the scheduler can make it again when its holder dies.
        shared = client.submit(pickle.loads, cloudpickle.dumps(job), pure=False)
        futures = (client.submit(_attempt, shared, task, pure=False) for task in tasks)
        window = 16 + 4 * sum(client.nthreads().values())
        for future in _ahead(futures, window):
            yield _await(client, future)


def _ahead(futures: Iterable[Any], window: int) -> Generator[Any, None, None]:
    waiting: deque[Any] = deque()
    for future in futures:
        waiting.append(future)
        if len(waiting) > window:
            yield waiting.popleft()
    yield from waiting


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ToolError('a scheduler needs Dask; run pip install "dask[distributed]"') from None
    mend = "give the address that `dask scheduler` printed, such as tcp://127.0.0.1:8786"
    # Without an address Dask would start a cluster of its own, with a dashboard open to all.
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(f"the scheduler is {scheduler!r}; {mend}")
    try:
        return Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise ToolError(f"the scheduler {scheduler} cannot be reached ({error}); {mend}") from None


@contextmanager
def _explaining(scheduler: str) -> Iterator[None]:
    from distributed import KilledWorker
    from distributed.client import ClosedClientError

    try:
        yield
        return
    except _Unstaffed:
        fault = f"has had no worker for {IDLE_SECONDS} s; start one with `dask worker {scheduler}`"
    except KilledWorker:
        fault = "loses every worker that takes this work; see their logs, and give them more memory"
    except (ImportError, pickle.UnpicklingError) as error:
        fault = f"cannot load the work ({error}); install this release of sigmasteer on all of it"
    except (OSError, CancelledError, ClosedClientError) as error:
        fault = f"has stopped or failed ({type(error).__name__}); see its logs, and start it again"
    raise ToolError(f"the cluster at {scheduler} {fault}")


class _Unstaffed(Exception):
    """Dask itself would wait for a worker for ever."""


def _await(client: Any, future: Any) -> Any:
    staffed = time.monotonic()
    while time.monotonic() < staffed + IDLE_SECONDS:
        try:
            return future.result(timeout=1)
        except TimeoutError:
            if future.done():  # since the wait ended
                return future.result()
            if client.nthreads():
                staffed = time.monotonic()
    raise _Unstaffed
