"""What a running step may ask of the store. None of it changes a result's values."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

import numpy as np
from filelock import FileLock
from numpy.typing import NDArray

from cohort.store.keys import digest
from cohort.store.layout import Store

Arrays = Mapping[str, NDArray[Any]]
_COUNT = "_n_arrays"
LOG = logging.getLogger("cohort.run")


@dataclass(frozen=True)
class Context:
    store: Store
    key: str
    recording: str | None

    def log(self, message: str) -> None:
        """Add a line to the recording's log."""
        LOG.info("%s", message)

    def save_checkpoint(self, state: Arrays) -> None:
        """Keep the state of a long fit, until this result is published."""
        self._save(self.store.checkpoint_file(self.key), state)

    def load_checkpoint(self) -> Arrays | None:
        return _load(self.store.checkpoint_file(self.key))

    def shared(self, identity: Any, build: Callable[[], Arrays]) -> Arrays:
        """Arrays that are built once per store. ``identity``, a JSON value, must determine them."""
        file = self.store.root / "cache" / f"{digest(identity)}.npz"
        if (arrays := _load(file)) is not None:
            return arrays
        with self.store.writing():
            file.parent.mkdir(exist_ok=True)
        with FileLock(file.with_suffix(".lock")):
            if (arrays := _load(file)) is None:
                arrays = build()
                self._save(file, arrays)
        return arrays

    def _save(self, target: Path, arrays: Arrays) -> None:
        with self.store.replacing(target) as scratch, scratch.open("wb") as file:
            np.savez(file, allow_pickle=False, **{_COUNT: np.array(len(arrays))}, **arrays)


def _load(file: Path) -> Arrays | None:
    """None if the file is missing or damaged. NumPy alone would believe an altered shape."""
    try:
        with ZipFile(file) as archive:
            if archive.testzip():
                return None
        with np.load(file, allow_pickle=False) as stored:
            arrays = dict(stored)
    except (OSError, ValueError, EOFError, RuntimeError, BadZipFile):
        return None
    count = arrays.pop(_COUNT, len(arrays))
    return arrays if count == len(arrays) else None
