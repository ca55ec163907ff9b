"""Files that appear whole or not at all, even after a power cut."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from cohort.errors import JobError

_CANNOT_FLUSH = (errno.EINVAL, errno.ENOTSUP, errno.EBADF)
"""What a file system answers that has no such thing, as some have not for folders."""


def cut_short() -> OSError:
    """For the libraries that say nothing when the end of a file cannot be written."""
    return OSError("the file came out incomplete")


def flush(path: Path) -> None:
    """Wait until a file's content, or a folder's list of names, is on the disk."""
    mode = os.O_RDONLY
    if os.name == "nt":
        if path.is_dir():
            return
        mode = os.O_RDWR
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_FLUSH:
            raise
    finally:
        os.close(descriptor)


def flush_tree(folder: Path) -> None:
    """Flush a folder and all that is in it."""
    for parent, _, files in os.walk(folder, topdown=False):
        for name in files:
            flush(Path(parent, name))
        flush(Path(parent))


def move_whole(file: Path, target: Path) -> None:
    """Replace ``target``. Without the flush, the name could reach the disk before the content."""
    flush(file)
    file.replace(target)


@contextmanager
def scratch_beside(path: Path) -> Iterator[Path]:
    """Give a hidden folder beside ``path``, which is about to be written.

    A failure leaves nothing behind, not even the folders that were made for ``path``.
    """
    made = [folder for folder in path.parents if not os.path.lexists(folder)]
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(
            prefix=".export-", dir=path.parent, ignore_cleanup_errors=True
        ) as scratch:
            yield Path(scratch)
    except OSError as error:
        raise JobError(
            f"Cannot write {path}: {error.strerror or error}. Check that the folder can be "
            "written to and has room, and that no other program has the file open."
        ) from error
    finally:
        for folder in made:
            with suppress(OSError):
                folder.rmdir()  # only if it is empty


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give the name of a scratch file, which replaces ``path`` on success."""
    with scratch_beside(path) as scratch:
        unfinished = scratch / f"unfinished{path.suffix}"
        yield unfinished
        move_whole(unfinished, path)
