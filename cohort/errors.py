"""Errors written for the user: they are shown without a traceback."""

import traceback
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from pathlib import Path

_MOST_LISTED = 30


class CohortError(Exception):
    """A problem whose message gives the cause and the remedy.

    Every error that is meant for the user is one, so this is the class to catch. Besides
    `JobError` and `DataError`, it is raised when a store cannot be read or written, and when a
    worker cannot see the study's files.

    Examples
    --------
    >>> import cohort
    >>> from cohort.schema import find_channels
    >>> try:
    ...     find_channels(["Fz", "Cz"], ["Pz"], "channels")
    ... except cohort.CohortError as error:
    ...     print(error)
    channels: there is no channel 'Pz'. Allowed: Fz, Cz.
    """


class JobError(CohortError):
    """The job or the command is wrong, whatever the recordings hold.

    It is raised for a job file or site profile that cannot be read, an unknown step, setting or
    result, a value that is not allowed, an input that matches no file, and an export that cannot
    be written as asked. Most of these are found before anything is computed.

    Examples
    --------
    >>> import cohort
    >>> try:
    ...     cohort.run("no-such-job.toml")
    ... except cohort.JobError:
    ...     print("Mend the job, and run it again.")
    Mend the job, and run it again.
    """


class UnknownNameError(JobError, KeyError):
    """A study has no such result, recording or variant."""

    __str__ = Exception.__str__  # KeyError would put the message in quotes


class DataError(CohortError, ValueError):
    """The data do not allow what was asked. In a run, only that recording fails.

    It is raised for a damaged file, a missing channel, too little data, or a setting that the
    sampling rate rules out. Raise it in a step of your own, with the cause and the remedy.
    `cohort.methods` and `cohort.simulate` raise it for unfit arguments. It is a `ValueError` too.

    Examples
    --------
    >>> import numpy as np
    >>> import cohort
    >>> try:
    ...     cohort.methods.score_epochs(np.ones((5, 2, 10)), sfreq=100)
    ... except cohort.DataError as error:
    ...     print(error)
    epochs need 18 samples or more; these have 10
    """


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
    if not texts:
        return "none"
    shown = ", ".join(texts[:most])
    if len(texts) > most:
        return f"{shown} and {len(texts) - most} more"
    return shown


def suggestion(given: object, allowed: Iterable[object]) -> str:
    """Return ``Did you mean 'x'? Allowed: x, y.`` for a name that is not allowed."""
    names = [str(name) for name in allowed]
    by_lower_case = {name.lower(): name for name in names}
    close = get_close_matches(str(given).lower(), by_lower_case, n=1)
    choices = f"Allowed: {listed(names)}."
    if close:
        return f"Did you mean {by_lower_case[close[0]]!r}? {choices}"
    return choices


def describe(error: BaseException, place_in: Callable[[str], bool] | None = None) -> str:
    """An unexpected error in one line, with the place where it arose.

    ``place_in`` tells by its name whether a file is one that the reader can mend.
    """
    frames = list(traceback.extract_tb(error.__traceback__))
    if place_in is not None:
        frames = [frame for frame in frames if place_in(frame.filename)] or frames
    text = f"{type(error).__name__}: {error}"
    if frames and not isinstance(error, SyntaxError):  # which names its own place
        text += f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})"
    return text
