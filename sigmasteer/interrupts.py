"""Ctrl-C and SIGTERM: they end a command within two seconds, but never while it writes results.

Python runs a signal's handler only between two of its own instructions, which native code can
put off for minutes. The system's handler writes to a socket at once, though. A thread waits on
that socket, and ends the process if it has not cleaned up and ended by itself. In case native code
holds the interpreter's lock, which the thread needs, a small process waits on it too.
"""

import atexit
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from sigmasteer.terminal import say

INTERRUPTED = 130
CLEAN_UP_SECONDS = 1.0  # after this long the thread ends the process
KILL_SECONDS = 1.6  # and after this long the other process kills it

_SIGNALS = signal.SIGINT, signal.SIGTERM
_heard = threading.Event()
_announced = threading.Lock()


def watch() -> None:
    """Take over the signals of a process of our own. Call it before any thread is started."""
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    if hasattr(os, "fork"):
        with suppress(OSError):  # such as a limit on processes
            _start_killer(reader, writer)
    for number in _SIGNALS:
        if signal.getsignal(number) is not signal.SIG_IGN:  # as a shell's background job has it
            signal.signal(number, _interrupt)
    signal.set_wakeup_fd(writer.detach(), warn_on_full_buffer=False)
    threading.Thread(target=_exit_late, args=(reader,), daemon=True).start()


def heard() -> bool:
    """Whether a signal has come. A library may turn its KeyboardInterrupt into another error."""
    return _heard.is_set()


def announce() -> int:
    """Say that the command was interrupted, and return its exit code."""
    if not heard() or _announced.acquire(blocking=False):
        say("sigmasteer: interrupted", sys.stderr)
    return INTERRUPTED


@contextmanager
def deferred() -> Iterator[None]:
    """A signal that comes within the block takes effect at its end."""
    if threading.current_thread() is not threading.main_thread():  # which alone gets signals
        yield
        return
    waiting: list[int] = []
    handlers = {n: signal.signal(n, lambda number, _: waiting.append(number)) for n in _SIGNALS}
    wakeup = signal.set_wakeup_fd(-1)
    try:
        yield
    finally:
        signal.set_wakeup_fd(wakeup)
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in dict.fromkeys(waiting):  # type: ignore[assignment]
            signal.raise_signal(number)


def _interrupt(*_: object) -> NoReturn:
    _heard.set()
    raise KeyboardInterrupt


def _signalled(reader: socket.socket) -> bool:
    """Wait for a signal, and leave it for the other watcher. False if the process has ended."""
    return bool(reader.recv(1, socket.MSG_PEEK))


def _exit_late(reader: socket.socket) -> None:
    if _signalled(reader):
        _heard.set()
        time.sleep(CLEAN_UP_SECONDS)
        os._exit(announce())


def _start_killer(reader: socket.socket, writer: socket.socket) -> None:
    parent = os.getpid()
    if killer := os.fork():
        atexit.register(_dismiss, killer)
        return
    try:
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        writer.close()
        for stream in {0, 1, 2} - {reader.fileno()}:  # whoever reads our output must not wait
            with suppress(OSError):
                os.close(stream)
        if _signalled(reader):
            deadline = time.monotonic() + KILL_SECONDS
            while os.getppid() == parent and time.monotonic() < deadline:
                time.sleep(0.02)
            if os.getppid() == parent:
                os.kill(parent, signal.SIGKILL)
    finally:
        os._exit(0)


def _dismiss(killer: int) -> None:
    with suppress(OSError):
        os.kill(killer, signal.SIGKILL)
        os.waitpid(killer, 0)
