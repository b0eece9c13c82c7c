"""What the user sees: text that cannot fail a run, and progress on a terminal only."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

_PLAIN = str.maketrans({"Δ": "d", "±": "+-", "σ": "sigma", "−": "-", "…": "..."})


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
def progress(title: str, unit: str) -> Iterator[Callable[..., None]]:
    """Yields `show(done, total=None, note="")`."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield lambda *_, **__: None
        return

    from tqdm import tqdm

    with tqdm(desc=title, unit=f" {unit}", leave=False, dynamic_ncols=True) as bar:

        def show(done: int, total: int | None = None, note: str = "") -> None:
            bar.total, bar.unit_scale = total, (total or 0) >= 10_000
            bar.set_postfix_str(note, refresh=False)
            bar.update(done - bar.n)

        yield show
