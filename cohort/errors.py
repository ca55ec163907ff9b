"""Errors written for the user: they are shown without a traceback."""

import traceback
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path

_MOST_LISTED = 30


class CohortError(Exception):
    """A problem whose message gives the cause and the remedy."""


class JobError(CohortError):
    """The job or the command is wrong, and nothing was computed."""


class UnknownNameError(JobError, KeyError):
    """A study has no such result, recording or variant."""

    __str__ = Exception.__str__  # KeyError would put the message in quotes


class DataError(CohortError, ValueError):
    """The data do not allow what was asked. In a run, only that recording fails."""


class StoreError(CohortError):
    """The store cannot be read or written."""


class DamagedResultError(StoreError):
    """One stored result is missing a part, or fails its checksum."""


class UnseenFileError(CohortError):
    """A worker lacks a file that the driver has seen."""

    def __init__(self, path: str, host: str) -> None:
        super().__init__(path, host)
        self.path, self.host = path, host

    def __str__(self) -> str:
        return (
            f"The worker on {self.host} does not see {self.path}. The data and the store must be "
            "on a file system that the driver and all workers share, under the same paths."
        )


def listed(names: Iterable[object], most: int = _MOST_LISTED) -> str:
    """Join names for a message, shortening a long list."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest if texts else "none"


def suggestion(given: object, allowed: Iterable[object]) -> str:
    """Return ``Did you mean 'x'? Allowed: x, y.`` for a name that is not allowed."""
    names = [str(name) for name in allowed]
    by_lower_case = {name.lower(): name for name in names}
    close = get_close_matches(str(given).lower(), by_lower_case, n=1)
    guess = f"Did you mean {by_lower_case[close[0]]!r}? " if close else ""
    return f"{guess}Allowed: {listed(names)}."


def describe(error: BaseException) -> str:
    """An unexpected error in one line, with the place where it arose."""
    frames = traceback.extract_tb(error.__traceback__)
    text = f"{type(error).__name__}: {error}"
    if frames and not isinstance(error, SyntaxError):  # which names its own place
        text += f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})"
    return text
