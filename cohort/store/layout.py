"""Where things lie in a store, and how they get there atomically. See stores/README.md."""

import errno
import hashlib
import json
import os
import re
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from cohort.errors import JobError, StoreError
from cohort.io.files.disk import flush, flush_tree, move_whole
from cohort.store.groups import Group, file_name, write_group
from cohort.store.keys import KEY_LENGTH

FORMAT = 1
GROUP_LOG = "_group"
OWN_FOLDERS = frozenset(
    {"results", "views", "jobs", "cache", "checkpoints", "logs", "report", "run", "tmp"}
    | {"damaged", "suspects"}
)
_ABANDONED_SECONDS = 3600
_ROOT_GROUP = json.dumps(
    {"zarr_format": 3, "node_type": "group", "attributes": {"cohort_format": FORMAT}},
    separators=(",", ":"),
).encode()
_OWN_NAME = re.compile(rf"[0-9a-f]{{{KEY_LENGTH}}}(\.npz|-[0-9a-f]{{6}})?")
_SEAL = "_sha256"


@dataclass(frozen=True)
class Store:
    """A store's folder. It holds no state, so it can be sent to workers."""

    root: Path

    @classmethod
    def at(cls, path: str | os.PathLike[str]) -> "Store":
        """An existing store."""
        store = cls(Path(path).expanduser().absolute())
        if not store.exists():
            raise JobError(f"There is no store at {store.root}. `cohort run JOB` makes one.")
        return store

    def exists(self) -> bool:
        """Whether a store is here. Raises if the folder holds anything else."""
        version = self._format()
        if version is None:
            if self._has_lost_its_mark():
                return True
            if not self._is_unused():
                raise JobError(
                    f"{self.root} is not a cohort store, or it is not readable. It is left as it "
                    "is: name an existing store, or a new or empty folder."
                )
            return False
        if version > FORMAT:
            raise StoreError(
                f"{self.root} has store format {version}, and this release reads up to {FORMAT}. "
                "Upgrade cohort."
            )
        return True

    def is_marked(self) -> bool:
        """Whether ``zarr.json`` says that this is a store."""
        return self._format() is not None

    def create(self) -> None:
        """Make the store, or mend its ``zarr.json``."""
        if not (self.exists() and self.is_marked()):
            with self.replacing(self.root / "zarr.json") as scratch:
                scratch.write_bytes(_ROOT_GROUP)

    def _format(self) -> int | None:
        try:
            attributes = json.loads((self.root / "zarr.json").read_bytes())["attributes"]
            return int(attributes["cohort_format"])
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def _has_lost_its_mark(self) -> bool:
        """Results that pass their own checks, beside an index, can only be a store's."""
        with suppress(OSError):
            return any(self.root.glob("jobs/*.json")) and any(map(self.has, self.stored_keys()))
        return False

    def _is_unused(self) -> bool:
        """A store whose driver died while making it has at most the start of its first file."""
        scratch = self.root / "tmp"
        if self.root.is_file() or scratch.is_file():
            return False
        others = [entry for entry in self.root.glob("*") if entry != scratch]
        return not others and all(map(_is_unfinished_mark, scratch.glob("*")))

    def relative(self, path: Path) -> str:
        """A path outside as seen from the store, which stays true if both are moved together."""
        real = Path(os.path.realpath(path.parent), path.name)
        try:
            return os.path.relpath(real, os.path.realpath(self.root))
        except ValueError:  # on another drive
            return str(real)

    def absolute(self, relative: str) -> Path:
        return Path(os.path.normpath(Path(os.path.realpath(self.root), relative)))

    def result_folder(self, key: str) -> Path:
        # Two levels, since file systems slow down with very many entries in one folder.
        return self.root / "results" / key[:2] / key

    def has(self, key: str) -> bool:
        """Whether a result is there to be reused. A damaged one is not, and so is made again."""
        return self.is_whole(self.result_folder(key))

    def is_whole(self, folder: Path) -> bool:
        """Sizes are always compared, but checksums only once a reader has run into damage."""
        group = Group(folder)
        if not group.looks_whole():
            return False
        is_suspect = os.path.lexists(f"{self.root}/suspects/{folder.name}")
        return not is_suspect or not group.fault()

    def result(self, key: str) -> Group:
        folder = self.result_folder(key)
        if not folder.is_dir():
            # NFS remembers for a while that a name was missing. Listing its folders ends that.
            with suppress(OSError):
                for parent in reversed(folder.parents[:3]):
                    next(parent.iterdir(), None)
        return self.group(folder)

    def group(self, folder: Path) -> Group:
        return Group(folder, on_damage=self.suspect)

    def suspect(self, folder: Path) -> None:
        """Have the next run check a result through. It stays, as the fault may be the reader's."""
        with suppress(OSError):
            if folder.is_dir():
                (self.root / "suspects").mkdir(exist_ok=True)
                (self.root / "suspects" / folder.name).touch()

    def own_entries(self, pattern: str) -> list[Path]:
        """What fits a glob and is named as the store names things. The rest is somebody's own."""
        return sorted(path for path in self.root.glob(pattern) if _OWN_NAME.fullmatch(path.name))

    def stored_keys(self) -> list[str]:
        return [folder.name for folder in self.own_entries("results/*/*") if folder.is_dir()]

    def checkpoint_file(self, key: str) -> Path:
        return self.root / "checkpoints" / f"{key}.npz"

    def discard(self, path: Path) -> None:
        """Remove a file or folder in one step, so that no reader meets half of it."""
        with self._scratch() as scratch, suppress(FileNotFoundError):
            path.rename(scratch)

    def set_aside(self, folder: Path) -> None:
        """Move a damaged result to ``damaged/``."""
        with self.writing(), suppress(FileNotFoundError):
            (self.root / "damaged").mkdir(exist_ok=True)
            folder.rename(self.root / "damaged" / f"{folder.name}-{uuid.uuid4().hex[:6]}")

    def publish(self, key: str, result: xr.Dataset) -> None:
        with self.publishing(self.result_folder(key)) as folder:
            write_group(folder, result)

    def log_file(self, recording: str | None) -> Path:
        name = GROUP_LOG if recording is None else file_name(recording)
        return self.root / "logs" / f"{name}.log"

    @contextmanager
    def publishing(self, target: Path) -> Iterator[Path]:
        """Yield a scratch folder that becomes ``target``, whole, unless another got there first."""
        with self._scratch() as scratch:
            scratch.mkdir()
            yield scratch
            # First to the disk, or a power cut could leave the final name on empty files.
            flush_tree(scratch)
            target.parent.mkdir(parents=True, exist_ok=True)
            if target.exists() and not self.is_whole(target):
                self.set_aside(target)
            try:
                scratch.rename(target)
            except OSError:
                # A worker that got there first has written the same values.
                if not target.is_dir():
                    raise
            flush(target.parent)
            _remove(self.root / "suspects" / target.name)

    @contextmanager
    def replacing(self, target: Path) -> Iterator[Path]:
        """Yield a scratch file's path; the file then replaces ``target`` in one step."""
        with self._scratch() as scratch:
            yield scratch
            target.parent.mkdir(parents=True, exist_ok=True)
            move_whole(scratch, target)
            flush(target.parent)

    def write_json(self, name: str, value: Any) -> None:
        with self.replacing(self.root / name) as scratch:
            scratch.write_bytes(_sealed(value))

    def read_json(self, name: str, n_retries: int = 3) -> Any:
        """The file's content, or None if it is absent or damaged."""
        try:
            return _unsealed((self.root / name).read_bytes())
        except (FileNotFoundError, NotADirectoryError, ValueError):
            return None
        except OSError as error:
            if error.errno != errno.ESTALE or not n_retries:
                raise
            # NFS says so when another machine replaces a file while it is being read.
            return self.read_json(name, n_retries - 1)

    def remove_abandoned_scratch(self) -> None:
        """Young entries stay: a worker of a killed run may still be writing one."""
        for entry in self.own_entries("tmp/*"):
            with suppress(OSError):
                if time.time() - entry.stat().st_mtime > _ABANDONED_SECONDS:
                    _remove(entry)

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Turn the system's refusal to write into advice."""
        try:
            yield
        except OSError as error:
            raise StoreError(
                f"Cannot write to the store {self.root}: {error.strerror or error}. Free some "
                "space or quota, or mend the permissions, and run the job again. Everything "
                "finished so far is whole and will be reused."
            ) from error

    @contextmanager
    def _scratch(self) -> Iterator[Path]:
        scratch = self.root / "tmp" / uuid.uuid4().hex
        try:
            with self.writing():
                scratch.parent.mkdir(parents=True, exist_ok=True)
                yield scratch
        finally:
            _remove(scratch)


def _is_unfinished_mark(file: Path) -> bool:
    try:
        with file.open("rb") as opened:
            start = opened.read(len(_ROOT_GROUP) + 1).rstrip(b"\0")
    except FileNotFoundError:
        return True  # Another driver has just put it in its place.
    except OSError:
        return False
    return bool(_OWN_NAME.fullmatch(file.name)) and _ROOT_GROUP.startswith(start)


def _sealed(value: Any) -> bytes:
    """JSON. An object ends with the hash of all before, since an altered one may still parse."""
    text = json.dumps(value, separators=(",", ":")).encode()
    if not (isinstance(value, dict) and value):
        return text
    body = text.removesuffix(b"}")
    return body + f',"{_SEAL}":"{hashlib.sha256(body).hexdigest()}"}}'.encode()


def _unsealed(text: bytes) -> Any:
    """Raises ``ValueError`` if it is damaged. Files of older releases have no hash."""
    value = json.loads(text)
    if isinstance(value, dict):
        stated = value.pop(_SEAL, None)
        body = text.rpartition(f',"{_SEAL}":"'.encode())[0]
        if body and hashlib.sha256(body).hexdigest() != stated:
            raise ValueError("the content fails its checksum")
    return value


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
