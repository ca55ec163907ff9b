"""Short tasks travel together, since handing one to Dask costs as much as doing it."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from cohort.engine.workers.task_settings import task_settings

BUNDLE_SECONDS = 0.5

Call = Callable[[], Any]


def run_in_turn(calls: Sequence[Call]) -> list[tuple[Any, float]]:
    """On a worker: the result and the seconds of the first call, and of those it had time for.

    Only the first may raise. A later one that does is left to be the first of another bundle.
    """
    deadline = time.monotonic() + 2 * BUNDLE_SECONDS
    finished: list[tuple[Any, float]] = []
    for call in calls:
        started = time.monotonic()
        if finished and started > deadline:
            break
        try:
            with task_settings():
                result = call()
            finished.append((result, time.monotonic() - started))
        except Exception:
            if not finished:
                raise
            break
    return finished


class Durations:
    """How long each kind of work has lately taken. One long task outweighs several short ones."""

    def __init__(self) -> None:
        self._seconds: dict[str, float] = {}

    def note(self, label: str, seconds: float) -> None:
        self._seconds[label] = max(seconds, self._seconds.get(label, 0.0) / 2)

    def expected(self, label: str) -> float:
        return self._seconds.get(label, float("inf"))
