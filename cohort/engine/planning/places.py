"""Whether a job can write where it wants to, found before any work."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from cohort.engine.reading.job import Job
from cohort.errors import JobError
from cohort.report.pages.folder import Folder

_LONGEST_NAME = 255


def store_errors(job: Job) -> Iterator[str]:
    try:
        refuse_unwritable(job.store.root, is_folder=True, called="to the store ")
    except JobError as error:
        yield f"[output] store: {error} Name another folder."


def report_errors(job: Job) -> Iterator[str]:
    """A run goes on in spite of these, since its results do not depend on the report."""
    if job.report.skip or (folder := job.report.folder) is None:
        return
    try:
        refuse_unwritable(folder, is_folder=True)
        Folder(folder).refuse_if_taken(Path(os.path.normpath(job.store.root)))
    except JobError as error:
        yield f"[report] folder: {error}"


def refuse_unwritable(path: Path, is_folder: bool, called: str = "") -> None:
    if any(len(os.fsencode(part)) > _LONGEST_NAME for part in path.parts):
        raise JobError(f"{path}: a file's name has at most {_LONGEST_NAME} bytes.")
    folder = path if is_folder else path.parent
    nearest = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
    if not nearest.is_dir():
        raise JobError(f"Cannot write {called}{path}: {nearest} is no folder.")
    try:
        # Permissions alone do not tell, on network drives and for an administrator.
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise JobError(
            f"Cannot write {called}{path}: {nearest} takes no new file: {error.strerror or error}."
        ) from error
