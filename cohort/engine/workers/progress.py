"""The progress bar, and the messages that pass above it."""

import time
from types import TracebackType

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

_LINE_SECONDS = 30


class ProgressDisplay:
    """A bar on a terminal, a line now and then in a log file, and nothing if ``shown`` is false."""

    def __init__(self, shown: bool) -> None:
        self._console = Console(stderr=True, quiet=not shown, markup=False, highlight=False)
        self._live = shown and (self._console.is_terminal or self._console.is_jupyter)
        self._bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.fields[detail]}", markup=False),
            console=self._console,
            disable=not self._live,
            transient=True,
        )
        self._task = self._bar.add_task("Planning", total=None, detail="")
        self._last_line = time.monotonic()

    def __enter__(self) -> "ProgressDisplay":
        if self._live:
            self._bar.start()
        return self

    def __exit__(self, *_: type[BaseException] | BaseException | TracebackType | None) -> None:
        if self._live:
            self._bar.stop()

    def update(self, phase: str, completed: int, total: int, detail: str = "") -> None:
        self._bar.update(
            self._task, description=phase, completed=completed, total=total, detail=detail
        )
        if not self._live and time.monotonic() - self._last_line > _LINE_SECONDS:
            self._last_line = time.monotonic()
            self.say(f"{phase}: {completed} of {total} {detail}")

    def say(self, message: str) -> None:
        self._console.print(message, soft_wrap=True, emoji=False)
