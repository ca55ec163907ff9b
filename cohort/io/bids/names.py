"""Sidecars whose names miss their recording's by a little, and compressed ones."""

import gzip
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from cohort.errors import DataError
from cohort.io.bids.layout import entities, is_recording_of_bids, sidecars
from cohort.io.discovery.patterns import files_below
from cohort.io.files.folders import names_ending
from cohort.io.files.tables import read_table
from cohort.io.formats import is_recording

_LARGEST_TABLE = 2**28
"""Bytes, unpacked."""
_MOST_SEARCHED = 2000
_TABLE_ENDINGS = (".tsv", ".gz", ".csv", ".txt", ".xlsx")


def loose_entities(name: str) -> dict[str, str]:
    """A name's entities without letter case, and their numbers without leading zeros."""
    found, _ = entities(name.casefold())
    return {key: value.lstrip("0") or value[-1:] for key, value in found.items()}


def sidecars_for(file: Path, root: Path, ending: str) -> list[Path]:
    """As ``sidecars``, with those that are compressed or differ only in case or leading zeros."""
    exact = sidecars(file, root, ending)
    own = loose_entities(file.name)
    near = []
    for folder in (folder for folder in file.parents if folder.is_relative_to(root)):
        names = [*names_ending(folder, Path(ending).suffix), *names_ending(folder, ".gz")]
        for name in names:
            last_part = name.casefold().rpartition("_")[2]
            is_of_kind = last_part == ending or (
                ending.endswith(".tsv") and last_part == f"{ending}.gz"
            )
            if is_of_kind and _applies(loose_entities(name), own) and folder / name not in exact:
                near.append(folder / name)
    near = [path for path in near if not _is_of_another(path, file)]

    def specificity(path: Path) -> tuple[int, int, bool]:
        return len(path.parts), len(entities(path.name)[0].keys() - {"space"}), path in exact

    return sorted([*exact, *near], key=specificity)


def is_misspelt(sidecar: Path, file: Path) -> bool:
    """Whether BIDS's own rule would not give this sidecar to the recording."""
    return not _applies(entities(sidecar.name)[0], entities(file.name)[0])


def strays_for(file: Path, root: Path, ending: str) -> list[Path]:
    """Sidecars such as ``events.tsv``, beside or above a recording, that no recording is given."""
    if not is_recording_of_bids(file):
        return []
    suffix, form = ending.split(".")
    forms = _TABLE_ENDINGS if form == "tsv" else (f".{form}",)
    strays = []
    for folder in (folder for folder in file.parents if folder.is_relative_to(root)):
        for name in (name for own in forms for name in names_ending(folder, own)):
            if entities(name.casefold())[1].removesuffix("s") != suffix.removesuffix("s"):
                continue
            theirs = loose_entities(name)
            if _applies(theirs, loose_entities(file.name)):
                is_stray = not name.casefold().endswith((ending, f"{ending}.gz"))
            elif folder == file.parent:
                others = map(loose_entities, _recordings_beside(file))
                is_stray = not any(_applies(theirs, other) for other in others)
            else:
                # A description of all tasks often stays when only some tasks are fetched.
                is_stray = form == "tsv" and not _fits_a_file_below(theirs, folder)
            if is_stray:
                strays.append(folder / name)
    return strays


def _fits_a_file_below(sidecar: Mapping[str, str], folder: Path) -> bool:
    """Of any kind, since the sidecar may be another modality's. A large dataset is believed."""
    paths = (path for path in files_below(folder, depth=3) if "/" in path)
    return any(
        count > _MOST_SEARCHED or _applies(sidecar, loose_entities(path.rpartition("/")[2]))
        for count, path in enumerate(paths)
    )


def _applies(sidecar: Mapping[str, str], recording: Mapping[str, str]) -> bool:
    return all(recording.get(key) == value for key, value in sidecar.items() if key != "space")


def _recordings_beside(file: Path) -> list[str]:
    """Physiological recordings have events too."""
    names = [path.name for path in file.parent.iterdir()]
    return [name for name in names if is_recording(name) or "_physio." in name] + [file.name]


def _is_of_another(sidecar: Path, file: Path) -> bool:
    """Whether another recording has the very name, as sub-1 may have beside sub-01."""
    if not is_misspelt(sidecar, file):
        return False
    theirs = entities(sidecar.name)[0]
    return any(_applies(theirs, entities(name)[0]) for name in _recordings_beside(file))


def read_sidecar_table(path: Path, expected: Sequence[str]) -> pd.DataFrame:
    """As ``read_table``, for a table that may be compressed with gzip."""
    if path.suffix.lower() != ".gz":
        return read_table(path, expected)
    try:
        with gzip.open(path) as packed:
            content = packed.read(_LARGEST_TABLE + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"{path} cannot be unpacked ({error}). Copy it again.") from error
    if len(content) > _LARGEST_TABLE:
        raise DataError(f"{path} unpacks to more than the limit of 256 MiB for a table.")
    with TemporaryDirectory() as folder:
        plain = Path(folder, path.stem)
        plain.write_bytes(content)
        try:
            table = read_table(plain, expected)
        except DataError as error:
            raise DataError(str(error).replace(str(plain), str(path))) from error
    table.attrs["path"] = str(path)
    return table
