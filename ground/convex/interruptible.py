"""Long calls into compiled code, during which Ctrl-C and SIGTERM are still heard."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

T = TypeVar("T")

POLL = 0.1  # s between looks for a signal, on systems where one does not end a wait
GRACE = 0.5  # s for which an abandoned call may wind up before it is left behind


def interruptible(call: Callable[[threading.Event], T]) -> T:
    """The result of `call`, which must release the GIL while it works.

    Python handles a signal only in the main thread and between its own statements, so the call
    runs in another thread. Its argument is set once nobody waits for the result.
    """
    abandoned = threading.Event()
    result: Future[T] = Future()

    def work() -> None:
        try:
            result.set_result(call(abandoned))
        except BaseException as error:
            result.set_exception(error)

    try:
        threading.Thread(target=work, daemon=True).start()
        while not result.done():
            wait([result], POLL)
    finally:
        abandoned.set()
        wait([result], GRACE)
    return result.result()
