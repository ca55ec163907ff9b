"""What cohort wrote below an input folder, which is never input."""

import os
from collections.abc import Iterable
from pathlib import Path

from cohort.errors import listed
from cohort.io.files.text import read_json


def is_derivative(folder: Path) -> bool:
    """Whether an export made the folder. What `cohort convert` makes is raw data."""
    description = read_json(folder / "dataset_description.json")
    try:
        program = description["GeneratedBy"][0]["Name"]
    except (LookupError, TypeError):
        return False
    return program == "cohort" and description.get("DatasetType") == "derivative"


class Outputs:
    """Tells results from inputs, and remembers what it was asked about and passed over."""

    def __init__(self, root: Path, own: Iterable[Path] = ()) -> None:
        """``own`` are the files and folders that the job writes."""
        self._root = root
        self._real_root = Path(os.path.realpath(root))
        real = (Path(os.path.realpath(path)) for path in own)
        # A report folder, say, may well be the one that holds the input folder.
        self._own = {path for path in real if not self._real_root.is_relative_to(path)}
        self._own_names = {path.name for path in self._own}
        self._folders: dict[str, bool] = {}
        self._passed_over: set[str] = set()

    def holds(self, relative: str) -> bool:
        """Whether a file below the input folder is a result, or lies in a folder of results."""
        parts = relative.split("/")
        for depth in range(1, len(parts)):
            folder = "/".join(parts[:depth])
            if folder not in self._folders:
                self._folders[folder] = self._is_output_folder(self._root / folder)
            if self._folders[folder]:
                self._passed_over.add(f"{folder}/")
                return True
        if parts[-1] in self._own_names and self._is_own(self._root / relative):
            self._passed_over.add(relative)
            return True
        return False

    def notes(self) -> list[str]:
        if not self._passed_over:
            return []
        return [f"Passed over what cohort wrote itself: {listed(sorted(self._passed_over), 5)}."]

    def _is_own(self, path: Path) -> bool:
        return Path(os.path.realpath(path)) in self._own

    def _is_output_folder(self, folder: Path) -> bool:
        return self._is_own(folder) or is_store(folder) or is_derivative(folder)


def is_store(folder: Path) -> bool:
    attributes = read_json(folder / "zarr.json").get("attributes")
    return isinstance(attributes, dict) and "cohort_format" in attributes
