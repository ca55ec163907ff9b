"""Call a function in another process, so that a library that crashes takes only that one down.

The process is started at the first call and serves the later ones, since its imports take seconds.
"""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from cohort.errors import CohortError

Result = TypeVar("Result")
_READY = "ready"


class CrashError(Exception):
    """The process ended during the call."""


class _Helper:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        with self._lock:
            try:
                if self._process is None or self._process.poll() is not None:
                    self._start()
                return self._exchange((function, arguments))
            except BaseException:
                # After Ctrl-C too: its late answer must not pass for that of the next call.
                self.stop()
                raise

    def stop(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            process.kill()
            with suppress(OSError, ValueError):
                process.communicate()

    def _start(self) -> None:
        self.stop()
        # It imports what this process would, and nothing from the folder that it starts in.
        path = os.pathsep.join(filter(None, sys.path))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": path},
        )
        try:
            self._exchange((str, (_READY,)))
        except CrashError:
            raise CohortError(
                f"{sys.executable} could not start a second process to read the headers. Check "
                "the limits on memory and processes."
            ) from None

    def _exchange(self, request: Any) -> Any:
        assert self._process and self._process.stdin and self._process.stdout
        try:
            self._process.stdin.write(pickle.dumps(request))
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise CrashError from None


_helper = _Helper()
atexit.register(_helper.stop)


def call_apart(function: Callable[..., Result], *arguments: Any) -> Result:
    """The function must return its failures. Raises ``CrashError`` if it ends the process."""
    return _helper.call(function, *arguments)


def _serve() -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    # What a library prints must not get between the answers.
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    with suppress(EOFError):
        while True:
            function, arguments = pickle.load(sys.stdin.buffer)
            answers.write(pickle.dumps(function(*arguments)))
            answers.flush()


if __name__ == "__main__":
    _serve()
