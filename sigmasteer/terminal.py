"""What the user sees: text that cannot fail a run, and the progress of long work."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

BAR_SECONDS = 1.0  # how often a terminal's bar is drawn again while nothing is reported
# A log gets a line after this long, and then at intervals that grow by half up to the longest.
FIRST_LINE_SECONDS, LONGEST_SECONDS = 5.0, 60.0

Show = Callable[..., None]  # show(done, total=None, note="")

_PLAIN = str.maketrans({"Δ": "d", "±": "+-", "σ": "sigma", "χ": "chi", "−": "-", "…": "..."})


def say(text: object, stream: TextIO | None = None) -> None:
    """Print a line. The work goes on, and keeps its exit code, when nobody reads any more."""
    stream = stream or sys.stdout
    if stream is None:
        return
    line, encoding = f"{text}\n", stream.encoding or "utf-8"
    if not encoding.lower().startswith("utf"):
        line = line.translate(_PLAIN)
    try:
        stream.write(line.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except OSError:
        # Python would try again at exit, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@contextmanager
def progress(title: str, unit: str) -> Iterator[Show]:
    """Yields `show(done, total=None, note="")`."""
    if sys.stderr and sys.stderr.isatty():
        with _bar(title, unit) as show:
            yield show
    elif sys.stderr:
        with _lines(title, unit) as show:
            yield show
    else:
        yield lambda *_, **__: None


@contextmanager
def _bar(title: str, unit: str) -> Iterator[Show]:
    from tqdm import tqdm

    with tqdm(desc=title, unit=f" {unit}", leave=False, dynamic_ncols=True) as bar:

        def show(done: int, total: int | None = None, note: str = "") -> None:
            bar.total, bar.unit_scale = total, (total or 0) >= 10_000
            bar.set_postfix_str(note, refresh=False)
            bar.update(done - bar.n)

        # Without tqdm's lock, which an interrupt can leave held.
        with _repeating(lambda: bar.refresh(nolock=True), BAR_SECONDS, BAR_SECONDS):
            yield show


@contextmanager
def _lines(title: str, unit: str) -> Iterator[Show]:
    start, latest = time.monotonic(), "starting"

    def show(done: int, total: int | None = None, note: str = "") -> None:
        nonlocal latest
        count = f"{done:,} of {total:,} {unit}" if total else f"{unit.removesuffix('s')} {done:,}"
        latest = f"{count}, {note}" if note else count

    def write() -> None:
        say(f"{title} [{time.monotonic() - start:.0f} s]: {latest}", sys.stderr)

    with _repeating(write, FIRST_LINE_SECONDS, LONGEST_SECONDS):
        yield show


@contextmanager
def _repeating(action: Callable[[], object], first: float, longest: float) -> Iterator[None]:
    """Call `action` now and then from a thread, so that one long step shows progress too."""
    finished = threading.Event()

    def repeat() -> None:
        wait = first
        while not finished.wait(wait):
            action()
            wait = min(1.5 * wait, longest)

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
