"""Sidecars whose names miss their recording's by a little, or that are compressed."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from cohort.io.bids.layout import applies, entities, folders_above, is_recording_of_bids, sidecars
from cohort.io.files.folders import files_below, names_ending
from cohort.io.formats import is_recording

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
    for folder in folders_above(file, root):
        names = [*names_ending(folder, Path(ending).suffix), *names_ending(folder, ".gz")]
        for name in names:
            last_part = name.casefold().rpartition("_")[2]
            is_of_kind = last_part == ending or (
                ending.endswith(".tsv") and last_part == f"{ending}.gz"
            )
            if is_of_kind and applies(loose_entities(name), own) and folder / name not in exact:
                near.append(folder / name)
    near = [path for path in near if not _is_of_another(path, file)]

    def specificity(path: Path) -> tuple[int, int, bool]:
        n_entities = len(entities(path.name)[0].keys() - {"space"})
        return len(path.parts), n_entities, path in exact

    return sorted([*exact, *near], key=specificity)


def is_misspelt(sidecar: Path, file: Path) -> bool:
    """Whether BIDS's own rule would not give this sidecar to the recording."""
    return not applies(entities(sidecar.name)[0], entities(file.name)[0])


def strays_for(file: Path, root: Path, ending: str) -> list[Path]:
    """Sidecars such as ``events.tsv``, beside or above a recording, that no recording is given."""
    if not is_recording_of_bids(file):
        return []
    suffix, form = ending.split(".")
    forms: Sequence[str] = (f".{form}",)
    if form == "tsv":
        forms = _TABLE_ENDINGS
    strays = []
    for folder in folders_above(file, root):
        names = []
        for each in forms:
            names += names_ending(folder, each)
        for name in names:
            if entities(name.casefold())[1].removesuffix("s") != suffix.removesuffix("s"):
                continue
            theirs = loose_entities(name)
            if applies(theirs, loose_entities(file.name)):
                is_stray = not name.casefold().endswith((ending, f"{ending}.gz"))
            elif folder == file.parent:
                others = map(loose_entities, _recordings_beside(file))
                is_stray = not any(applies(theirs, other) for other in others)
            else:
                # A description of all tasks often stays when only some tasks are fetched.
                is_stray = form == "tsv" and not _fits_a_file_below(theirs, folder)
            if is_stray:
                strays.append(folder / name)
    return strays


def _fits_a_file_below(sidecar: Mapping[str, str], folder: Path) -> bool:
    """Of any kind, since the sidecar may be another modality's. A large dataset is believed."""
    paths = (path for path in files_below(folder, depth=3) if "/" in path)
    for count, path in enumerate(paths):
        name = path.rpartition("/")[2]
        if count > _MOST_SEARCHED or applies(sidecar, loose_entities(name)):
            return True
    return False


def _recordings_beside(file: Path) -> list[str]:
    """Physiological recordings have events too."""
    names = [path.name for path in file.parent.iterdir()]
    return [name for name in names if is_recording(name) or "_physio." in name] + [file.name]


def _is_of_another(sidecar: Path, file: Path) -> bool:
    """Whether another recording has the very name, as sub-1 may have beside sub-01."""
    if not is_misspelt(sidecar, file):
        return False
    theirs = entities(sidecar.name)[0]
    return any(applies(theirs, entities(name)[0]) for name in _recordings_beside(file))
