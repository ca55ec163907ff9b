"""The process-wide settings that tasks run under, and their return to what they were."""

import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any

import dask
from threadpoolctl import ThreadpoolController

from cohort.steps.framework.context import LOG


class _SharedSettings:
    """The first task of a process changes the settings, and the last one changes them back.

    Tasks in several threads would otherwise restore each other's settings, and leave them behind
    in a process that may be the user's notebook.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_tasks = 0
        self._changes = ExitStack()
        self._limited: ThreadpoolController | None = None

    def enter(self, libraries: ThreadpoolController) -> None:
        with self._lock:
            if not self._n_tasks:
                self._change()
            if libraries is not self._limited:
                self._changes.enter_context(libraries.limit(limits=1))
                self._limited = libraries
            self._n_tasks += 1

    def leave(self) -> None:
        with self._lock:
            self._n_tasks -= 1
            if not self._n_tasks:
                self._limited = None
                self._changes.close()

    def _change(self) -> None:
        import mne

        self._changes.enter_context(warnings.catch_warnings())
        warnings.showwarning = _log_warning
        self._changes.enter_context(mne.use_log_level("error"))
        # Lazy inputs are computed within the task.
        self._changes.enter_context(dask.config.set(scheduler="synchronous"))


_shared = _SharedSettings()


@contextmanager
def task_settings() -> Iterator[None]:
    """Quiet libraries, and one thread in each, so that values do not depend on the worker."""
    libraries = _threaded_libraries(len(sys.modules))
    _shared.enter(libraries)
    try:
        with libraries.limit(limits=1):  # OpenMP keeps a limit for each thread
            yield
    finally:
        _shared.leave()


def _log_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    LOG.warning("warning: %s", message)


@lru_cache(maxsize=1)
def _threaded_libraries(n_modules: int) -> ThreadpoolController:
    """Looking for them takes milliseconds, and only an import can add one."""
    return ThreadpoolController()
