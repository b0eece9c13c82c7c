"""What a design has done so far: its iterations, its clock, and a line for whoever is waiting."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from ground.convex.history import Iteration

Observer = Callable[[int, str], None]  # told the count of iterations, and what is happening


class TimeUp(Exception):
    """The time limit has passed."""


@dataclass
class Progress:
    observer: Observer | None = None
    seconds: float | None = None  # the time limit
    cost_text: Callable[[float], str] = str
    history: list[Iteration] = field(default_factory=list)
    stage: str = ""
    timed_out: bool = False
    started: float = field(default_factory=lambda: time.monotonic())

    @contextmanager
    def until_time_is_up(self) -> Iterator["Progress"]:
        try:
            yield self
        except TimeUp:
            self.timed_out = True

    def begin(self, stage: str) -> None:
        self.stage = stage
        self._tell(stage)

    def report(self, iteration: Iteration, cost: float) -> None:
        """`cost` is the objective's value in its own unit."""
        self.history.append(iteration)
        self._tell(f"{self.stage}, cost {self.cost_text(cost)}")

    def poll(self) -> None:
        if self.seconds is not None and time.monotonic() - self.started > self.seconds:
            raise TimeUp

    def _tell(self, text: str) -> None:
        if self.observer:
            self.observer(len(self.history), text)
        self.poll()
